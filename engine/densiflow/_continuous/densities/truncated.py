"""Untyped conditions that are ranges."""

from collections.abc import Mapping

import numpy as np

from densiflow._continuous.densities.base import ConditionalDensity, Density, Estimate
from densiflow._errors import QueryError
from densiflow._lazy import unshared_property
from densiflow._numerics.watching import in_turn
from densiflow._types import Array

RAREST = 1e-4  # of a range, for rows to be drawn from it by rejection
_POOL = 16_384  # accepted draws, for a sampling error under 1%
_MOST_DRAWS = 20_000_000  # a few seconds of rejection
_BATCH = 500_000  # draws in memory at once
_NODES = 64  # at which the columns that are given ranges are integrated out


class Truncated(ConditionalDensity):
    """A conditional, given also that some columns lie in ranges."""

    def __init__(
        self,
        density: Density,
        given: Mapping[int, float],
        ranges: Mapping[int, tuple[float, float]],
        keep: tuple[int, ...],
    ) -> None:
        self._density, self._given, self._keep, self._ranged = density, given, keep, tuple(ranges)
        self._low, self._high = np.array([*ranges.values()]).T
        self._all = (*keep, *(j for j in ranges if j not in keep))
        self._own = density.conditional(given, self._ranged)
        self.log_evidence, self.effective_draws = self._own.log_evidence, self._own.effective_draws
        if self.log_evidence > -np.inf:
            self._chance = float(self._own.box(self._low, self._high)[0][0])
            if not self._chance >= RAREST:
                raise QueryError(
                    f"The given ranges hold only {max(self._chance, 0):.1g} of the model's "
                    f"probability, and it needs {RAREST:g}. Widen them, give a single value, or "
                    "fit with `types`."
                )

    @unshared_property
    def _joint(self) -> ConditionalDensity:
        return self._density.conditional(self._given, self._all)

    def _inside(self, points: Array) -> np.ndarray:
        ranged = points[:, [self._all.index(j) for j in self._ranged]]
        return np.asarray(((self._low <= ranged) & (ranged <= self._high)).all(axis=1))

    def _draws(self, count: int, rng: np.random.Generator) -> Array:
        parts, missing, budget = [], count, 3 * _MOST_DRAWS
        while missing > 0:
            size = int(min(1.2 * missing / self._chance + 16, _BATCH))
            if count / self._chance > _MOST_DRAWS or (budget := budget - size) < 0:
                raise QueryError(
                    f"The given ranges hold {self._chance:.1g} of the model's probability, which "
                    f"allows {int(_MOST_DRAWS * self._chance):,} rows at a time. Ask for fewer."
                )
            points = self._joint.sample(size, rng)
            parts.append(points[self._inside(points)])
            missing -= len(parts[-1])
        return np.concatenate(parts)[:count]

    @unshared_property
    def _pool(self) -> Array:
        return self._draws(
            int(min(_POOL, 0.1 * _MOST_DRAWS * self._chance)), np.random.default_rng(0)
        )

    def _share(self, shares: Array) -> Estimate:
        return shares, np.sqrt((shares * (1 - shares) + 1 / len(self._pool)) / len(self._pool))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._draws(count, rng)[:, : len(self._keep)]

    @unshared_property
    def _sorted(self) -> Array:
        return np.sort(self._pool[:, 0])

    def cdf(self, values: Array) -> Estimate:
        steps = (np.arange(len(self._sorted)) + 0.5) / len(self._sorted)
        return self._share(np.interp(values, self._sorted, steps, 0, 1))

    def box(self, low: Array, high: Array) -> Estimate:
        kept = self._pool[:, : len(self._keep)]
        return self._share(np.array([((low <= kept) & (kept <= high)).all(axis=1).mean()]))

    def log_density(self, points: Array, draws: int) -> Estimate:
        """The mean of the conditional density, over values spread evenly through the ranges."""
        if len(self._all) == len(self._keep):
            values, errors = self._joint.log_density(points, draws)
            return np.where(self._inside(points), values - np.log(self._chance), -np.inf), errors
        if len(self._all) != len(self._keep) + len(self._ranged):
            raise QueryError("A density is of all the columns that are given ranges, or of none.")
        ranged = self._pool[np.argsort(self._pool[:, len(self._keep)]), len(self._keep) :]
        nodes = ranged[((np.arange(_NODES) + 0.5) / _NODES * len(ranged)).astype(int)]
        at_nodes = self._own.log_density(nodes, draws)[0]

        def run(k: int) -> Array:
            whole = np.c_[points, np.tile(nodes[k], (len(points), 1))]
            return np.asarray(self._joint.log_density(whole, 16)[0] - at_nodes[k])

        terms = np.array(in_turn(run, range(_NODES)))
        peak = np.maximum(terms.max(axis=0), -1e300)
        heights = np.exp(terms - peak)
        mean = heights.mean(axis=0)
        error = np.sqrt((np.diff(heights, axis=0) ** 2).sum(axis=0) / 2) / _NODES
        return peak + np.log(mean), error / np.maximum(mean, 1e-300) + len(self._pool) ** -0.5
