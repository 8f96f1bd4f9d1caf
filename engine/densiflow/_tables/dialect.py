"""How a table's source was laid out, so that another table can be written in the same way."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from densiflow._types import Cell

FileFormat = Literal["csv", "xlsx", "parquet", "json"]
JsonLayout = Literal["objects", "lines", "rows", "columns"]

_IN_PLACE_OF_A_TITLE = "Synthetic copy"


class _Frozen(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class FrameType(_Frozen):
    """What Arrow's type does not say of a data frame's column."""

    dtype: str
    """As its library names it."""
    categories: tuple[Cell, ...] | None = None
    ordered: bool = False


class ColumnStyle(_Frozen):
    place: int = Field(0, ge=0)
    """Among its source's columns."""
    blank: str = ""
    """What stands for a blank, with any quotes."""
    quoted: bool | None = None
    """Whether every cell is. None quotes a column of text."""
    is_text: bool = False
    """Whether a source that also has numbers and dates held it as text."""
    cell_format: str | int | None = None
    """A workbook's: its code, or the number of one that is built in."""
    arrow_type: str | None = None
    frame: FrameType | None = None
    first_number: int | None = None
    """Of an index that numbers the rows."""


class Dialect(_Frozen):
    format: FileFormat | None = None
    """None for a table in memory, and for a format that is not written."""
    delimiter: str = Field(",", min_length=1, max_length=1)
    decimal: Literal[".", ","] = "."
    encoding: str = "utf-8"
    has_byte_order_mark: bool = False
    line_end: Literal["\n", "\r\n", "\r"] = "\n"
    sheet: str | None = None
    json_layout: JsonLayout = "objects"

    above: tuple[tuple[str, ...], ...] = ()
    """The rows before the data. In text, each cell has its own quotes."""
    title_rows: int = 0
    """Those of them that come before the names."""
    places: tuple[str | ColumnStyle, ...] = ()
    """For each of the source's columns, its name; or its style, if the table left it out. Empty
    if `above` cannot be used again."""
    styles: Mapping[str, ColumnStyle] = {}

    @field_validator("encoding")
    @classmethod
    def _is_for_text(cls, name: str) -> str:
        try:
            "".encode(name)
        except LookupError:
            raise ValueError("there is no such encoding") from None
        return name

    def style_of(self, name: str) -> ColumnStyle:
        return self.styles.get(name) or ColumnStyle.model_construct()

    def has_columns(self, names: tuple[str, ...]) -> bool:
        """Whether `above` names just these."""
        return bool(names) and names == tuple(
            place for place in self.places if isinstance(place, str)
        )

    def for_copies(self, private: frozenset[str]) -> "Dialect":
        """Without its titles' words, or the categories of these columns: they may name someone.
        Each title keeps its line, so that what skips it in the source skips it in a copy."""

        def stand_in(row: tuple[str, ...]) -> tuple[str, ...]:
            first = next((cell.strip() for cell in row if cell.strip()), "")
            if not first or first.strip('"').startswith("sep="):
                return row
            comment = "# " if first.startswith("#") else ""
            return (comment + _IN_PLACE_OF_A_TITLE, *[""] * (len(row) - 1))

        def without_categories(style: ColumnStyle) -> ColumnStyle:
            frame = style.frame and style.frame.model_copy(update={"categories": None})
            return style.model_copy(update={"frame": frame})

        above = (*map(stand_in, self.above[: self.title_rows]), *self.above[self.title_rows :])
        styles = {n: without_categories(s) if n in private else s for n, s in self.styles.items()}
        return self.model_copy(update={"above": above, "styles": styles})


PLAIN = Dialect.model_construct()
"""That of a table with no source, and of every answer unless it is asked for as written."""
