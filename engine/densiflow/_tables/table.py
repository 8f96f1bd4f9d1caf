"""Named columns of equal length."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from densiflow._errors import DataError, DensiflowError, Notice, quoted
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._types import Array, Indices


class Table:
    """A table as `read_table` gives it. It can be passed wherever rows or points are taken.

    Attributes:
        columns: The names, in order.
        warnings: What was left out or guessed in reading it.
    """

    _mates: "Table | None" = None

    def __init__(
        self,
        columns: Mapping[str, Column],
        warnings: Iterable[Notice] = (),
        *,
        named: bool = True,
        dialect: Dialect = PLAIN,
    ) -> None:
        self._columns, self._dialect = dict(columns), dialect
        self._named = named  # False if the source gave no names, and they are x0, x1, ...
        self.columns = tuple(columns)
        self.warnings = tuple(warnings)

    def __len__(self) -> int:
        return len(self._columns[self.columns[0]]) if self.columns else 0

    def __repr__(self) -> str:
        return f"<densiflow.Table of {quoted(self.columns)}, {len(self):,} rows>"

    def __getitem__(self, name: str) -> np.ndarray:
        """Numbers as floats with NaN for blanks; text as objects with None."""
        column = self._columns[name]
        return column.numbers() if column.is_numeric else np.asarray(column.texts().to_numpy())

    def to_dict(self) -> dict[str, list[Any]]:
        """Plain lists, with None for blanks. Numbers that are codes (`01067`, or `1.10` beside
        `1.1`) come as text."""
        return {name: column.cells() for name, column in self._columns.items()}

    def _whole_cells(self) -> dict[str, list[Any]]:
        """For the client, which sends a table on: `to_dict` drops the words among numbers."""
        return {name: column.whole_cells() for name, column in self._columns.items()}


def columns_of(table: Table) -> Mapping[str, Column]:
    return table._columns


def is_named(table: Table) -> bool:
    """Whether its source named the columns."""
    return table._named


def dialect_of(table: Table) -> Dialect:
    return table._dialect


def mates_of(table: Table) -> Table | None:
    """If it is a part of a longer table: the other rows that belong with its own."""
    return table._mates


def with_mates(table: Table, mates: Table | None) -> Table:
    accompanied = copy.copy(table)
    accompanied._mates = mates
    return accompanied


def row_numbers(table: Table, rows: Indices | int) -> Any:
    return table._columns[table.columns[0]].row_numbers(rows)


def as_part(table: Table, origin: Indices) -> Table:
    """The table as these rows of a longer one, whose row numbers its messages then give."""
    columns = {name: replace(column, origin=origin) for name, column in table._columns.items()}
    return Table(columns, table.warnings, named=table._named, dialect=table._dialect)


def take_rows(table: Table, rows: Indices | slice) -> Table:
    taken = {name: column.take(rows) for name, column in table._columns.items()}
    return Table(taken, table.warnings, named=table._named, dialect=table._dialect)


def with_columns(table: Table, names: Sequence[str]) -> Table:
    """These columns, of which any that the table lacks are blank."""
    blank = Column(pa.nulls(len(table) if set(names) - set(table.columns) else 0, pa.string()))
    wider = copy.copy(table)
    wider._columns, wider.columns = {n: table._columns.get(n, blank) for n in names}, tuple(names)
    return wider


def renamed(table: Table, names: Sequence[str], error: type[DensiflowError] = DataError) -> Table:
    if not len(set(names)) == len(names) == len(table.columns):
        raise error(
            f"The {len(table.columns)} columns need as many different names: {quoted(names)}."
        )
    return Table(dict(zip(names, table._columns.values(), strict=True)), table.warnings)


def numbers_of(table: Table, name: str, role: str) -> Array:
    if name not in table._columns:
        raise DataError(
            f"There is no column {quoted([name])} {role}. There are {quoted(table.columns)}."
        )
    if not table._columns[name].is_numeric:
        raise DataError(f"Column {quoted([name])} is not numeric, so it cannot be used {role}.")
    return table._columns[name].numbers()
