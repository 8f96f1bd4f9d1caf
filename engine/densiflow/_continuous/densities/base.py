"""What every density offers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.base import ColumnMap
from densiflow._continuous.maps.chain import Chain
from densiflow._numerics.gradients import GradientProgram
from densiflow._numerics.tiles import Program
from densiflow._part import Part
from densiflow._types import Array

Estimate = tuple[Array, Array]
"""Values, and their standard errors: zeros where the values are exact."""


class ConditionalDensity:
    """The law of some columns, given values of others, with the rest integrated out."""

    log_evidence = 0.0  # the marginal log-density of the given values
    evidence_error = 0.0
    effective_draws = np.inf  # how many independent draws the estimates are worth

    def log_density(self, points: Array, draws: int) -> Estimate:
        """`draws` is the number of nodes for each point, where an integral must be estimated."""
        raise NotImplementedError

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        """For one that is in closed form."""
        raise NotImplementedError

    def cdf(self, values: Array) -> Estimate:
        """For a conditional of one column."""
        raise NotImplementedError

    def box(self, low: Array, high: Array) -> Estimate:
        """The probability of one box, as arrays of length 1."""
        raise NotImplementedError

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError


def exactly(values: Array) -> Estimate:
    return values, np.zeros(len(values))


@dataclass(frozen=True, eq=False)
class Density(Part):
    @property
    def program(self) -> Program | None:
        """The whole density as one compiled call, if it is made of maps alone."""
        return None

    @property
    def gradient_program(self) -> GradientProgram | None:
        """The same, with its gradient."""
        return None

    @property
    def best_chain(self) -> Chain | None:
        """A map onto N(0, I), if there is one: for a blend, that of its heaviest member."""
        return None

    @property
    def column_maps(self) -> tuple[ColumnMap, ...]:
        """Maps of single columns, behind which it is of about unit scale."""
        return chain.split()[0] if (chain := self.best_chain) else ()

    def terms(self) -> list[tuple[float, "Density"]]:
        """The weighted densities of which it is the sum."""
        return [(1.0, self)]

    @property
    def closed_form(self) -> bool:
        """Whether `conditional` works without numerical integration."""
        return True

    @property
    def integrated(self) -> bool:
        """Whether its own `conditional` is an `Integrator`'s, which a blend's members can share."""
        return False

    def log_density(self, points: Array) -> Array:
        raise NotImplementedError

    @property
    def has_gradient(self) -> bool:
        return self.program is not None

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        """Only if it `has_gradient`. Outside the support, the gradient means nothing."""
        assert self.gradient_program
        return self.gradient_program.log_density_and_gradient(points)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def far_sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Importance samples that reach further into the tails if they can, and weights whose mean
        is about 1."""
        return self.sample(count, rng), np.ones(count)

    def binned(self, keep: tuple[int, ...], axes: list[Array]) -> tuple[Array, float] | None:
        """A marginal on even axes, and its greatest error as a share of its peak; if it has a way
        that is far quicker than evaluating each cell."""
        return None

    def conditional(self, given: Mapping[int, float], keep: tuple[int, ...]) -> ConditionalDensity:
        raise NotImplementedError
