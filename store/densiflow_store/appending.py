"""A new dataset, of the rows of a stored one and then of some more."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow import DataError, Notice, Table
from densiflow.hosting import (
    Column,
    columns_of,
    counted,
    dialect_of,
    is_named,
    quoted,
    written_texts,
)
from densiflow_store.datasets import StoredTable
from densiflow_store.joining import join
from densiflow_store.parts import PartResult
from densiflow_store.records import Dataset
from densiflow_store.store import Store

_PLAIN_NUMBER = r"^[-+]?\d{1,300}(\.\d+)?$"


def _in_order(rows: Table, names: list[str]) -> dict[str, Column]:
    """Columns without names are matched by their places."""
    columns = columns_of(rows)
    if not is_named(rows) and len(columns) == len(names):
        return dict(zip(names, columns.values(), strict=True))
    faults = []
    if lacking := [name for name in names if name not in columns]:
        faults.append(f"lacks {quoted(lacking)}")
    if spare := [name for name in columns if name not in names]:
        faults.append(f"also has {quoted(spare)}")
    if faults:
        raise DataError(f"The file must have the dataset's columns, but it {' and '.join(faults)}.")
    return {name: columns[name] for name in names}


def _among_numbers(column: Column) -> Column:
    """A short file's column is text if most of its few cells are words. Beside many numbers, they
    are words among numbers, as they would have been in one file."""
    texts = written_texts(column)
    is_number = pc.match_substring_regex(texts, _PLAIN_NUMBER)
    return Column(pc.if_else(is_number, texts, None).cast(pa.float64()), texts)


def _with_other_mark(column: Column) -> Column:
    """Its numbers' texts with points for commas, and commas for points."""
    texts = swapped = written_texts(column)
    for old, new in ((".", "\0"), (",", "."), ("\0", ",")):
        swapped = pc.replace_substring(swapped, old, new)
    return Column(
        column.values, pc.if_else(column.values.is_valid(), swapped, texts), column.declared
    )


def _adapted(
    dataset: Dataset, columns: dict[str, Column], notices: list[Notice]
) -> Iterator[Column]:
    for old in dataset.columns:
        column, name = columns[old.name], quoted([old.name])
        if old.min is not None and not column.is_numeric and not column.blanks.all():
            column = _among_numbers(column)
            if (words := int(np.sum(column.words))) > dataset.rows - old.missing:
                raise DataError(f"The dataset's column {name} holds numbers, and the file's text.")
            if words:
                cells = f"{counted(words, 'cell')} that cannot be read as numbers"
                message = f"In {name}, the new rows have {cells}. They are kept as written."
                notices.append(Notice("stray-text", message, columns=(old.name,)))
        yield column


def _described(dataset: Dataset, stored: StoredTable) -> PartResult:
    names = stored.columns
    return PartResult(
        summary=dataset,
        declared={name: stored.declared(name) for name in names},
        spelled={n: stored.needs_spelling(n) for n in names if stored.keeps(n, "spelling")},
        written=[name for name in names if stored.keeps(name, "written")],
    )


def append(
    store: Store,
    dataset: Dataset,
    rows: Table,
    new_id: str,
    name: str | None,
    tags: dict[str, str],
) -> Dataset:
    """It has the old one's dialect."""
    notices = list(rows.warnings)
    with store.datasets.open(dataset.id) as stored, store.scratch.file() as file:
        columns = _adapted(dataset, _in_order(rows, stored.columns), notices)
        if dialect_of(rows).decimal != stored.dialect.decimal:
            columns = (_with_other_mark(own) if own.is_numeric else own for own in columns)
        rows = Table(dict(zip(stored.columns, columns, strict=True)), dialect=stored.dialect)
        results = [_described(dataset, stored), PartResult.of(rows, new_id)]
        groups = (stored.read(group=k) for k in range(len(stored.group_sizes)))
        joined = join(results, chain(groups, [rows]), file, new_id, name)
        about = {"warnings": notices, "tags": tags, "appended_to": dataset.id}
        return store.datasets.add_file(joined.model_copy(update=about), file)
