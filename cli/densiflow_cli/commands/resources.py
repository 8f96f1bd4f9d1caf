"""Commands about what the service holds."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from densiflow_cli.commands.flags import Alias, Url, connect

app = typer.Typer()


class Kind(StrEnum):
    datasets = "datasets"
    jobs = "jobs"
    models = "models"
    aliases = "aliases"


@app.command("list")
def list_all(
    what: Kind,
    status: Annotated[str | None, Option(help="For jobs: only those with this status.")] = None,
    limit: Annotated[int, Option(min=1, help="The most to list.")] = 50,
    url: Url = None,
) -> None:
    """List datasets, jobs, models or aliases, newest first."""
    with connect(url) as remote:
        remote.list_all(what.value, status, limit)


@app.command()
def show(
    name: Annotated[str, Argument(help="An id, or a model's alias.")], url: Url = None
) -> None:
    """Print a dataset, a job or a model, as JSON."""
    with connect(url) as remote:
        remote.show(name)


@app.command()
def cancel(job: Annotated[str, Argument(help="A job's id.")], url: Url = None) -> None:
    """Cancel a queued or running job."""
    with connect(url) as remote:
        remote.show(remote.cancel(job).id)


@app.command()
def delete(name: Annotated[str, Argument(help="An id, or an alias.")], url: Url = None) -> None:
    """Delete a dataset, a model, or only an alias."""
    with connect(url) as remote:
        remote.delete(name)


@app.command()
def export(
    name: Annotated[str, Argument(help="A model's id or alias, or a dataset's id.")],
    file: Annotated[
        Path,
        Argument(dir_okay=False, allow_dash=True, help="Where to save it; - is standard output."),
    ] = Path("-"),
    url: Url = None,
) -> None:
    """Save a model's file; or a dataset, as CSV or by the file's name as Parquet."""
    with connect(url) as remote:
        remote.export(name, file)


@app.command("import")
def import_model(
    file: Annotated[
        Path,
        Argument(
            exists=True,
            dir_okay=False,
            allow_dash=True,
            help="A model file, or - for standard input.",
        ),
    ],
    alias: Alias = None,
    url: Url = None,
) -> None:
    """Store a model file in the service."""
    with connect(url) as remote:
        remote.take_model(file, alias)
