"""A histogram: boxes of uniform density, which may overlap."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._continuous.densities.base import ConditionalDensity, Density, Estimate, exactly
from densiflow._continuous.densities.warped import Impossible
from densiflow._numerics.compile import kernel
from densiflow._numerics.threads import in_chunks
from densiflow._numerics.tiles import kernel_input
from densiflow._types import Array

_FAN_OUT = 16  # boxes under each node of the search tree


@kernel
def _sum_heights(
    lows: Array, highs: Array, skips: Array, heights: Array, points: Array, out: Array
) -> None:
    """Walk a tree stored in preorder; a box that misses the point is skipped with its subtree."""
    for i in range(len(points)):
        node, total = 0, 0.0
        while node < len(skips):
            inside = True
            for j in range(points.shape[1]):
                inside &= lows[node, j] <= points[i, j] < highs[node, j]
            total += heights[node] if inside else 0.0
            node += 1 if inside else int(skips[node])
        out[i] = total


class _BoxConditional(ConditionalDensity):
    def __init__(self, lows: Array, highs: Array, masses: Array, log_evidence: float) -> None:
        self._lows, self._highs, self._masses = lows, highs, masses / masses.sum()
        self.log_evidence = log_evidence

    @cached_property
    def _tree(self) -> tuple[float, Array, Array, Array, Array]:
        """Neighbours in the list are mostly neighbours in space, so runs of them form the tree."""
        count = len(self._masses)
        log_heights = np.log(self._masses) - np.log(self._highs - self._lows).sum(axis=1)
        highs = closed_at_top(self._highs)
        levels = [(np.arange(count), np.ones(count), self._lows, highs)]
        span = _FAN_OUT
        while span < count:
            starts = np.arange(0, count, span)
            extents = np.minimum.reduceat(self._lows, starts), np.maximum.reduceat(highs, starts)
            levels.append((starts, np.full(len(starts), float(span)), *extents))
            span *= _FAN_OUT
        starts, spans, lows, highs = map(np.concatenate, zip(*levels, strict=True))
        order = np.lexsort((-spans, starts))
        skips = np.searchsorted(starts[order], (starts + spans)[order]) - np.arange(len(order))
        heights = np.zeros(len(order))
        heights[:count] = np.exp(log_heights - log_heights.max())
        return log_heights.max(), lows[order], highs[order], skips.astype(float), heights[order]

    def log_density(self, points: Array, draws: int) -> Estimate:
        log_peak, *tree = self._tree
        points, out = kernel_input(points), np.empty(len(points))

        def run(part: slice) -> None:
            _sum_heights(tree[0], tree[1], tree[2], tree[3], points[part], out[part])

        in_chunks(run, len(points), 500 * points.shape[1])
        with np.errstate(divide="ignore"):
            return exactly(np.log(out) + log_peak)

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        return self.log_density(points, 0)[0], np.zeros(points.shape)

    def cdf(self, values: Array) -> Estimate:
        edges, places = np.unique(np.r_[self._lows, self._highs], return_inverse=True)
        heights = self._masses / (self._highs - self._lows)[:, 0]
        density = np.cumsum(np.bincount(places.ravel(), np.r_[heights, -heights]))[:-1]
        below = np.r_[0, np.cumsum(np.maximum(density, 0) * np.diff(edges))]
        return exactly(np.interp(values, edges, below / below[-1]))

    def box(self, low: Array, high: Array) -> Estimate:
        overlaps = np.maximum(np.minimum(high, self._highs) - np.maximum(low, self._lows), 0)
        shares = (overlaps / (self._highs - self._lows)).prod(axis=1)
        return exactly(np.array([self._masses @ shares]))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        labels = rng.choice(len(self._masses), count, p=self._masses)
        return rng.uniform(self._lows[labels], self._highs[labels])


def closed_at_top(highs: Array) -> Array:
    """Boxes exclude their upper faces, except the outermost."""
    return np.where(highs == highs.max(axis=0), np.nextafter(highs, np.inf), highs)


@dataclass(frozen=True, eq=False)
class Boxes(Density):
    kind = "boxes"
    lows: Array
    highs: Array
    masses: Array

    def check(self) -> None:
        self.require_shapes(lows="kn", highs="kn", masses="k")
        self.require_probabilities(self.masses)
        sane = (self.lows < self.highs) & (np.abs([self.lows, self.highs]) < 1e100)
        self.require(sane.all(), "a box is empty or too large")

    @property
    def dimension(self) -> int:
        return int(self.lows.shape[1])

    @cached_property
    def _whole(self) -> ConditionalDensity:
        return _BoxConditional(self.lows, self.highs, self.masses, 0.0)

    def log_density(self, points: Array) -> Array:
        return self._whole.log_density(points, 0)[0]

    @property
    def has_gradient(self) -> bool:
        return True

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        return self.log_density(points), np.zeros(points.shape)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._whole.sample(count, rng)

    def conditional(self, given: Mapping[int, float], keep: tuple[int, ...]) -> ConditionalDensity:
        fixed, values = list(given), np.array([*given.values()])
        lows, highs = self.lows[:, fixed], self.highs[:, fixed]
        hit = ((lows <= values) & (values < closed_at_top(highs))).all(axis=1)
        if not hit.any():
            return Impossible()
        log_masses = np.log(self.masses[hit]) - np.log(highs - lows)[hit].sum(axis=1)
        log_evidence = float(np.logaddexp.reduce(log_masses))
        masses = np.maximum(np.exp(log_masses - log_evidence), 1e-300)
        columns = np.ix_(hit, np.array(keep))
        return _BoxConditional(self.lows[columns], self.highs[columns], masses, log_evidence)
