"""The rows as a method sees them: bounds opened out, and columns of about unit scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densiflow._maps.base import ColumnMap
from densiflow._maps.bounds import Bounds
from densiflow._maps.chain import Chain
from densiflow._maps.scale import Scale
from densiflow._rows.settling import Sample, effective_rows
from densiflow._types import Array, Indices, Mask

FOLDS = 5


def assign_folds(groups: Indices, weights: Array, rng: np.random.Generator) -> Indices:
    """Deal the groups out at random, heaviest first, so that the folds weigh about the same."""
    _, which = np.unique(groups, return_inverse=True)
    if which.max() < FOLDS - 1:
        which = np.arange(len(groups))
    totals = np.bincount(which, weights).astype(np.float32)
    order = rng.permutation(len(totals))
    order = order[np.argsort(-totals[order], kind="stable")]
    folds = np.empty(len(totals), np.int64)
    folds[order] = np.arange(len(totals)) % FOLDS
    return folds[which]


def _bounds_map(sample: Sample) -> Bounds:
    bounded = np.isfinite(sample.limits)
    scales, insets = np.ones(len(bounded)), np.ones(bounded.shape)
    for j, side in zip(*np.nonzero(bounded), strict=True):
        distances = np.abs(sample.rows[:, j] - sample.limits[j, side])
        on_bound = (sample.recorded[:, j] == sample.limits[j, side]) & (distances > 0)
        inside = distances[distances > 0]
        scales[j] = max(np.median(inside) / np.log(2), inside.mean() / 10)
        insets[j, side] = np.median(distances[on_bound]) if on_bound.any() else inside.min() / 2
    insets = np.minimum(insets, np.diff(sample.limits) / 2)
    return Bounds(bounded.astype(float), np.where(bounded, sample.limits, 0.0), scales, insets)


def _robust_scale(rows: Array) -> Scale:
    """The deviation, unless heavy tails make it far larger than the central spread."""
    rows = rows[:: len(rows) // 200_000 + 1]
    low, centres, high = np.quantile(rows, [0.05, 0.5, 0.95], axis=0)
    reach = np.maximum(np.abs(rows - centres).max(axis=0), 1e-300)
    deviations = ((rows - centres) / reach).std(axis=0) * reach
    scales = np.where(high > low, np.minimum(deviations, (high - low) / 2), deviations)
    return Scale(centres, np.where(scales > 1e-300, scales, 1.0))


def _snapped(rows: Array) -> Array:
    """Round far below the data's own resolution. A change of units then gives the same bits,
    and so the same fit, even from a method that amplifies rounding errors."""
    probe = np.sort(rows[:: len(rows) // 20_000 + 1], axis=0)
    gaps = np.maximum(np.median(np.diff(probe, axis=0), axis=0), 2.0**-40)
    quanta = 2.0 ** np.minimum(-22, np.floor(np.log2(gaps)) - 6)
    return np.asarray(np.round(rows / quanta) * quanta)


@dataclass(frozen=True)
class Table:
    sample: Sample
    maps: tuple[ColumnMap, ...]  # from the user's units to `rows`; the last is a `Scale`
    rows: Array
    weights: Array  # they sum to the effective row count
    folds: Indices
    extent: Array  # (2, n): the range of the whole table, which its parts keep

    @classmethod
    def of(cls, sample: Sample, rng: np.random.Generator, *, open_bounds: bool = True) -> "Table":
        maps: tuple[ColumnMap, ...] = ()
        rows = sample.rows
        if open_bounds and np.isfinite(sample.limits).any():
            maps = (_bounds_map(sample),)
            rows = maps[0].forward(rows)[0]
        maps += (_robust_scale(rows),)
        rows = _snapped(maps[-1].forward(rows)[0])
        ends = [
            f(part, axis=0) for part in (sample.rows, sample.recorded) for f in (np.min, np.max)
        ]
        extent = np.sort(Chain(maps).forward(np.array(ends))[0], axis=0)[[0, -1]]
        weights = _counting(sample.weights.astype(np.float32).astype(np.float64))
        return cls(sample, maps, rows, weights, assign_folds(sample.groups, weights, rng), extent)

    @property
    def dimension(self) -> int:
        return int(self.rows.shape[1])

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.maps)

    @property
    def units(self) -> Array:
        """The size of one unit of `rows` in the user's units, for a column without bounds."""
        scale = self.maps[-1]
        assert isinstance(scale, Scale)
        return scale.scales

    @property
    def steps(self) -> Array:
        """Each column's rounding step in the units of `rows`, near its middle."""
        middle = np.median(self.sample.rows[:: len(self.rows) // 10_000 + 1], axis=0)
        ends = middle + np.array([[-0.5], [0.5]]) * self.sample.steps
        moved = self.chain.forward(np.clip(ends, *self.sample.limits.T))[0]
        return np.asarray(np.abs(moved[1] - moved[0]))

    @property
    def reached_bounds(self) -> Mask:
        """(n, 2): the lower and upper bounds that the rows come close to."""
        opened = self.maps[-1].inverse(self.extent).T  # standard normal quantiles, where bounded
        return np.asarray(np.isfinite(self.sample.limits) & (opened * [-1, 1] > 2))

    def where(self, keep: Mask | Indices) -> "Table":
        sample, weights = self.sample.where(keep), _counting(self.weights[keep])
        return replace(
            self, sample=sample, rows=self.rows[keep], weights=weights, folds=self.folds[keep]
        )

    def refolded(self, rng: np.random.Generator) -> "Table":
        return replace(self, folds=assign_folds(self.sample.groups, self.weights, rng))

    def subsample(self, size: int, rng: np.random.Generator) -> "Table":
        if len(self.rows) <= size:
            return self
        return self.where(np.sort(rng.choice(len(self.rows), size, replace=False)))


def _counting(weights: Array) -> Array:
    return np.asarray(weights * (effective_rows(weights) / weights.sum()))
