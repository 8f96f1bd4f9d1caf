"""A density of numbers, as a distribution."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from densiflow._continuous.conditioned import ConditionedDensity, Extent
from densiflow._continuous.densities import Density, Flow
from densiflow._continuous.densities.completion import Completer, Completions
from densiflow._continuous.maps.chain import Chain
from densiflow._distribution import Conditioned, Distribution, EncodedPrediction, Given
from densiflow._numerics.choosing import choose
from densiflow._types import Array

Predictor = Callable[[Array, Array], EncodedPrediction]
"""Of one column, from rows and the levels of its quantiles."""


class ContinuousDistribution(Distribution):
    def __init__(
        self, density: Density, extent: Extent, predictors: Mapping[int, Predictor] | None = None
    ) -> None:
        """`predictors` are for columns that a fit has learned better than the density has."""
        self.density, self.extent, self.dimension = density, extent, density.dimension
        self.completer = Completer(density)
        self._predictors = predictors or {}
        self._after = lru_cache(8)(self._of_first_maps)  # a replay asks about each twice

    def condition(self, given: Given, columns: Sequence[int]) -> Conditioned:
        return ConditionedDensity(self.density, self.completer, self.extent, given, columns)

    def predict(self, column: int, values: Array, levels: Array) -> EncodedPrediction:
        if column in self._predictors:
            return self._predictors[column](values, levels)
        others = values.copy()
        others[:, column] = np.nan
        mean, log_evidence = np.empty(len(values)), np.empty(len(values))
        quantiles = np.empty((len(values), len(levels)))

        def keep(some: Completions) -> None:
            mean[some.rows] = (some.shares * some.points[:, :, column]).sum(axis=0)
            quantiles[some.rows] = some.quantiles(column, np.tile(levels, (len(some.rows), 1)))
            log_evidence[some.rows] = 0.0 if some.unknown.all() else some.log_density

        self.completer.each(others, keep)
        has_value, log_density = ~np.isnan(values[:, column]), np.full(len(values), np.nan)
        joint = self.completer.log_density(values[has_value])[0]
        ratios = joint - np.maximum(log_evidence[has_value], -1e300)
        log_density[has_value] = np.where(np.isinf(joint), -np.inf, ratios)
        lacks_several = (np.isnan(others).sum(axis=1) > 1).any()
        method = "importance-sampling" if lacks_several else "quadrature"
        return EncodedPrediction(log_density, method, mean, quantiles)

    def impute(self, values: Array, rng: np.random.Generator | None) -> Array:
        filled = values.copy()
        all_levels = np.full(len(values), 0.5) if rng is None else rng.random(len(values))

        def keep(some: Completions) -> None:
            levels = all_levels[some.rows]
            for j in np.flatnonzero(some.unknown).tolist():
                if rng is None or some.unknown.sum() == 1:
                    filled[some.rows, j] = some.quantiles(j, levels[:, None])[:, 0]
                else:
                    nodes = choose(some.shares.T, levels)
                    filled[some.rows, j] = some.points[nodes, np.arange(len(levels)), j]

        self.completer.each(values, keep)
        return filled

    @cached_property
    def _chain(self) -> Chain:
        """Of a blend, its heaviest member's."""
        assert self.density.best_chain
        return self.density.best_chain

    @property
    def steps(self) -> int | None:
        chain = self.density.best_chain
        return chain.steps if chain else None

    def _of_first_maps(self, steps: int) -> Distribution:
        return ContinuousDistribution(Flow(self._chain.first(steps)), self.extent)

    def after(self, steps: int) -> Distribution:
        return self._after(steps)

    def to_normal(self, values: Array) -> tuple[Array, Array]:
        moved, log_det = self._chain.forward(values)
        outside = ~np.isfinite(log_det)
        moved[outside], log_det[outside] = np.nan, -np.inf
        return moved, log_det

    def from_normal(self, points: Array) -> Array:
        return self._chain.inverse(points)
