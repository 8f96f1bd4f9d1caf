"""A typed table's joint law, as a distribution."""

from collections.abc import Sequence

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.conditioned import ConditionedTable
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._distribution import Conditioned, Distribution, EncodedPrediction, Given
from densiflow._schema.schema import Schema
from densiflow._types import Array


class AutoregressiveDistribution(Distribution):
    def __init__(self, law: JointLaw, schema: Schema) -> None:
        """The schema gives its refusals their words."""
        self.law, self.dimension = law, law.dimension
        self._conditionals, self._schema = law.conditionals, schema

    def condition(self, given: Given, columns: Sequence[int]) -> Conditioned:
        return ConditionedTable(self.law, self._schema, given, columns)

    def predict(self, column: int, values: Array, levels: Array) -> EncodedPrediction:
        return joint.predict(self._conditionals, column, values, levels)

    def impute(self, values: Array, rng: np.random.Generator | None) -> Array:
        if rng is None:
            return joint.guess_unknown(self._conditionals, values)
        return joint.draw_unknown(self._conditionals, values, rng)

    def to_normal(self, values: Array) -> tuple[Array, Array]:
        """Each column's normal score, given the columns before it in the order. The second array
        is what makes the normal log-density of those the chain's own."""
        moved = joint.to_normal(self._conditionals, values)
        normal_log_density = -0.5 * np.nansum(moved**2 + np.log(2 * np.pi), axis=1)
        return moved, joint.chain_terms(self._conditionals, values).sum(axis=1) - normal_log_density

    def from_normal(self, points: Array) -> Array:
        return joint.from_normal(self._conditionals, points)
