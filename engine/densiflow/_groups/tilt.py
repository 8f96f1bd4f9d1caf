"""Favours the drawn groups that bring a copy's columns back to the table's means.

A few groups teach the networks little, and a small error in a row's law grows from each row to the
next. So a pilot copy's groups are weighted by exp(slopes . means), which is the least change that
meets the table's means (entropy balancing). Later groups are kept with chances in that proportion.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from densiflow._groups.history import traits_of
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._part import Part
from densiflow._types import Array, Indices

_RIDGES = 0.01 * 2.0 ** np.arange(10)  # the first is taken that keeps enough groups
_ENOUGH = 0.3  # of the groups, to be kept
_ALWAYS_KEPT = 0.1  # the share with the greatest weights
_LEAST_CHANCE = 0.02


class RowsInGroups(NamedTuple):
    values: Array
    groups: Indices  # of each row, numbered from 0


def _traits(encoders: Sequence[ColumnEncoder], values: Array, groups: Indices) -> Array:
    """Of each row: its columns', and its group's size."""
    traits = traits_of(encoders, values, np.arange(len(encoders)))
    return np.column_stack([traits, np.log(np.bincount(groups))[groups]])


def _group_means(traits: Array, groups: Indices) -> Array:
    """A blank counts as 0."""
    totals = np.column_stack([np.bincount(groups, own) for own in np.nan_to_num(traits).T])
    return np.asarray(totals / np.bincount(groups)[:, None])


def _slopes(means: Array, sizes: Indices, ridge: float) -> Array:
    """Those that bring the rows' weighted means near 0."""

    def loss_and_gradient(slopes: Array) -> tuple[float, Array]:
        scores = means @ slopes + np.log(sizes)
        loss = scipy.special.logsumexp(scores) + ridge * slopes @ slopes / 2
        return float(loss), scipy.special.softmax(scores) @ means + ridge * slopes

    start = np.zeros(means.shape[1])
    return np.asarray(scipy.optimize.minimize(loss_and_gradient, start, jac=True, method="CG").x)


def _chances(scores: Array, top: float) -> Array:
    return np.asarray(np.exp(np.clip(scores - top, np.log(_LEAST_CHANCE), 0)))


@dataclass(frozen=True, eq=False)
class Tilt(Part):
    kind = "group-tilt"
    centres: Array  # of each column's trait in the table, and then of the log of a group's size
    slopes: Array
    top: float  # the score from which a group is always kept
    kept_share: float

    def check(self) -> None:
        self.require_shapes(centres="k", slopes="k")
        self.require(np.isfinite(self.top), "its top is not finite")
        self.require(_LEAST_CHANCE <= self.kept_share <= 1, "its share is invalid")

    @classmethod
    def fitted(
        cls,
        encoders: Sequence[ColumnEncoder],
        real: RowsInGroups,
        weights: Array,
        pilot: RowsInGroups,
    ) -> "Tilt":
        """The `weights` are those of the real rows."""
        traits = np.ma.masked_invalid(_traits(encoders, *real))
        centres = np.ma.filled(np.ma.average(traits, axis=0, weights=weights), 0)
        deviations = traits.std(axis=0).filled(0)
        scales = np.where(deviations > 1e-9, deviations, np.inf)
        means = _group_means(_traits(encoders, *pilot) - centres, pilot.groups)
        for ridge in _RIDGES.tolist():
            slopes = _slopes(means / scales, np.bincount(pilot.groups), ridge) / scales
            top = float(np.quantile(means @ slopes, 1 - _ALWAYS_KEPT))
            kept_share = float(_chances(means @ slopes, top).mean())
            if kept_share >= _ENOUGH:
                break
        return cls(centres, slopes, top, kept_share)

    def chances(self, encoders: Sequence[ColumnEncoder], values: Array, groups: Indices) -> Array:
        """With which each of these rows' groups is to be kept."""
        means = _group_means(_traits(encoders, values, groups) - self.centres, groups)
        return _chances(means @ self.slopes, self.top)
