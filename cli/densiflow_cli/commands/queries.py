"""Commands that put a question to a model in the service."""

from typing import Annotated

import typer
from typer import Option

from densiflow_cli.commands.flags import Columns, File, Given, ModelName, Read, Seed, Url, connect
from densiflow_cli.commands.parsing import parse_given, parse_names, parse_reading

app = typer.Typer()


@app.command("eval")
def evaluate(
    model: ModelName,
    file: File,
    given: Given = None,
    columns: Columns = None,
    read: Read = None,
    url: Url = None,
) -> None:
    """Print the density at each row of a table, as CSV."""
    with connect(url) as remote:
        remote.evaluate(
            model,
            file,
            {**parse_reading(read), "given": parse_given(given), "columns": parse_names(columns)},
        )


@app.command()
def sample(
    model: ModelName,
    count: Annotated[int, Option(help="How many rows.")],
    seed: Seed = None,
    given: Given = None,
    columns: Columns = None,
    url: Url = None,
) -> None:
    """Print new rows from a model, as CSV."""
    with connect(url) as remote:
        remote.draw(
            model,
            {
                "count": count,
                "seed": seed,
                "given": parse_given(given),
                "columns": parse_names(columns),
            },
        )
