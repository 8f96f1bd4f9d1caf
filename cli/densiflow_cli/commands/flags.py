"""The flags that several commands share."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from densiflow_cli.remote import Remote

Url = Annotated[str | None, Option(help="The service. [default: DENSIFLOW_URL, or the local one]")]
File = Annotated[
    Path,
    Argument(
        exists=True, dir_okay=False, allow_dash=True, help="A table, or - for standard input."
    ),
]
ModelName = Annotated[str, Argument(help="A model's id or alias.")]
DataDir = Annotated[Path | None, Option(help="Where data is kept. [default: densiflow-data]")]
Workers = Annotated[int | None, Option(help="Fits that run at once. [default: 1]")]
Columns = Annotated[str | None, Option(metavar="A,B", help="The columns to use.")]
Alias = Annotated[str | None, Option(help="A name for the model.")]
Weights = Annotated[str | None, Option(help="The column of row weights.")]
Bounds = Annotated[
    list[str] | None, Option(metavar="NAME=LOW:HIGH", help="Repeatable; a side may be empty.")
]
Given = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="Condition on this; repeatable.")
]
Read = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="How to read it: decimal=, or missing=-200; repeatable."),
]
Seed = Annotated[int | None, Option(help="Fixes every random choice.")]
Budget = Annotated[float | None, Option(help="Then settle for the best model so far.")]
Wait = Annotated[bool, Option(help="Wait for the job, or only print it.")]


def connect(url: str | None) -> "AbstractContextManager[Remote]":
    from densiflow_cli.remote import connect

    return connect(url)
