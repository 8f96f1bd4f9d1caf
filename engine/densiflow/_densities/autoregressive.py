"""The density of a learned triangular map: each column given those before it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._densities.base import Density, Section
from densiflow._densities.integration import Integrator
from densiflow._learned import joint
from densiflow._learned.axes import NumberAxis
from densiflow._learned.conditionals import Conditionals
from densiflow._types import Array


@dataclass(frozen=True, eq=False)
class Autoregressive(Density):
    kind = "autoregressive"
    laws: Conditionals

    def check(self) -> None:
        valid = isinstance(self.laws, Conditionals) and len(self.laws.order) == self.laws.dimension
        self.require(
            valid and all(isinstance(a, NumberAxis) for a in self.laws.axes),
            "it needs a law for each number",
        )

    @property
    def dimension(self) -> int:
        return self.laws.dimension

    @property
    def closed_form(self) -> bool:
        return False

    @property
    def integrated(self) -> bool:
        return True

    def log_density(self, points: Array) -> Array:
        values = joint.chain_terms(self.laws, points).sum(axis=1)
        return np.where(np.isfinite(points).all(axis=1) & (values < np.inf), values, -np.inf)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        start = np.full((count, self.dimension), np.nan)
        return joint.sample(self.laws, start, rng, np.zeros(self.dimension, bool))

    @cached_property
    def _integrator(self) -> Integrator:
        return Integrator((self,), np.ones(1))

    def section(self, given: Mapping[int, float], keep: tuple[int, ...]) -> Section:
        return self._integrator.section(given, keep)
