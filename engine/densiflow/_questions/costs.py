"""What a question would cost, known before any of the work is done."""

from collections.abc import Sized
from typing import Any, Literal, NamedTuple

import numpy as np

from densiflow._errors import counted
from densiflow._model.model import Model, parts_of

CELL_BYTES = 24  # of a cell that an answer makes: encoded, in its column, and in one more copy
_BATCH_BYTES = 40_000_000  # of a batch of draws, and its copies
_KEPT_DRAWS = 1 << 16  # the most that are held at once


class Work(NamedTuple):
    """An amount that a host limits."""

    measure: Literal["points", "samples", "grid_cells"]
    amount: float
    description: str  # for a refusal, as the subject of its sentence


class Cost(NamedTuple):
    memory_bytes: float  # at its peak, apart from the rows that are sent
    subject: str  # what would take that memory
    work: Work | None = None


def of_rows(rows: int, row_bytes: int, work: Work | None = None) -> Cost:
    return Cost(rows * row_bytes, f"The answer about {counted(rows, 'row')}", work)


def of_whole_rows(model: Model, _options: object, rows: int) -> Cost:
    """Of an answer that has a cell for each of the model's columns."""
    return of_rows(rows, CELL_BYTES * len(model.columns))


def length_of(values: Any) -> int:
    """What has no length is refused later, with the reason."""
    if isinstance(values, dict):  # of columns
        return length_of(next(iter(values.values()), ()))
    is_scalar = isinstance(values, np.ndarray) and not values.ndim
    return len(values) if isinstance(values, Sized) and not is_scalar else 0


def of_classes(model: Model, column: str, rows: int) -> Cost:
    """An untyped model works out each class's density, where a typed one has only its chance."""
    labels = len(parts_of(model).schema.types[column].classes)
    return of_rows(rows, CELL_BYTES + labels * (8 if model.types else 2 * CELL_BYTES))


def of_own_draws(model: Model) -> int:
    """The memory in which an answer is estimated from the model's draws."""
    return _BATCH_BYTES + _KEPT_DRAWS * CELL_BYTES * len(model.columns)


def fits_asked(model: Model, band: float | None) -> int:
    """A band asks every replicate too."""
    return 1 if band is None else 1 + len(parts_of(model).replicates)
