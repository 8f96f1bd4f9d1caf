"""The density of a chain that carries the data onto N(0, I)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._continuous.densities.base import ConditionalDensity, Density
from densiflow._continuous.densities.gaussian_conditional import GaussianConditional
from densiflow._continuous.densities.integration import Integrator
from densiflow._continuous.densities.warped import ColumnMaps
from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._numerics.compile import TILE, TileKernel, view
from densiflow._numerics.elementary import LOG_2PI
from densiflow._numerics.gradients import GradientProgram, Path, backward_rows
from densiflow._numerics.tiles import Operation, Program
from densiflow._types import Array, Pointer

_LONGEST_TAPE = 300_000  # inputs that a gradient keeps, at a kilobyte each
_WIDENINGS = np.array([1.1, 1.5, 2.4])  # of the normal draws, so that they reach the far tails


def _normal(_p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 1, TILE))
    for j in range(n):
        for t in range(width):
            x[n, t] -= 0.5 * (x[j, t] * x[j, t] + LOG_2PI)


def _normal_gradient(_p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient, _, x = backward_rows(tile, n, 0)
    for j in range(n):
        for t in range(width):
            x[n, t] -= 0.5 * (x[j, t] * x[j, t] + LOG_2PI)
            gradient[j, t] = -x[j, t]


_NORMAL = Operation(TileKernel(_normal), np.zeros(1))
_NORMAL_GRADIENT = Operation(TileKernel(_normal_gradient), np.zeros(1))


@dataclass(frozen=True, eq=False)
class Flow(Density):
    kind = "flow"
    chain: Chain

    @classmethod
    def of(cls, *maps: Map) -> "Flow":
        return cls(Chain(maps))

    def check(self) -> None:
        self.require(isinstance(self.chain, Chain), "it must hold a chain")

    @property
    def dimension(self) -> int:
        return self.chain.dimension

    @property
    def best_chain(self) -> Chain:
        return self.chain

    @cached_property
    def program(self) -> Program:
        *earlier, last = self.chain.maps
        if isinstance(last, Rosenblatt):
            steps = [step for part in earlier for step in part.operations()]
            return Program(self.dimension, [], [[*steps, last.density_operation()]], [0.0])
        return Program(self.dimension, [], [[*self.chain.operations(), _NORMAL]], [0.0])

    @property
    def has_gradient(self) -> bool:
        return self.chain.steps * self.dimension <= _LONGEST_TAPE

    @cached_property
    def gradient_program(self) -> GradientProgram:
        *earlier, last = self.chain.maps
        if isinstance(last, Rosenblatt):
            steps = [step for part in earlier for step in part.gradient_steps()]
            return GradientProgram([], [Path(0.0, steps, last.gradient_operation())])
        return GradientProgram([], [Path(0.0, self.chain.gradient_steps(), _NORMAL_GRADIENT)])

    def log_density(self, points: Array) -> Array:
        return self.program.log_density(points)

    @cached_property
    def _before_last(self) -> Chain | None:
        return Chain(self.chain.maps[:-1]) if len(self.chain.maps) > 1 else None

    def _from_noise(
        self, noise: Callable[[], Array], count: int, rng: np.random.Generator
    ) -> Array:
        """Samples, if `noise` gives so many standard normal rows."""
        last = self.chain.maps[-1]
        if not isinstance(last, Rosenblatt):
            return self.chain.inverse(noise())
        # Choosing a component is faster than inverting the mixture's map.
        labels = rng.choice(len(last.weights), count, p=last.weights)
        points = last.coloured(noise(), labels)
        return self._before_last.inverse(points) if self._before_last else points

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._from_noise(lambda: rng.standard_normal((count, self.dimension)), count, rng)

    def far_sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        n = self.dimension
        normals = rng.standard_normal((count, n)) * np.resize(_WIDENINGS, count)[:, None]
        half_squares = (normals**2).sum(axis=1, keepdims=True) / 2
        log_ratios = half_squares * (1 - _WIDENINGS**-2) - n * np.log(_WIDENINGS)
        weights = len(_WIDENINGS) * np.exp(-np.logaddexp.reduce(log_ratios, axis=1))
        return self._from_noise(lambda: normals, count, rng), weights

    @cached_property
    def gaussians(self) -> tuple[Array, Array, Array] | None:
        """Weights, means and covariance roots, if what follows the column maps is a mixture."""
        n = self.dimension
        match self.chain.split()[1]:
            case ():
                return np.ones(1), np.zeros((1, n)), np.eye(n)[None]
            case (Affine() as linear,):
                return (
                    np.ones(1),
                    linear.centre[None],
                    np.linalg.inv(linear.matrix[None]).astype(float),
                )
            case (Rosenblatt() as mixture,):
                return (
                    mixture.weights,
                    mixture.means,
                    np.linalg.inv(mixture.whitenings).astype(float),
                )
        return None

    @property
    def closed_form(self) -> bool:
        return self.gaussians is not None

    @property
    def integrated(self) -> bool:
        return not self.closed_form

    @cached_property
    def _column_maps(self) -> ColumnMaps:
        return ColumnMaps(self.chain.split()[0])

    @cached_property
    def _integrator(self) -> Integrator:
        return Integrator((self,), np.ones(1))

    def conditional(self, given: Mapping[int, float], keep: tuple[int, ...]) -> ConditionalDensity:
        if self.gaussians is None:
            return self._integrator.conditional(given, keep)
        weights, means, roots = self.gaussians

        def inner(given: Mapping[int, float], keep: tuple[int, ...]) -> ConditionalDensity:
            return GaussianConditional(weights, means, roots, np.ones(len(weights)), given, keep)

        return self._column_maps.conditional(inner, given, keep)
