"""Rows to train on."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from densiflow._conditionals.networks.heads import Outcomes
from densiflow._marginals.encoders import Encoders
from densiflow._marginals.inputs import Inputs, inputs_of
from densiflow._marginals.intervals import Intervals, intervals
from densiflow._types import Array, Indices

_BROAD_SCALE = 1.3  # of the law, in normal scores, to which a floor is in proportion
_LABEL_FLOOR = 1e-3  # of an equal share


@dataclass(frozen=True, eq=False)
class Batch:
    """Encoded rows in a random order. Those of a fold beyond the last are never held out."""

    encoders: Encoders
    values: Array
    weights: Array
    folds: Indices
    _intervals: dict[int, Intervals] = field(default_factory=dict)

    @cached_property
    def inputs(self) -> Inputs:
        return inputs_of(self.encoders, self.values)

    def intervals(self, j: int) -> Intervals:
        if j not in self._intervals:
            self._intervals[j] = intervals(self.encoders, j, self.values[:, j])
        return self._intervals[j]

    def outcomes(self, j: int, fold_count: int, floor: float, *, learns_blanks: bool) -> Outcomes:
        own = self.intervals(j)
        if self.encoders.is_number[j]:
            low, high = (special.ndtr(end[:, 0] / _BROAD_SCALE) for end in (own.low, own.high))
            broad = np.abs(high - low)
        else:
            broad = np.full(len(self.values), _LABEL_FLOOR / self.encoders[j].point_count)
        return Outcomes(
            known=self.inputs.known[:, j].copy(),
            low=own.low.ravel(),
            high=own.high.ravel(),
            points=own.points,
            floors=floor * broad + 1e-200,
            weights=np.ascontiguousarray(self.weights),
            folds=np.minimum(self.folds, fold_count - 1, dtype=np.int64),
            learns_blanks=learns_blanks,
        )
