"""The rows as a method takes them: with bounds opened out, at about unit scale, and in folds."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from densiflow._continuous.maps.base import ColumnMap
from densiflow._continuous.maps.bounds import Bounds
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.scale import Scale
from densiflow._data.folds import balanced_folds
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._data.weights import effective_rows, quantiles
from densiflow._types import Array, Indices, Mask

FOLDS = 5  # so that each fit sees four fifths of the rows
# A chain forgets fine detail sooner than its mean, so for a density it is worth this many times
# its effective rows.
_DETAIL_OF_A_CHAIN = 4


def _bounds_map(rows: Rows) -> Bounds:
    bounded = np.isfinite(rows.limits)
    scales, insets = np.ones(len(bounded)), np.ones(bounded.shape)
    for j, side in zip(*np.nonzero(bounded), strict=True):
        distances = np.abs(rows.dequantised[:, j] - rows.limits[j, side])
        on_bound = (rows.recorded[:, j] == rows.limits[j, side]) & (distances > 0)
        inside, weights = distances[distances > 0], rows.relative_weights[distances > 0]
        levels = [0.5 / effective_rows(weights), 0.5]
        nearest, median = quantiles(inside[:, None], weights, levels)[:, 0]
        scales[j] = max(median / np.log(2), np.average(inside, weights=weights) / 10)
        insets[j, side] = np.median(distances[on_bound]) if on_bound.any() else nearest / 2
    insets = np.minimum(insets, np.diff(rows.limits) / 2)
    return Bounds(bounded.astype(float), np.where(bounded, rows.limits, 0.0), scales, insets)


def _robust_scale(rows: Array, weights: Array) -> Scale:
    """The deviation, unless heavy tails make it far larger than the central spread."""
    step = len(rows) // 200_000 + 1
    rows, weights = rows[::step], weights[::step]
    low, centres, high = quantiles(rows, weights, [0.05, 0.5, 0.95])
    reach = np.maximum(np.abs(rows - centres).max(axis=0), 1e-300)
    deviations = Scale.standardising((rows - centres) / reach, weights).scales * reach
    scales = np.where(high > low, np.minimum(deviations, (high - low) / 2), deviations)
    return Scale(centres, np.where(scales > 1e-300, scales, 1.0))


def _snapped(rows: Array) -> Array:
    """Round far below the data's own resolution. A change of units then gives the same bits,
    and so the same fit, even from a method that amplifies rounding errors."""
    probe = np.sort(rows[:: len(rows) // 20_000 + 1], axis=0)
    gaps = np.maximum(np.median(np.diff(probe, axis=0), axis=0), 2.0**-40)
    quanta = 2.0 ** np.minimum(-22, np.floor(np.log2(gaps)) - 6)
    return np.asarray(np.round(rows / quanta) * quanta)


def _counting(weights: Array, rows: Rows) -> Array:
    count = effective_rows(weights)
    if rows.serial:
        count = min(count, _DETAIL_OF_A_CHAIN * rows.serial.effective_rows)
    return np.asarray(weights * (count / weights.sum()))


@dataclass(frozen=True, kw_only=True)
class StandardRows(Rows):
    maps: tuple[ColumnMap, ...]  # from the user's units to `points`; the last is a `Scale`
    points: Array
    weights: Array  # sum to the effective row count
    folds: Indices
    extent: Array  # (2, n): the least and the greatest point of the whole table

    @classmethod
    def of(cls, rows: Rows, *, open_bounds: bool = True) -> Self:
        """Every method gets the same folds."""
        maps: tuple[ColumnMap, ...] = ()
        points = rows.dequantised
        if open_bounds and np.isfinite(rows.limits).any():
            maps = (_bounds_map(rows),)
            points = maps[0].forward(points)[0]
        weights = _counting(rows.relative_weights.astype(np.float32).astype(np.float64), rows)
        maps += (_robust_scale(points, weights),)
        ends = [
            end(values, axis=0)
            for values in (rows.dequantised, rows.recorded)
            for end in (np.min, np.max)
        ]
        return cls(
            **{field.name: getattr(rows, field.name) for field in fields(Rows)},
            maps=maps,
            points=_snapped(maps[-1].forward(points)[0]),
            weights=weights,
            folds=balanced_folds(rows.blocks, weights, FOLDS, rows.rng(Purpose.FOLDS)),
            extent=np.sort(Chain(maps).forward(np.array(ends))[0], axis=0)[[0, -1]],
        )

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.maps)

    @property
    def units(self) -> Array:
        """The size of one unit of `points` in the user's units, for a column without bounds."""
        scale = self.maps[-1]
        assert isinstance(scale, Scale)
        return scale.scales

    @property
    def steps(self) -> Array:
        """Each column's rounding step in the units of `points`, near its middle."""
        middle = np.median(self.dequantised[:: len(self.points) // 10_000 + 1], axis=0)
        ends = middle + np.array([[-0.5], [0.5]]) * [ties.step for ties in self.ties]
        moved = self.chain.forward(np.clip(ends, *self.limits.T))[0]
        return np.asarray(np.abs(moved[1] - moved[0]))

    @property
    def reached_bounds(self) -> Mask:
        """(n, 2): the lower and upper bounds that the rows come close to."""
        opened = self.maps[-1].inverse(self.extent).T  # standard normal quantiles, where bounded
        return np.asarray(np.isfinite(self.limits) & (opened * [-1, 1] > 2))

    def where(self, keep: Mask | Indices) -> Self:
        return replace(
            super().where(keep),
            points=self.points[keep],
            folds=self.folds[keep],
            weights=_counting(self.weights[keep], self),
        )

    def resampled(self, counts: Array) -> Self:
        weights = self.weights * counts
        return replace(
            super().resampled(counts), weights=weights * (self.weights.sum() / weights.sum())
        )

    def refolded(self, rng: np.random.Generator) -> Self:
        return replace(self, folds=balanced_folds(self.blocks, self.weights, FOLDS, rng))

    def subsample(self, size: int, rng: np.random.Generator) -> Self:
        if len(self.points) <= size:
            return self
        return self.where(np.sort(rng.choice(len(self.points), size, replace=False)))
