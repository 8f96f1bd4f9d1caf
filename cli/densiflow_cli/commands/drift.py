"""The command that compares a later table with an earlier one."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from densiflow_cli.commands import flags
from densiflow_cli.commands.flags import File
from densiflow_cli.commands.groups import grouped
from densiflow_cli.commands.tables import Modelling
from densiflow_cli.output import REFUSED

app = typer.Typer()
_MODEL_START = b'{"__metadata__":{"densiflow"'  # after the eight bytes of its header's length
_TABLE_SUFFIXES = ".csv", ".tsv", ".xlsx", ".parquet", ".json", ".jsonl", ".gz"


class Period(StrEnum):
    day = "day"
    week = "week"
    month = "month"


def _is_a_table(reference: str) -> bool:
    if not Path(reference).is_file():
        return False
    with Path(reference).open("rb") as file:
        return not file.read(8 + len(_MODEL_START)).endswith(_MODEL_START)


@app.command()
@grouped
def drift(
    reference: Annotated[
        str, Argument(help="A table, which is fitted; or a model's file, id or alias.")
    ],
    later: File,
    modelling: Modelling,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Also judge each of its labels apart.")
    ] = None,
    every: Annotated[Period | None, Option(help="With a date as --by: each such period.")] = None,
    strict: Annotated[
        bool, Option("--strict", help="Exit with 1 if anything has drifted.")
    ] = False,
    unreadable: flags.Unreadable = flags.UNKNOWN,
) -> None:
    """Print the columns in which a later table has changed, the likeliest cause first."""
    if modelling.model is not None:
        raise typer.BadParameter("Give the model as REFERENCE, and not as --model.")
    is_table = _is_a_table(reference)
    if not (is_table or Path(reference).exists()) and Path(reference).suffix in _TABLE_SUFFIXES:
        raise typer.BadParameter(f"The file {reference!r} does not exist.")
    modelling = modelling if is_table else replace(modelling, model=reference)
    fields = {"by": by, "every": every and every.value, "unreadable": unreadable.value}
    with modelling.open(Path(reference) if is_table else None) as bench:
        has_drifted = bench.drift(later, fields)
    if strict and has_drifted:
        raise typer.Exit(REFUSED)
