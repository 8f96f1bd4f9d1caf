"""The networks as one member of an untyped model's blend: each number given those before it."""

from dataclasses import dataclass

import numpy as np

from densiflow._autoregressive import joint
from densiflow._conditionals.columns import Conditionals
from densiflow._continuous.densities.integrated import Integrated
from densiflow._marginals.encoders import NumberEncoder
from densiflow._types import Array


@dataclass(frozen=True, eq=False)
class Autoregressive(Integrated):
    kind = "autoregressive"
    laws: Conditionals

    def check(self) -> None:
        valid = isinstance(self.laws, Conditionals) and len(self.laws.order) == self.laws.dimension
        self.require(
            valid and all(isinstance(a, NumberEncoder) for a in self.laws.encoders),
            "it needs a law for each number",
        )

    @property
    def dimension(self) -> int:
        return self.laws.dimension

    def log_density(self, points: Array) -> Array:
        values = joint.chain_terms(self.laws, points).sum(axis=1)
        return np.where(np.isfinite(points).all(axis=1) & (values < np.inf), values, -np.inf)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        start = np.full((count, self.dimension), np.nan)
        return joint.sample(self.laws, start, rng, np.zeros(self.dimension, bool))
