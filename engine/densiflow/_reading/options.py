"""What a user can say about a file, and the state of reading one."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from densiflow import DensiflowError, Notice
from densiflow_store.settings import Settings


class TableError(DensiflowError):
    code = "unreadable-table"


class AmbiguousError(TableError):
    code = "ambiguous-table"


class ReadOptions(BaseModel):
    """Each is detected from the file unless it is given."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    delimiter: str | None = Field(
        None,
        pattern=r"^([\t !#-/:-@\[-`{-~]|tab|space|comma|semicolon|none)$",
        description=(
            "One punctuation mark, or `tab`, `space` (runs of them), `comma`, `semicolon` or "
            "`none`."
        ),
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    header: bool | None = Field(
        None, description="Whether the table's first row names the columns."
    )
    encoding: str | None = Field(None, max_length=40, description="Such as `utf-8` or `cp1252`.")
    sheet: str | None = Field(None, max_length=100, description="The name of a workbook's sheet.")


@dataclass
class Reading:
    options: ReadOptions
    settings: Settings
    byte_limit: str = "max_upload_bytes"
    row_limit: str = "max_rows"
    notices: list[Notice] = field(default_factory=list)
    named: bool = True
    """False once it is known that the file does not name its columns."""

    def note(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def require_bytes(self, size: int) -> None:
        self.settings.require(self.byte_limit, size, "The table's unpacked size in bytes")

    def require_shape(self, rows: int, columns: int) -> None:
        self.settings.require("max_columns", columns, f"The number of columns, {columns:,},")
        self.settings.require(self.row_limit, rows, f"The number of rows, {rows:,},")
        self.require_bytes(2 * rows * columns)  # the least that it could take as text
