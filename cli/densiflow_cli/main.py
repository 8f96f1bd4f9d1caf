"""Puts the commands together."""

import typer

from densiflow_cli.commands import fitting, queries, resources, serving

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
for module in (serving, fitting, queries, resources):
    app.add_typer(module.app)


def main() -> None:
    app(prog_name="densiflow")
