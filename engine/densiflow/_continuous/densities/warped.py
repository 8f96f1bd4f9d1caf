"""A density behind column maps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from densiflow._continuous.densities.base import ConditionalDensity, Density, Estimate
from densiflow._continuous.maps.base import FAR, ColumnMap
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.scale import Scale
from densiflow._numerics.gradients import GradientProgram
from densiflow._numerics.tiles import Program
from densiflow._types import Array


class _Through:
    """Carries a gradient back through column maps."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._program = chain, GradientProgram(chain.gradient_steps())

    def log_density_and_gradient(
        self, inner: Density | ConditionalDensity, points: Array
    ) -> tuple[Array, Array]:
        moved = self._chain.forward(points)[0]
        inside = (np.abs(moved) < FAR).all(axis=1)
        moved[~inside] = 0.0
        values, gradients = inner.log_density_and_gradient(moved)
        return self._program.pull_back(points, np.where(inside, values, -np.inf), gradients)


class _WarpedConditional(ConditionalDensity):
    def __init__(self, chain: Chain, inner: ConditionalDensity, log_det: float) -> None:
        self._chain, self._inner = chain, inner
        self.log_evidence = inner.log_evidence + log_det
        self.evidence_error = inner.evidence_error
        self.effective_draws = inner.effective_draws

    def _edges(self, points: Array) -> Array:
        for part in self._chain.split()[0]:
            points = part.edges(points)
        return points

    def log_density(self, points: Array, draws: int) -> Estimate:
        moved, log_det = self._chain.forward(points)
        inside = np.isfinite(log_det) & (np.abs(moved) < FAR).all(axis=1)
        values, errors = self._inner.log_density(np.where(inside[:, None], moved, 0.0), draws)
        return np.where(inside, values + log_det, -np.inf), np.where(inside, errors, 0.0)

    @cached_property
    def _through(self) -> _Through:
        return _Through(self._chain)

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        return self._through.log_density_and_gradient(self._inner, points)

    def cdf(self, values: Array) -> Estimate:
        return self._inner.cdf(self._edges(values[:, None])[:, 0])

    def box(self, low: Array, high: Array) -> Estimate:
        low, high = self._edges(np.array([low, high]))
        return self._inner.box(low, high)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._chain.inverse(self._inner.sample(count, rng))


class Impossible(ConditionalDensity):
    """The conditional at given values where the density is zero."""

    log_evidence = -np.inf


class ColumnMaps:
    """Carries a question through column maps, and the answer back."""

    def __init__(self, maps: tuple[ColumnMap, ...]) -> None:
        self._maps = maps
        self.on = lru_cache(16)(lambda columns: Chain(tuple(m.select(columns) for m in maps)))

    def conditional(
        self,
        inner: Callable[[Mapping[int, float], tuple[int, ...]], ConditionalDensity],
        given: Mapping[int, float],
        keep: tuple[int, ...],
    ) -> ConditionalDensity:
        if not self._maps:
            return inner(given, keep)
        log_det = np.zeros(1)
        if given:
            moved, log_det = self.on(tuple(given)).forward(np.array([[*given.values()]]))
            if not (np.isfinite(log_det[0]) and (np.abs(moved) < FAR).all()):
                return Impossible()
            given = dict(zip(given, moved[0], strict=True))
        return _WarpedConditional(self.on(keep), inner(given, keep), log_det[0])


@dataclass(frozen=True, eq=False)
class Warped(Density):
    kind = "warped"
    columns: Chain
    inner: Density

    def check(self) -> None:
        valid = isinstance(self.columns, Chain) and isinstance(self.inner, Density)
        self.require(valid and not self.columns.split()[1], "it needs column maps and a density")
        self.require(self.columns.dimension == self.inner.dimension, "dimensions differ")

    @property
    def dimension(self) -> int:
        return self.columns.dimension

    @cached_property
    def program(self) -> Program | None:
        if (inner := self.inner.program) is None:
            return None
        shared = [*self.columns.operations(), *inner.shared]
        return Program(self.dimension, shared, inner.members, list(inner.log_weights))

    @cached_property
    def gradient_program(self) -> GradientProgram | None:
        if (inner := self.inner.gradient_program) is None:
            return None
        return GradientProgram([*self.columns.gradient_steps(), *inner.shared], inner.paths)

    @cached_property
    def best_chain(self) -> Chain | None:
        inner = self.inner.best_chain
        return inner and Chain(self.columns.maps + inner.maps)

    @property
    def column_maps(self) -> tuple[ColumnMap, ...]:
        return self.columns.split()[0] + self.inner.column_maps

    def terms(self) -> list[tuple[float, Density]]:
        return [(weight, Warped(self.columns, term)) for weight, term in self.inner.terms()]

    @property
    def closed_form(self) -> bool:
        return self.inner.closed_form

    def log_density(self, points: Array) -> Array:
        if self.program:
            return self.program.log_density(points)
        moved, log_det = self.columns.forward(points)
        inside = np.isfinite(log_det) & (np.abs(moved) < FAR).all(axis=1)
        moved[~inside] = 0.0
        return np.where(inside, self.inner.log_density(moved) + log_det, -np.inf)

    @property
    def has_gradient(self) -> bool:
        return self.inner.has_gradient

    @cached_property
    def _through_columns(self) -> _Through:
        return _Through(self.columns)

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        if self.gradient_program:
            return self.gradient_program.log_density_and_gradient(points)
        return self._through_columns.log_density_and_gradient(self.inner, points)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self.columns.inverse(self.inner.sample(count, rng))

    def binned(self, keep: tuple[int, ...], axes: list[Array]) -> tuple[Array, float] | None:
        scale, *others = self.columns.maps
        if others or not isinstance(scale, Scale):  # any other map would make the axes uneven
            return None
        moved = [
            (axis - scale.centres[j]) / scale.scales[j] for j, axis in zip(keep, axes, strict=True)
        ]
        inner_sums = self.inner.binned(keep, moved)
        return inner_sums and (inner_sums[0] / scale.scales[list(keep)].prod(), inner_sums[1])

    @cached_property
    def _column_maps(self) -> ColumnMaps:
        return ColumnMaps(self.columns.split()[0])

    def conditional(self, given: Mapping[int, float], keep: tuple[int, ...]) -> ConditionalDensity:
        return self._column_maps.conditional(self.inner.conditional, given, keep)
