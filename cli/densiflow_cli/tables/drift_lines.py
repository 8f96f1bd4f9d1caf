"""An answer about drift, as CSV."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from densiflow.hosting import Column, csv_header, csv_rows, guard_notices
from densiflow_cli import output

_NO_COLUMN = dict.fromkeys(("column", "kind"))


def _lines(answer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each cause. With windows, one that has not drifted has its verdict alone."""
    if "windows" not in answer:
        yield from answer["columns"] if answer["drifted"] else ()
    for window in answer.get("windows", ()):
        about = {
            "window": window["label"] or (window["start"] or "")[:10] or None,
            "rows": window["rows"],
        }
        about["drifted"] = str(window["drifted"]).lower()
        calm = [window | _NO_COLUMN | {"text": window["verdict"]}]
        yield from (line | about for line in (window["columns"] if window["drifted"] else calm))


def print_drift(answer: dict[str, Any]) -> None:
    lines, names = list(_lines(answer)), ["column", "kind", "p_value", "size", "text"]

    def column(name: str) -> Column:
        cells = [line[name] for line in lines]
        if name not in ("rows", "p_value", "size"):
            return Column.of_texts(cells)
        rounded = cells if name == "rows" else [float(f"{cell:.2g}") for cell in cells]
        return Column.of_numbers(np.array(rounded, float))

    names = ["window", "rows", "drifted", *names] if "windows" in answer else names
    columns = {name: column(name) for name in names}
    output.warn(notice.message for notice in guard_notices(columns))
    output.write([csv_header(columns) + csv_rows(columns.values())])
    output.tell(f"{answer['verdict']}.")
