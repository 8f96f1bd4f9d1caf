"""An answer in each of its forms: fields for JSON, a table and an array."""

import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from densiflow._answers import Answer, Classification
from densiflow._errors import Notice
from densiflow._model.model import Model
from densiflow._model.plain_rows import PlainRows
from densiflow._tables.column import Column
from densiflow._tables.filling import cells_as_sent
from densiflow._tables.table import Table, columns_of, take_rows
from densiflow._tables.writing import as_array, written_texts
from densiflow._types import Array, Indices
from densiflow._writing.form import Form

Named = list[tuple[str, Column]]

_SEED_BITS = 48  # JavaScript holds such a number exactly
_LARGEST_LOG = 709.0  # whose exponential is finite


@dataclass(frozen=True)
class Place:
    """Where some rows stand in a whole table."""

    first_row: int = 0  # it numbers the rows in errors, and gives them a random stream of their own
    stored: bool = False  # whether that table is a dataset
    fitted: bool = False  # whether it is the one that the model was fitted to
    is_part: bool = False  # whether it may have other rows
    is_followed: bool = False  # whether these are new rows, and more will come after them
    other: Model | None = None  # the second model that the options name

    def rng(self, seed: int | None) -> tuple[int, np.random.Generator]:
        """The seed, made if need be, and these rows' stream. The first part's is the library's."""
        seed = secrets.randbits(_SEED_BITS) if seed is None else seed
        stream = [self.first_row] if self.first_row else []
        return seed, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


class Sliced:
    """A field that is a list, made a slice at a time: whole, it might not fit in memory."""

    def __init__(self, count: int, make: Callable[[slice], Any]) -> None:
        self._count, self._make = count, make

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> Any:
        return self._make(rows)


@dataclass(frozen=True)
class Reply:
    """Each form is made only if it is wanted."""

    fields: Callable[[], dict[str, Any]]
    warnings: Sequence[Notice] = ()
    table: Callable[[], Named] | None = None
    array: Callable[[], np.ndarray] | None = None
    method: str | None = None
    seed: int | None = None
    form: Form = field(default_factory=Form)
    """How its table is written as a file."""
    rows: Indices | None = None
    """Of those that were sent, the one that each of its own is about, unless it has one each."""

    def adding(self, fields: dict[str, Any], names: Sequence[str], values: Array) -> "Reply":
        """With more numbers about each row: these fields, or these columns after the others."""

        def table() -> Named:
            assert self.table
            earlier = self.table()
            renamed = apart_from(names, [name for name, _ in earlier])
            columns = zip(renamed, (column for _, column in earlier), strict=True)
            return [*columns, *number_columns(names, values.T)]

        def array() -> np.ndarray:
            assert self.array
            return np.column_stack([self.array(), values])

        return replace(self, fields=lambda: self.fields() | fields, table=table, array=array)


def apart_from(taken: Iterable[str], names: Sequence[str]) -> list[str]:
    """The user's names, each with `_in_file` until it is not one of the answer's."""
    taken, chosen = set(taken), list[str]()
    for name in names:
        unique = name
        while unique in taken or (unique != name and unique in names):
            unique += "_in_file"
        taken.add(unique)
        chosen.append(unique)
    return chosen


def listed(array: np.ndarray) -> Any:
    """For JSON, which can take floats as they are."""
    return array.tolist() if array.dtype == object else np.ascontiguousarray(array)


def estimate(answer: Answer, **fields: Any) -> dict[str, Any]:
    approximate = answer.method != "exact"
    errors = answer.standard_error if approximate else None
    band = {} if answer.lower is None else {"lower": answer.lower, "upper": answer.upper}
    how = {"method": answer.method, "approximate": approximate}
    return {"standard_error": errors, **band, **fields, **how}


def number_columns(names: Sequence[str], values: Any) -> Named:
    return [(name, Column.of_numbers(v)) for name, v in zip(names, values, strict=True)]


def table_reply(table: Table, warnings: Sequence[Notice] = (), seed: int | None = None) -> Reply:
    def points(part: slice) -> Any:
        if isinstance(table, PlainRows):
            return [list(map(row.get, table.columns)) for row in table.cells[part]]
        columns = columns_of(table)
        floats = all(
            c.is_numeric and c.spelling is None and not c.declared for c in columns.values()
        )
        if floats:
            return as_array(take_rows(table, part))
        return list(zip(*(cells_as_sent(c, part) for c in columns.values()), strict=True))

    def fields() -> dict[str, Any]:
        return {"columns": table.columns, "points": Sliced(len(table), points), "seed": seed}

    return Reply(
        fields,
        warnings,
        lambda: list(columns_of(table).items()),
        lambda: as_array(table),
        seed=seed,
    )


def written_reply(table: Table, form: Form, warnings: Sequence[Notice], seed: int | None) -> Reply:
    """In its JSON, every cell is text."""

    def points(part: slice) -> Any:
        texts = (
            written_texts(column.take(part)).to_pylist() for column in columns_of(table).values()
        )
        return list(zip(*texts, strict=True))

    fields = {"columns": table.columns, "points": Sliced(len(table), points), "seed": seed}
    return replace(table_reply(table, warnings, seed), fields=lambda: fields, form=form)


def densities(log_densities: Array) -> Array:
    return np.exp(np.minimum(log_densities, _LARGEST_LOG))


def classes_reply(answer: Classification) -> Reply:
    def fields() -> dict[str, Any]:
        return {
            "classes": answer.classes,
            "probabilities": answer.probabilities,
            "labels": answer.labels,
        }

    def table() -> Named:
        labels = ("label", Column.of_texts(answer.labels, "category"))
        return [
            labels,
            *number_columns(apart_from(["label"], answer.classes), answer.probabilities.T),
        ]

    return Reply(fields, answer.warnings, table, lambda: answer.probabilities)


def map_notices(model: Model) -> list[Notice]:
    """What a caller of `transform` or `inverse` should know of this model."""
    if model.types:
        message = "A label or a rounded value goes to the middle of its step. Ids are left out."
        return [Notice("discrete-transform", message)]
    if model.method == "auto" or model.classes:
        return [Notice("single-chain", "This model is a blend. Its best single chain was used.")]
    return []
