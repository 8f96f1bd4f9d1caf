"""Commands that have the service fit a model."""

from typing import Annotated

import typer
from typer import Option

from densiflow_cli.commands.flags import (
    Alias,
    Bounds,
    Budget,
    Columns,
    File,
    Read,
    Seed,
    Url,
    Wait,
    Weights,
    connect,
)
from densiflow_cli.commands.parsing import parse_job, parse_method, parse_reading

app = typer.Typer()


@app.command()
def fit(
    file: File,
    alias: Alias = None,
    columns: Columns = None,
    method: Annotated[
        str, Option(help="A method's name, or a JSON object of its name and options.")
    ] = "auto",
    by: Annotated[str | None, Option(help="One density for each category of this column.")] = None,
    weights: Weights = None,
    bounds: Bounds = None,
    seed: Seed = None,
    time_budget_seconds: Budget = None,
    read: Read = None,
    wait: Wait = True,
    url: Url = None,
) -> None:
    """Upload a table and fit a density to it."""
    fields = parse_job(
        columns,
        bounds,
        alias=alias,
        weights=weights,
        seed=seed,
        time_budget_seconds=time_budget_seconds,
    )
    with connect(url) as remote:
        remote.run(
            file,
            parse_reading(read),
            fields | {"method": parse_method(method), "by": by},
            wait=wait,
        )


@app.command()
def compare(
    file: File,
    method: Annotated[
        list[str] | None, Option(help="As for fit; repeatable. [default: all]")
    ] = None,
    alias: Alias = None,
    columns: Columns = None,
    weights: Weights = None,
    bounds: Bounds = None,
    seed: Seed = None,
    time_budget_seconds: Budget = None,
    read: Read = None,
    wait: Wait = True,
    url: Url = None,
) -> None:
    """Rank methods on a table, and store the winner."""
    fields = parse_job(
        columns,
        bounds,
        alias=alias,
        weights=weights,
        seed=seed,
        time_budget_seconds=time_budget_seconds,
    )
    fields |= {
        "kind": "compare",
        "methods": [parse_method(text) for text in method] if method else None,
    }
    with connect(url) as remote:
        remote.run(file, parse_reading(read), fields, wait=wait)
