"""Many JSON objects, held by column: a sixth of the memory, and nothing to free one by one."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import pyarrow as pa

from densiflow._tables.column import SHORT_INTEGERS

_CELL_BYTES = 72  # of a Python value in a list
_ARROW_TYPES = {float: pa.float64(), int: pa.int64(), str: pa.string()}


def _packed(cells: list[Any]) -> Any:
    """An Arrow array if they are of one plain type, nulls aside; otherwise the list."""
    kind, *others = set(map(type, cells)) - {type(None)} or {float}
    if others or kind not in _ARROW_TYPES:
        return cells
    if kind is int and max(map(abs, filter(None, cells)), default=0) >= SHORT_INTEGERS:
        return cells
    with suppress(UnicodeEncodeError):  # half of a surrogate pair
        return pa.array(cells, _ARROW_TYPES[kind], from_pandas=True)
    return cells


@dataclass(frozen=True)
class ObjectRun:
    """Consecutive objects with the same keys."""

    count: int
    columns: dict[str, Any]
    """Arrow arrays, or lists."""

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
        return sum(
            _CELL_BYTES * self.count if isinstance(cells, list) else cells.nbytes
            for cells in self.columns.values()
        )

    def cells(self, name: str) -> list[Any]:
        cells = self.columns.get(name, [None] * self.count)
        return cells if isinstance(cells, list) else list(cells.to_pylist())

    def objects(self) -> list[dict[str, Any]]:
        rows = zip(*map(self.cells, self.columns), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]


@dataclass(frozen=True)
class PackedObjects:
    runs: list[ObjectRun]

    def __len__(self) -> int:
        return sum(run.count for run in self.runs)

    def column(self, name: str) -> Any:
        """An Arrow array if every run holds one of the same type; otherwise a list."""
        parts = [run.columns.get(name) for run in self.runs]
        types = {part.type if isinstance(part, pa.Array) else None for part in parts}
        if len(types) == 1 and None not in types:
            return pa.concat_arrays(parts)
        return [cell for run in self.runs for cell in run.cells(name)]
