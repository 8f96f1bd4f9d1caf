"""The rows that a method fits: floats, with their weights and folds."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from densiflow._continuous.maps.base import ColumnMap
from densiflow._continuous.maps.bounds import Bounds
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.scale import Scale
from densiflow._data.folds import balanced_folds
from densiflow._data.randomness import Purpose, random_stream
from densiflow._data.stream import Stream
from densiflow._data.ties import Ties
from densiflow._errors import Notice
from densiflow._types import Array, Indices, Mask

FOLDS = 5
_BY_ROW = ("recorded", "dequantised", "relative_weights", "groups", "positions", "labels")


def least_rows(columns: int) -> int:
    return max(10, 2 * columns)


def effective_rows(weights: Array) -> float:
    """Kish's count: how many equally weighted rows carry as much information."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def _bounds_map(rows: "Rows") -> Bounds:
    bounded = np.isfinite(rows.limits)
    scales, insets = np.ones(len(bounded)), np.ones(bounded.shape)
    for j, side in zip(*np.nonzero(bounded), strict=True):
        distances = np.abs(rows.dequantised[:, j] - rows.limits[j, side])
        on_bound = (rows.recorded[:, j] == rows.limits[j, side]) & (distances > 0)
        inside = distances[distances > 0]
        scales[j] = max(np.median(inside) / np.log(2), inside.mean() / 10)
        insets[j, side] = np.median(distances[on_bound]) if on_bound.any() else inside.min() / 2
    insets = np.minimum(insets, np.diff(rows.limits) / 2)
    return Bounds(bounded.astype(float), np.where(bounded, rows.limits, 0.0), scales, insets)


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
class Rows:
    """Settled once, on entry. `standardised` then adds what a method works with."""

    names: tuple[str, ...]
    limits: Array  # (n, 2), infinite where there is no bound
    ties: tuple[Ties, ...]  # of each column, if the fit is untyped
    recorded: Array  # in the user's units
    dequantised: Array  # as recorded, but spread over the intervals that repeated values stand for
    relative_weights: Array  # the user's weights, of which the largest is 1
    groups: Indices  # rows of one group are copies, and must share a fold
    positions: Indices  # where each row stands in the user's table
    labels: Indices  # the index of each row's category
    seed: int
    notices: tuple[Notice, ...]  # what was left out or assumed
    stream: Stream | None = None  # the other rows, if these are a sample of a long table

    maps: tuple[ColumnMap, ...] = ()  # from the user's units to `points`; the last is a `Scale`
    points: Array = field(default_factory=lambda: np.empty(0))
    weights: Array = field(default_factory=lambda: np.empty(0))  # sum to the effective row count
    folds: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    extent: Array = field(default_factory=lambda: np.empty(0))  # (2, n), of the whole table

    def rng(self, purpose: Purpose, member: int = 0) -> np.random.Generator:
        return random_stream(self.seed, purpose, member)

    def standardised(self, *, open_bounds: bool = True) -> "Rows":
        """With bounds opened out, and columns of about unit scale. Every method gets the same
        folds."""
        maps: tuple[ColumnMap, ...] = ()
        points = self.dequantised
        if open_bounds and np.isfinite(self.limits).any():
            maps = (_bounds_map(self),)
            points = maps[0].forward(points)[0]
        maps += (_robust_scale(points),)
        points = _snapped(maps[-1].forward(points)[0])
        ends = [
            f(part, axis=0) for part in (self.dequantised, self.recorded) for f in (np.min, np.max)
        ]
        extent = np.sort(Chain(maps).forward(np.array(ends))[0], axis=0)[[0, -1]]
        weights = _counting(self.relative_weights.astype(np.float32).astype(np.float64))
        folds = balanced_folds(self.groups, weights, FOLDS, self.rng(Purpose.FOLDS))
        return replace(self, maps=maps, points=points, weights=weights, folds=folds, extent=extent)

    @property
    def dimension(self) -> int:
        return len(self.names)

    @property
    def count(self) -> int:
        """With those that are not held."""
        return len(self.recorded) + (self.stream.count if self.stream else 0)

    @cached_property
    def has_copies(self) -> bool:
        return bool(np.bincount(self.groups).max() > 1)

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

    def where(self, keep: Mask | Indices) -> "Rows":
        kept = {name: getattr(self, name)[keep] for name in _BY_ROW}
        if self.maps:
            kept |= {"points": self.points[keep], "folds": self.folds[keep]}
            kept["weights"] = _counting(self.weights[keep])
        return replace(self, **kept)

    def refolded(self, rng: np.random.Generator) -> "Rows":
        return replace(self, folds=balanced_folds(self.groups, self.weights, FOLDS, rng))

    def subsample(self, size: int, rng: np.random.Generator) -> "Rows":
        if len(self.points) <= size:
            return self
        return self.where(np.sort(rng.choice(len(self.points), size, replace=False)))


def _counting(weights: Array) -> Array:
    return np.asarray(weights * (effective_rows(weights) / weights.sum()))
