"""Puts the commands together."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from densiflow_cli.commands import drift, fitting, queries, resources, serving, tables

_OBJECTS_BETWEEN_COLLECTIONS = 400_000  # more than the imports make

app = typer.Typer(
    help=(
        "A service for density estimation: `serve` runs it, and `fit`, `eval` and `sample` use it. "
        "`check`, `outliers`, `impute`, `predict`, `synthesize` and `drift` also work on a file, "
        "with no service."
    ),
    epilog=(
        "Exit codes: 0 done, 1 refused, 2 wrong usage, 3 no service, 4 the job failed, 130 "
        "interrupted."
    ),
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for module in (serving, fitting, queries, tables, drift, resources):
    app.add_typer(module.app)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"densiflow {version('densiflow')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    pass


class _WithoutPandas:
    """Arrow imports pandas wherever it is installed, which takes a third of a second."""

    def find_spec(self, name: str, *_where: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("This command does not use pandas.", name=name)


def _start_quickly() -> None:
    """Most of a short command's time would otherwise go on what it never uses."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # so that nothing is collected on the way out
    if sys.argv[1:2] and sys.argv[1] in (*tables.NAMES, "drift"):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the engine brings its own threads
        sys.meta_path.insert(0, _WithoutPandas())


def main() -> None:
    _start_quickly()
    app(prog_name="densiflow")
