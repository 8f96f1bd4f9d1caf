"""Commands that take a file and print a table. They need no service."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from densiflow_cli.commands import flags
from densiflow_cli.commands.flags import File, Fitting, Read
from densiflow_cli.commands.groups import grouped
from densiflow_cli.commands.parsing import (
    parse_given,
    parse_names,
    parse_probabilities,
    parse_reading,
    parse_types,
)

if TYPE_CHECKING:
    from densiflow_cli.tables.workbench import Workbench

app = typer.Typer()

Keep = Annotated[
    str | None,
    Option(metavar="A,B", help="Columns of the file to print too. [default: its ids]"),
]


class Effort(StrEnum):
    fast = "fast"
    normal = "normal"
    best = "best"


@dataclass(frozen=True)
class Modelling(Fitting):
    """Which model answers: one that is named, or one that is fitted to the file."""

    types: flags.Types = None
    effort: Annotated[Effort | None, Option(help="How long to fit. [default: normal]")] = None
    model: Annotated[
        str | None,
        Option(help="A model file, or an id or alias in a service. [default: fit one to the file]"),
    ] = None
    save: Annotated[
        Path | None, Option(dir_okay=False, help="Keep the model in this file, for --model.")
    ] = None
    read: Read = None
    url: Annotated[
        str | None, Option(help="Have this service do the work. [default: do it here]")
    ] = None

    def open(
        self, file: Path | None, target: str | None = None
    ) -> "AbstractContextManager[Workbench]":
        """With a `target`, a model is fitted to the rows that have it."""
        of_fit = {"types": self.types, "effort": self.effort}
        unused = [
            name for name, value in (self.fields() | of_fit).items() if value and name != "seed"
        ]
        if self.model is not None and unused:
            flag = unused[0].replace("_", "-")
            raise typer.BadParameter(f"--{flag} is for fitting, and --model is already fitted.")
        if self.model is None and file is None:
            raise typer.BadParameter("Give a table's file, or --model.")
        if self.save and not self.save.parent.is_dir():
            raise typer.BadParameter(f"There is no folder {str(self.save.parent)!r} to --save in.")
        method = {"name": "auto", "effort": str(self.effort or Effort.normal)}
        fit: dict[str, Any] = self.fields() | {
            "types": parse_types(self.types) or "auto",
            "method": method if target is None else method | {"target": [target]},
        }
        if target is not None and target not in fit.get("columns", [target]):
            fit["columns"].append(target)
        reading = parse_reading(self.read)
        from densiflow_cli.tables.workbench import open_workbench

        return open_workbench(file, reading, self.model, fit, self.url, self.save)


@app.command()
@grouped
def outliers(
    file: File,
    modelling: Modelling,
    top: Annotated[int | None, Option(min=0, help="Print only so many. [default: all]")] = None,
    keep: Keep = None,
    fitted: Annotated[
        bool,
        Option("--fitted", help="--model was fitted to this very file, so judge each row unseen."),
    ] = False,
    unreadable: flags.Unreadable = flags.UNKNOWN,
) -> None:
    """Print a table's rows, oddest first, with the cell to check in each."""
    with modelling.open(file) as bench:
        is_fitted_table = fitted or modelling.model is None
        answers = bench.ask(
            "outliers", {"explain": True, "unreadable": unreadable.value}, fitted=is_fitted_table
        )
        bench.print_beside_rows(answers, parse_names(keep), order_by="score", top=top)


@app.command()
@grouped
def impute(
    file: File,
    modelling: Modelling,
    draw: flags.Draw = False,
    unreadable: flags.Unreadable = flags.UNKNOWN,
) -> None:
    """Print a table with its blanks filled."""
    with modelling.open(file) as bench:
        fields = {"draw": draw, "seed": modelling.seed, "unreadable": unreadable.value}
        bench.print(bench.ask("impute", fields))


@app.command()
@grouped
def predict(
    file: File,
    column: Annotated[str, Option(help="The column to predict.")],
    modelling: Modelling,
    quantiles: flags.Quantiles = flags.USUAL_QUANTILES,
    keep: Keep = None,
    unreadable: flags.Unreadable = flags.UNKNOWN,
) -> None:
    """Print one column's prediction for each row, given the rest of it."""
    fields = {
        "column": column,
        "quantiles": parse_probabilities(quantiles),
        "unreadable": unreadable.value,
    }
    with modelling.open(file, column) as bench:
        bench.print_beside_rows(bench.ask("predict", fields), parse_names(keep), also=[column])


@app.command()
@grouped
def synthesize(
    modelling: Modelling,
    file: Annotated[Path | None, flags.TABLE_FILE] = None,
    count: Annotated[
        int | None, Option(min=1, help="How many rows. [default: as many as the table has]")
    ] = None,
    given: flags.Given = None,
    blanks: flags.Blanks = True,
) -> None:
    """Print new rows that are like a table's."""
    with modelling.open(file) as bench:
        fields = {
            "count": bench.rows if count is None else count,
            "seed": modelling.seed,
            "given": parse_given(given, bench.model),
            "blanks": blanks,
        }
        bench.print(bench.ask("sample", fields))
