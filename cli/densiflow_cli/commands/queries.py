"""Commands that put a question to a model in the service."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from densiflow_cli.commands import flags
from densiflow_cli.commands.flags import File, Keep, ModelName, Read, Seed, Url, Viewing, connect
from densiflow_cli.commands.groups import grouped
from densiflow_cli.commands.parsing import (
    parse_fields,
    parse_given,
    parse_names,
    parse_probabilities,
    parse_reading,
)

app = typer.Typer()


Question = Annotated[str, Argument(help="Its route's name, such as outliers or predict.")]


@app.command("eval")
@grouped
def evaluate(
    model: ModelName,
    file: File,
    view: Viewing,
    keep: Keep = None,
    unreadable: flags.Unreadable = flags.UNKNOWN,
    read: Read = None,
    url: Url = None,
) -> None:
    """Print the density at each row of a table, as CSV."""
    fields = parse_reading(read) | {"keep": parse_names(keep), "unreadable": unreadable.value}
    with connect(url) as remote:
        served = remote.model(model)
        remote.print_answers(served, "eval", file, fields | view.fields(served))


@app.command()
@grouped
def sample(
    model: ModelName,
    count: Annotated[int, Option(help="How many rows.")],
    view: Viewing,
    seed: Seed = None,
    blanks: flags.Blanks = True,
    url: Url = None,
) -> None:
    """Print new rows from a model, as CSV."""
    fields = {"count": count, "seed": seed, "blanks": None if blanks else False}
    with connect(url) as remote:
        served = remote.model(model)
        remote.print_answers(served, "sample", None, fields | view.fields(served))


@app.command()
def quantile(
    model: ModelName,
    column: Annotated[str, Option(help="The column whose quantiles are wanted.")],
    probabilities: flags.Quantiles = flags.USUAL_QUANTILES,
    given: flags.Given = None,
    url: Url = None,
) -> None:
    """Print one column's quantiles, as CSV."""
    levels = parse_probabilities(probabilities)
    with connect(url) as remote:
        served = remote.model(model)
        remote.print_quantiles(served, column, levels, parse_given(given, served))


@app.command()
def classify(
    model: ModelName,
    file: File,
    keep: Keep = None,
    unreadable: flags.Unreadable = flags.UNKNOWN,
    read: Read = None,
    url: Url = None,
) -> None:
    """Print each row's likeliest class or cluster, and the probabilities, as CSV."""
    fields = parse_reading(read) | {"keep": parse_names(keep), "unreadable": unreadable.value}
    with connect(url) as remote:
        remote.print_answers(remote.model(model), "classify", file, fields)


@app.command()
def ask(
    model: ModelName,
    question: Question,
    file: Annotated[Path | None, flags.TABLE_FILE] = None,
    fields: flags.Fields = None,
    read: Read = None,
    url: Url = None,
) -> None:
    """Put any question to a model. Rows are printed as CSV, and other answers as JSON."""
    chosen = parse_reading(read) | parse_fields(fields)
    with connect(url) as remote:
        remote.print_answers(remote.model(model), question, file, chosen)


@app.command()
@grouped
def apply(
    model: ModelName,
    question: Question,
    view: Viewing,
    table: Annotated[
        str | None,
        Argument(help="A file, - for standard input, or a dataset's id. `sample` needs none."),
    ] = None,
    output: Annotated[
        Path | None,
        Option(dir_okay=False, help="CSV, or by its name Parquet. [default: standard output]"),
    ] = None,
    keep: Keep = None,
    explain: Annotated[bool, Option("--explain", help="For outliers: give reasons.")] = False,
    column: Annotated[str | None, Option(help="For predict: the column.")] = None,
    quantiles: Annotated[str | None, Option(metavar="P,Q", help="For predict.")] = None,
    draw: flags.Draw = False,
    count: Annotated[int | None, Option(help="For sample: how many rows.")] = None,
    seed: Seed = None,
    blanks: flags.Blanks = True,
    unreadable: flags.Unreadable = flags.UNKNOWN,
    fields: flags.Fields = None,
    read: Read = None,
    url: Url = None,
) -> None:
    """Have the workers answer a question for every row of a table of any size."""
    options: dict[str, Any] = {
        "keep": parse_names(keep),
        "explain": explain or None,
        "unreadable": None if table is None else unreadable.value,
        "column": column,
        "quantiles": parse_probabilities(quantiles) if quantiles else None,
        "draw": draw or None,
        "count": count,
        "seed": seed,
        "blanks": None if blanks else False,
    }
    with connect(url) as remote:
        served = remote.model(model)
        dataset = None if table is None else remote.dataset_of(table, parse_reading(read))
        remote.save_answers(
            served, question, dataset, options | view.fields(served) | parse_fields(fields), output
        )
