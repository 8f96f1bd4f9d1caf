"""Commands that take a file and print a table. They need no service."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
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
    parse_groups,
    parse_names,
    parse_probabilities,
    parse_reading,
    parse_types,
)
from densiflow_cli.output import REFUSED

if TYPE_CHECKING:
    from densiflow_cli.tables.workbench import Workbench

app = typer.Typer()
NAMES = "check", "outliers", "impute", "predict", "synthesize"

Keep = Annotated[
    str | None,
    Option(metavar="A,B", help="Columns of the file to print too. [default: its ids]"),
]
Output = Annotated[
    Path | None,
    Option(
        dir_okay=False,
        help="Write a file, spelled like the table: .csv, .tsv, .xlsx, .parquet or .json.",
    ),
]
Fitted = Annotated[
    bool, Option("--fitted", help="--model was fitted to this very file, so take each row unseen.")
]


class Effort(StrEnum):
    fast = "fast"
    normal = "normal"
    best = "best"


class Inapplicable(StrEnum):
    keep = "keep"
    fill = "fill"


@dataclass(frozen=True)
class Modelling(Fitting):
    """Which model answers: one that is named, or one that is fitted to the file."""

    types: flags.Types = None
    rules: flags.Rules = None
    groups: flags.Groups = None
    order: flags.Order = None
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
        self, file: Path | None, target: str | None = None, output: Path | None = None
    ) -> "AbstractContextManager[Workbench]":
        """With a `target`, a model is fitted to the rows that have it."""
        of_fit: dict[str, Any] = {"types": self.types, "effort": self.effort, "rule": self.rules}
        of_fit |= {"groups": self.groups, "order": self.order}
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
        if output and not output.parent.is_dir():
            raise typer.BadParameter(f"There is no folder {str(output.parent)!r} for --output.")
        method = {"name": "auto", "effort": str(self.effort or Effort.normal)}
        fit: dict[str, Any] = self.fields() | {
            "types": parse_types(self.types) or "auto",
            "method": method if target is None else method | {"target": [target]},
            "rules": self.rules,
            "groups": parse_groups(self.groups),
            "order": self.order,
        }
        if target is not None and target not in fit.get("columns", [target]):
            fit["columns"].append(target)
        reading = parse_reading(self.read)
        from densiflow_cli.tables.workbench import open_workbench

        return open_workbench(file, reading, self.model, fit, self.url, self.save, output)


@app.command()
@grouped
def check(
    file: File,
    modelling: Modelling,
    fix: Annotated[
        Path | None,
        Option(
            dir_okay=False, metavar="OUTPUT", help="Write the table, with its sure mistakes mended."
        ),
    ] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 if there is a finding.")] = False,
    threshold: Annotated[
        float | None,
        Option(
            min=0, max=1, help="The chance of being wrong that counts. [default: 0.5; to fix, 0.9]"
        ),
    ] = None,
    keep: Keep = None,
    fitted: Fitted = False,
) -> None:
    """Print the cells that are probably wrong, each with its reason."""
    fields: dict[str, Any] = {} if threshold is None else {"threshold": threshold}
    if modelling.model is not None:
        fields["rules"], modelling = modelling.rules, replace(modelling, rules=None)
    with modelling.open(file, output=fix) as bench:
        count = bench.check(
            fields | {"fitted": fitted or modelling.model is None}, parse_names(keep), fix
        )
    if strict and count:
        raise typer.Exit(REFUSED)


@app.command()
@grouped
def outliers(
    file: File,
    modelling: Modelling,
    top: Annotated[int | None, Option(min=0, help="Print only so many. [default: all]")] = None,
    keep: Keep = None,
    fitted: Fitted = False,
    unreadable: flags.Unreadable = flags.UNKNOWN,
) -> None:
    """Print a table's rows, oddest first, with the oddest cell of each."""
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
    output: Output = None,
    inapplicable: Annotated[
        Inapplicable | None,
        Option(help="For blanks that a rule explains. [default: keep with --output, or else fill]"),
    ] = None,
    unreadable: flags.Unreadable = flags.UNKNOWN,
) -> None:
    """Print a table with its blanks filled."""
    with modelling.open(file, output=output) as bench:
        fields = {"draw": draw, "seed": modelling.seed, "unreadable": unreadable.value}
        fields["inapplicable"] = str(inapplicable or ("keep" if output else "fill"))
        bench.deliver("impute", fields, output)


@app.command()
@grouped
def predict(
    file: File,
    column: Annotated[str, Option(help="The column to predict.")],
    modelling: Modelling,
    quantiles: flags.Quantiles = flags.USUAL_QUANTILES,
    keep: Keep = None,
    fitted: Fitted = False,
    unreadable: flags.Unreadable = flags.UNKNOWN,
) -> None:
    """Print one column's prediction for each row, given the rest of it."""
    fields = {
        "column": column,
        "quantiles": parse_probabilities(quantiles),
        "unreadable": unreadable.value,
    }
    with modelling.open(file, column) as bench:
        is_fitted_table = fitted or modelling.model is None
        answers = bench.held_out(fields) if is_fitted_table else bench.ask("predict", fields)
        bench.print_beside_rows(answers, parse_names(keep), also=[column])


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
    output: Output = None,
) -> None:
    """Print new rows that are like a table's."""
    with modelling.open(file, output=output) as bench:
        fields = {
            "count": bench.rows if count is None else count,
            "seed": modelling.seed,
            "given": parse_given(given, bench.model),
            "blanks": blanks,
        }
        bench.deliver("sample", fields, output)
