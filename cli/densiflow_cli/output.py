"""Tables and progress bars on a terminal; plain JSON in a pipe."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from densiflow_store.logs import printable

REFUSED, UNREACHABLE, JOB_FAILED, INTERRUPTED = 1, 3, 4, 130


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


@cache
def _warn_once(message: str) -> None:
    tell(f"warning: {message}")


def warn(messages: Iterable[str]) -> None:
    """Each once, though reading, fitting and answering may all come upon it."""
    for message in messages:
        _warn_once(message)


def write(pieces: Iterable[bytes]) -> None:
    """Whole lines of CSV: as they are in a pipe, and on a terminal with no control characters."""
    for piece in pieces:
        if sys.stdout.isatty():
            print("\n".join(map(printable, piece.decode(errors="replace").split("\n"))), end="")
        else:
            sys.stdout.buffer.write(piece)
    sys.stdout.flush()


def _cell(value: Any) -> str:
    if isinstance(value, list):
        value = ", ".join(
            str(item.get("name", item)) if isinstance(item, dict) else str(item) for item in value
        )
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else printable(value)


def show(
    document: Any, rows: Sequence[dict[str, Any]] | None = None, columns: Sequence[str] = ()
) -> None:
    """`document` as JSON; or on a terminal, these columns of `rows`."""
    if rows is None or not sys.stdout.isatty():
        print(json.dumps(document, indent=2))
    elif not rows:
        tell("There are none yet.")
    else:
        from rich.console import Console
        from rich.table import Table
        from rich.text import Text

        table = Table(box=None, header_style="bold", pad_edge=False)
        for name in columns:
            table.add_column(name.replace("_", " "), overflow="fold", no_wrap=name == "id")
        for row in rows:
            table.add_row(*(Text(_cell(row.get(name))) for name in columns))
        Console().print(table)


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    if not sys.stderr.isatty():
        yield lambda _fraction, _stage: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda fraction, stage: bar.update(
            task, completed=fraction, description=printable(stage)
        )
