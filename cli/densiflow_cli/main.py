"""Puts the commands together."""

from typing import Annotated

import typer

from densiflow_cli.commands import fitting, queries, resources, serving, tables

app = typer.Typer(
    help=(
        "A service for density estimation: `serve` runs it, and `fit`, `eval` and `sample` use it. "
        "`outliers`, `impute`, `predict` and `synthesize` also work on a file, with no service."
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
for module in (serving, fitting, queries, tables, resources):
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


def main() -> None:
    app(prog_name="densiflow")
