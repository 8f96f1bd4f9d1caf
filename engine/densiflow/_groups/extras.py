"""The columns that follow a row's own, and say what is known of its group."""

from collections.abc import Sequence

import numpy as np

from densiflow._marginals.encoders import ColumnEncoder
from densiflow._marginals.fitting import fit_encoders
from densiflow._schema.base import Support
from densiflow._types import Array, Indices

COUNT, MEASURE = Support(unit=1.0), Support()


class Extras:
    """Hands out their places. A copy of one of the row's columns shares that one's encoder."""

    def __init__(self, own: int) -> None:
        self.own = self.width = own
        self._sources: list[int | Support] = []

    def _added(self, sources: Sequence[int | Support]) -> Indices:
        self._sources += sources
        self.width += len(sources)
        return np.arange(self.width - len(sources), self.width)

    def copies(self, columns: Indices) -> Indices:
        return self._added(columns.tolist())

    def new(self, *supports: Support) -> Indices:
        return self._added(supports)

    def measures(self, count: int) -> Indices:
        return self._added([MEASURE] * count)

    def phases(self, periods: Array) -> Indices:
        return self._added([Support(cycles=(p,), limits=(0, p), wraps=True) for p in periods])

    def widened(self, values: Array) -> Array:
        rows = np.full((len(values), self.width), np.nan)
        rows[:, : self.own] = values
        return rows

    @property
    def _new(self) -> dict[int, Support]:
        return {self.own + k: s for k, s in enumerate(self._sources) if isinstance(s, Support)}

    def fitted_encoders(self, rows: Array, weights: Array) -> tuple[ColumnEncoder, ...]:
        """Of the new ones."""
        values = rows[:, list(self._new)]
        values[0, np.isnan(values).all(axis=0)] = 0
        limits = np.tile([-np.inf, np.inf], (values.shape[1], 1))
        return fit_encoders(values, weights, list(self._new.values()), limits)

    def suits(self, new: Sequence[ColumnEncoder]) -> bool:
        are_labels = [not encoder.component_count for encoder in new]
        return are_labels == [bool(support.labels) for support in self._new.values()]

    def all_encoders(
        self, own: Sequence[ColumnEncoder], new: Sequence[ColumnEncoder]
    ) -> tuple[ColumnEncoder, ...]:
        of_new = iter(new)
        return (*own, *(own[s] if isinstance(s, int) else next(of_new) for s in self._sources))
