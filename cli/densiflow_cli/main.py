"""The commands and their flags. Imports are late, so that `--help` is instant."""

import json
from contextlib import AbstractContextManager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from densiflow_cli.remote import Remote

app = typer.Typer(
    help="Density estimation as a service: fit a table, then ask for densities and samples.",
    epilog=(
        "Exit codes: 0 done, 1 refused, 2 wrong usage, 3 no service, 4 the job failed, 130 "
        "interrupted."
    ),
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


class Kind(StrEnum):
    datasets = "datasets"
    jobs = "jobs"
    models = "models"
    aliases = "aliases"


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


def _connect(url: str | None) -> "AbstractContextManager[Remote]":
    from densiflow_cli.remote import connect

    return connect(url)


def _pairs(items: list[str] | None) -> dict[str, str]:
    if wrong := [item for item in items or () if "=" not in item]:
        raise typer.BadParameter(f"{wrong[0]!r} must have the form NAME=VALUE.")
    return {name: value for name, _, value in (item.rpartition("=") for item in items or ())}


def _reading(items: list[str] | None) -> dict[str, list[str]]:
    """`missing` may come more than once, and a value may be `=`."""
    _pairs(items)
    options: dict[str, list[str]] = {}
    for name, _, value in (item.partition("=") for item in items or ()):
        options.setdefault(name, []).append(value)
    return options


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _given(items: list[str] | None) -> dict[str, Any] | None:
    return {name: _number_or_text(value) for name, value in _pairs(items).items()} or None


def _names(columns: str | None) -> list[str] | None:
    return [name.strip() for name in columns.split(",")] if columns else None


def _method(text: str) -> Any:
    try:
        return json.loads(text) if text.lstrip().startswith("{") else text
    except ValueError as error:
        raise typer.BadParameter(f"--method is not valid JSON: {error}") from None


def _job(columns: str | None, bounds: list[str] | None, **fields: Any) -> dict[str, Any]:
    sides = {
        name: [_number_or_text(s) if s else None for s in pair.split(":")]
        for name, pair in _pairs(bounds).items()
    }
    if any(len(pair) != 2 for pair in sides.values()):
        raise typer.BadParameter("--bounds takes NAME=LOW:HIGH, such as price=0: or share=0:1.")
    return {"columns": _names(columns), "bounds": sides or None, **fields}


def _supervise(*, api: bool, **flags: Any) -> None:
    from densiflow import DensiflowError
    from densiflow_cli.supervisor import supervise
    from densiflow_store.settings import load_settings

    try:
        supervise(load_settings(**flags), api=api)
    except DensiflowError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None


@app.command()
def serve(
    host: Annotated[str | None, Option(help="[default: 127.0.0.1]")] = None,
    port: Annotated[int | None, Option(help="[default: 8000]")] = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    redis_url: Annotated[
        str | None, Option(help="Without it, an embedded Valkey is started.")
    ] = None,
    allow_unauthenticated: Annotated[
        bool, Option("--allow-unauthenticated", help="Listen beyond loopback without API keys.")
    ] = False,
) -> None:
    """Run the API, the workers and the queue. Every setting is also a DENSIFLOW_* variable."""
    flags = {
        "host": host,
        "port": port,
        "data_dir": data_dir,
        "workers": workers,
        "redis_url": redis_url,
    }
    _supervise(api=True, allow_unauthenticated=allow_unauthenticated or None, **flags)


@app.command()
def worker(
    redis_url: Annotated[str | None, Option(help="The queue that the API uses.")] = None,
    data_dir: DataDir = None,
    workers: Workers = None,
) -> None:
    """Run fit workers alone."""
    _supervise(api=False, redis_url=redis_url, data_dir=data_dir, workers=workers)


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
    fields = _job(
        columns,
        bounds,
        alias=alias,
        weights=weights,
        seed=seed,
        time_budget_seconds=time_budget_seconds,
    )
    with _connect(url) as remote:
        remote.run(file, _reading(read), fields | {"method": _method(method), "by": by}, wait=wait)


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
    fields = _job(
        columns,
        bounds,
        alias=alias,
        weights=weights,
        seed=seed,
        time_budget_seconds=time_budget_seconds,
    )
    fields |= {"kind": "compare", "methods": [_method(text) for text in method] if method else None}
    with _connect(url) as remote:
        remote.run(file, _reading(read), fields, wait=wait)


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
    with _connect(url) as remote:
        remote.evaluate(
            model, file, {**_reading(read), "given": _given(given), "columns": _names(columns)}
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
    with _connect(url) as remote:
        remote.draw(
            model,
            {"count": count, "seed": seed, "given": _given(given), "columns": _names(columns)},
        )


@app.command("list")
def list_all(
    what: Kind,
    status: Annotated[str | None, Option(help="For jobs: only those with this status.")] = None,
    limit: Annotated[int, Option(min=1, help="The most to list.")] = 50,
    url: Url = None,
) -> None:
    """List datasets, jobs, models or aliases, newest first."""
    with _connect(url) as remote:
        remote.list_all(what.value, status, limit)


@app.command()
def show(
    name: Annotated[str, Argument(help="An id, or a model's alias.")], url: Url = None
) -> None:
    """Print a dataset, a job or a model, as JSON."""
    with _connect(url) as remote:
        remote.show(name)


@app.command()
def cancel(job: Annotated[str, Argument(help="A job's id.")], url: Url = None) -> None:
    """Cancel a queued or running job."""
    with _connect(url) as remote:
        remote.show(remote.cancel(job).id)


@app.command()
def delete(name: Annotated[str, Argument(help="An id, or an alias.")], url: Url = None) -> None:
    """Delete a dataset, a model, or only an alias."""
    with _connect(url) as remote:
        remote.delete(name)


def main() -> None:
    app(prog_name="densiflow")
