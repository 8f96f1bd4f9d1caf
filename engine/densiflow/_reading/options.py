"""What a user can say about a file, and the state of reading one."""

import io
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from densiflow._errors import DataError, Notice, OptionError

Limit = Literal["max_bytes", "max_rows", "max_columns", "max_json_depth"]
Require = Callable[[Limit, float, str], None]
"""Raises if the amount is over the limit. The text says what was counted."""
Names = Annotated[list[Annotated[str, Field(max_length=200)]], Field(max_length=100)]


class TooLargeError(DataError):
    code = "limit-exceeded"


class TableError(DataError):
    code = "unreadable-table"


class NotATableError(TableError):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"The file is {what}, and not a table. Send CSV, JSON, JSON Lines, Parquet, xlsx or "
            ".npy."
        )


class AmbiguousError(TableError):
    code = "ambiguous-table"


class ReadOptions(BaseModel):
    """Each is detected from the file unless it is given."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    delimiter: str | None = Field(
        None,
        pattern=r"^([\t !#-/:-@\[-`{-~]|tab|space|comma|semicolon|none)$",
        description=(
            "One punctuation mark, or `tab`, `space` (runs of them), `comma`, `semicolon` or "
            "`none`."
        ),
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    decimal_point: Names = Field(
        [], description="A column whose own decimal mark is a point. It may be repeated."
    )
    decimal_comma: Names = Field(
        [], description="A column whose own decimal mark is a comma. It may be repeated."
    )
    header: bool | None = Field(
        None, description="Whether the table's first row names the columns."
    )
    encoding: str | None = Field(None, max_length=40, description="Such as `utf-8` or `cp1252`.")
    sheet: str | None = Field(None, max_length=100, description="The name of a workbook's sheet.")
    missing: list[Annotated[str, Field(max_length=100)]] = Field(
        [],
        max_length=100,
        description="A further code for a blank, such as `-200` or `MM`. It may be repeated.",
    )
    not_missing: list[Annotated[str, Field(max_length=100)]] = Field(
        [],
        max_length=100,
        description=(
            "A usual mark for a blank, such as `NA`, that is a label among text. It may be "
            "repeated."
        ),
    )
    skip_rows: int | None = Field(
        None, ge=0, le=10_000, description="The number of lines above the table."
    )
    header_rows: int | None = Field(
        None, ge=1, le=10, description="The number of rows that are joined to make the names."
    )
    tidy: bool = Field(
        True,
        description=(
            "`false` keeps totals, footers, repeated headers, empty rows, an index, and words "
            "that look like codes for a blank."
        ),
    )

    @classmethod
    def repeatable(cls) -> set[str]:
        return {name for name, option in cls.model_fields.items() if option.default == []}

    @property
    def marks_by_column(self) -> dict[str, str]:
        return dict.fromkeys(self.decimal_point, ".") | dict.fromkeys(self.decimal_comma, ",")


@contextmanager
def _temporary_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="densiflow-") as folder:
        yield Path(folder, "table")


@dataclass
class Reading:
    options: ReadOptions
    require: Require
    max_bytes: int
    """The limit that `require` holds for bytes."""
    spare_file: Callable[[], AbstractContextManager[Path]] = _temporary_file
    keeps_text: bool = False
    """Whether numbers keep their exact text, for answers that repeat them. It takes longer."""
    notices: list[Notice] = field(default_factory=list)
    found_decimal_comma: bool = False
    """Whether it was the file's first rows, and not the user, that set `options.decimal`."""

    encoding: str = "utf-8"
    has_byte_order_mark: bool = False

    def note(
        self, code: str, message: str, columns: Iterable[str] = (), values: Iterable[str] = ()
    ) -> None:
        self.notices.append(Notice(code, message, tuple(columns), tuple(values)))

    def require_bytes(self, size: int) -> None:
        self.require("max_bytes", size, "The table's unpacked size in bytes")

    def require_shape(self, rows: int, columns: int) -> None:
        self.require("max_columns", columns, f"The number of columns, {columns:,},")
        self.require("max_rows", rows, f"The number of rows, {rows:,},")
        self.require_bytes(2 * rows * columns)  # the least that it could take as text

    def copy(self, source: IO[bytes] | io.BufferedIOBase, target: Path) -> None:
        """No further than the limit, since a stream may never end."""
        with target.open("wb") as file:
            while chunk := source.read(2**20):
                if not isinstance(chunk, bytes):
                    raise OptionError('Open the file in binary mode, "rb", or pass its path.')
                self.require_bytes(file.tell() + len(chunk))
                file.write(chunk)
