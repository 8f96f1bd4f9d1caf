"""Joins tables into one dataset, with one in memory at a time: the parts of an `apply` job, or a
dataset and the rows that are appended to it.

Parts have the same names, but each knows only its own cells: a column may be all blank in one, or
have spellings in another. Their records settle one form for each column before any is read.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import pyarrow as pa

from densiflow import Notice, Table
from densiflow.hosting import Column as Cells
from densiflow.hosting import columns_of, counted, dialect_of, is_named, written_texts
from densiflow_store.datasets import group_rows, laid_out, parquet_writer
from densiflow_store.parts import PartResult
from densiflow_store.records import Column, Dataset, now


@dataclass(frozen=True)
class _Form:
    numeric: bool
    spelled: bool
    declared: Any

    def given_to(self, cells: Cells) -> Cells:
        if not self.numeric:
            if cells.is_numeric or cells.has_words:
                return Cells(written_texts(cells), None, self.declared)
            return Cells(cells.texts(), None, self.declared, written=cells.written)
        values = cells.values if cells.is_numeric else pa.nulls(len(cells), pa.float64())
        spelling = written_texts(replace(cells, written=None)) if self.spelled else None
        return Cells(values, spelling, self.declared, written=cells.written)


def _column(results: list[PartResult], j: int) -> tuple[Column, _Form]:
    pieces = [(result, result.summary.columns[j]) for result in results]
    name, missing = pieces[0][1].name, sum(column.missing for _, column in pieces)
    filled = [(r, column) for r, column in pieces if column.missing < r.summary.rows] or pieces
    declared = {result.declared[name] for result, _ in filled}
    texts = [column for _, column in filled if column.type == "text"]
    spelled = not texts and any(name in result.spelled for result in results)
    form = _Form(not texts, spelled, declared.pop() if len(declared) == 1 else None)
    if texts or filled[0][1].min is None:
        return (texts or [filled[0][1]])[0].model_copy(update={"missing": missing}), form
    known = sum(result.summary.rows for result in results) - missing
    mean = sum(
        (math.nan if column.mean is None else column.mean)
        * ((result.summary.rows - column.missing) / known)
        for result, column in filled
    )
    whole = {
        "missing": missing,
        "min": min(column.min for _, column in filled if column.min is not None),
        "max": max(column.max for _, column in filled if column.max is not None),
        "mean": mean if math.isfinite(mean) else None,
    }
    return filled[0][1].model_copy(update=whole), form


def part_warnings(results: list[PartResult]) -> list[Notice]:
    """One for each code. A part's message may count its own rows, so it says which those are."""
    by_code: dict[str, list[tuple[int, int, str]]] = {}
    for result, end in zip(results, accumulate(r.summary.rows for r in results), strict=True):
        for notice in result.summary.warnings:
            first = end - result.summary.rows + 1
            by_code.setdefault(notice.code, []).append((first, end, notice.message))
    notices = []
    for code, cases in by_code.items():
        first, last, _ = cases[0]
        message = " ".join(case[2] for case in cases if case[0] == first)
        if len(results) > 1:
            message = f"In rows {first:,} to {last:,}: {message}"
        if others := len({case[0] for case in cases}) - 1:
            message += f" The like holds for {counted(others, 'later part')}."
        notices.append(Notice(code, message))
    return notices


def _in_groups(tables: Iterable[Any], size: int) -> Iterator[Any]:
    """Short tables are put together, or each day's rows would make a row group for ever."""
    waiting: list[Any] = []
    for table in tables:
        if waiting and sum(map(len, waiting)) + len(table) > size:
            yield pa.concat_tables(waiting)
            waiting = []
        waiting.append(table)
    yield pa.concat_tables(waiting)


def join(
    results: list[PartResult],
    tables: Iterable[Table],
    file: Path,
    dataset_id: str,
    name: str | None,
) -> Dataset:
    """Write the `tables`, which the `results` describe, to `file`. Returns its record."""
    columns = [_column(results, j) for j in range(len(results[0].summary.columns))]
    forms = {column.name: form for column, form in columns}
    as_spelled = {name for result in results for name, needs in result.spelled.items() if needs}
    written = {name for result in results for name in result.written}

    def alike(table: Table) -> Any:
        cells = columns_of(table)
        same_forms = {name: form.given_to(cells[name]) for name, form in forms.items()}
        own = Table(same_forms, named=is_named(table), dialect=dialect_of(table))
        return laid_out(own, as_spelled, written)

    with ExitStack() as files:
        writer, size = None, group_rows(len(forms))
        for arrow in _in_groups(map(alike, tables), size):
            writer = writer or files.enter_context(parquet_writer(file, arrow.schema))
            writer.write_table(arrow, size)
    return Dataset(
        id=dataset_id,
        name=name,
        rows=sum(result.summary.rows for result in results),
        columns=[column for column, _ in columns],
        warnings=[],
        created_at=now(),
    )
