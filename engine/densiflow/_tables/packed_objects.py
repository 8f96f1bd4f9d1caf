"""Many JSON objects, held by column: a sixth of the memory, and nothing to free one by one."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from densiflow._types import Array

_CELL_BYTES = 72  # of a Python value in a list


def _packed(cells: list[Any]) -> Array | list[Any]:
    is_floats = set(map(type, cells)) <= {float, type(None)}
    return np.array(cells, float) if is_floats else cells


@dataclass(frozen=True)
class ObjectRun:
    """Consecutive objects with the same keys. Among floats, NaN stands for null."""

    count: int
    columns: dict[str, Array | list[Any]]

    @classmethod
    def of(cls, items: list[Any]) -> Self | None:
        """None unless they are such objects."""
        if set(map(type, items)) != {dict}:
            return None
        keys = items[0].keys()
        if not keys or any(item.keys() != keys for item in items):
            return None
        return cls(len(items), {key: _packed([item[key] for item in items]) for key in keys})

    @property
    def nbytes(self) -> int:
        sizes = (_CELL_BYTES if isinstance(cells, list) else 8 for cells in self.columns.values())
        return self.count * sum(sizes)

    def cells(self, name: str) -> list[Any]:
        cells = self.columns.get(name, [None] * self.count)
        if isinstance(cells, list):
            return cells
        return [None if cell != cell else cell for cell in cells.tolist()]

    def objects(self) -> list[dict[str, Any]]:
        rows = zip(*map(self.cells, self.columns), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]


@dataclass(frozen=True)
class PackedObjects:
    runs: list[ObjectRun]

    def __len__(self) -> int:
        return sum(run.count for run in self.runs)

    def column(self, name: str) -> Array | list[Any]:
        parts = [run.columns.get(name) for run in self.runs]
        arrays = [part for part in parts if isinstance(part, np.ndarray)]
        if len(arrays) == len(parts):
            return np.concatenate(arrays)
        return [cell for run in self.runs for cell in run.cells(name)]
