"""The flags that several commands share."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from densiflow_cli.commands.parsing import parse_bounds, parse_given, parse_names

if TYPE_CHECKING:
    from densiflow_cli.remote import Remote

TABLE_FILE = Argument(exists=True, allow_dash=True, help="A table, or - for standard input.")
File = Annotated[Path, TABLE_FILE]
ModelName = Annotated[str, Argument(help="A model's id or alias.")]
Url = Annotated[str | None, Option(help="The service. [default: DENSIFLOW_URL, or the local one]")]
Alias = Annotated[str | None, Option(help="A name for the model.")]
Columns = Annotated[str | None, Option(metavar="A,B", help="The columns to use.")]
Keep = Annotated[
    str | None, Option(metavar="A,B", help="Columns of the file to print beside the answers.")
]
Given = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE",
        help="Condition on a value, a range LOW..HIGH or labels A,B; repeatable.",
    ),
]
Read = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="How to read it: decimal=, or missing=-200; repeatable."),
]
Fields = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="NAME=VALUE", help="Any field of the API, as JSON or text; repeatable."
    ),
]
Types = Annotated[
    list[str] | None,
    Option(
        metavar="auto|NAME=TYPE",
        help=(
            "Model every column, as a number, integer, category, datetime, angle:PERIOD or id. "
            "Repeatable; the rest are inferred."
        ),
    ),
]
Seed = Annotated[int | None, Option(help="Fixes every random choice.")]
Blanks = Annotated[bool, Option(help="Leave cells of samples blank as the data does.")]
Draw = Annotated[
    bool, Option("--draw", help="Draw each row's blanks together, rather than guess each.")
]
Quantiles = Annotated[str, Option(metavar="P,Q", help="The probabilities of the quantiles.")]


class UnreadableCells(StrEnum):
    refuse = "refuse"
    unknown = "unknown"


Unreadable = Annotated[
    UnreadableCells, Option(help="What a cell that is not of its column's type counts as.")
]
UNKNOWN = UnreadableCells.unknown
USUAL_QUANTILES = "0.05,0.5,0.95"


Rules = Annotated[
    list[str] | None,
    Option("--rule", metavar="RULE", help="Such as 'total = price * quantity'. Repeatable."),
]


Groups = Annotated[
    str | None,
    Option(
        metavar="auto|none|A,B",
        help="The keys by which rows belong together, outermost first. [default: auto]",
    ),
]
Order = Annotated[
    str | None,
    Option(metavar="NAME", help="The column that orders a group's rows, or else the whole table."),
]


@dataclass(frozen=True)
class Fitting:
    """What every kind of fit takes."""

    columns: Columns = None
    weights: Annotated[str | None, Option(help="The column of row weights.")] = None
    bounds: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH", help="Repeatable; a side may be empty.")
    ] = None
    seed: Seed = None
    time_budget_seconds: Annotated[
        float | None, Option(help="Then settle for the best model so far.")
    ] = None

    def fields(self) -> dict[str, Any]:
        """Those that were given, as a job or `densiflow.fit` takes them."""
        parsed = {"columns": parse_names(self.columns), "bounds": parse_bounds(self.bounds)}
        given = {name: getattr(self, name) for name in Fitting.__dataclass_fields__} | parsed
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Viewing:
    """Which law of a model is meant."""

    given: Given = None
    columns: Columns = None

    def fields(self, model: Any) -> dict[str, Any]:
        return {"given": parse_given(self.given, model), "columns": parse_names(self.columns)}


def connect(url: str | None) -> "AbstractContextManager[Remote]":
    from densiflow_cli.remote import connect

    return connect(url)
