"""A typed table's joint law, as a distribution."""

from collections.abc import Sequence

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.conditioned import ConditionedTable
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._data.folds import HashedFolds
from densiflow._distribution import Conditioned, Distribution, EncodedPrediction, Given
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask

_NEARLY_EMPTY = 0.95  # of a column, such as one of remarks: its blanks are no gaps


class AutoregressiveDistribution(Distribution):
    def __init__(self, law: JointLaw, schema: Schema, folds: HashedFolds) -> None:
        """The schema gives its refusals their words."""
        self.law, self.dimension = law, law.dimension
        self._conditionals, self._schema = law.conditionals, schema
        self.folds = folds

    def condition(self, given: Given, columns: Sequence[int]) -> Conditioned:
        return ConditionedTable(self.law, self._schema, given, columns)

    def log_widths(self, values: Array) -> Array:
        return joint.log_widths(self._conditionals, values, self._conditionals.order)

    def predict(self, column: int, values: Array, levels: Array) -> EncodedPrediction:
        return joint.predict(self._conditionals, column, values, levels)

    def predict_fitted(
        self, column: int, values: Array, levels: Array, first_row: int
    ) -> EncodedPrediction:
        own_folds = self.folds.of(values, first_row + np.arange(len(values)))
        return joint.predict(self._conditionals, column, values, levels, own_folds)

    def beyond_the_data(self, values: Array) -> Mask:
        low, high = self._conditionals.packed.usual_ranges
        return np.asarray((values < low) | (values > high))

    def impute(self, values: Array, rng: np.random.Generator | None) -> Array:
        if rng is None:
            return joint.guess_unknown(self._conditionals, values)
        return joint.draw_imputation(self._conditionals, values, rng)

    def inapplicable(self, filled: Array, was_blank: Mask) -> Mask:
        is_nearly_empty = self.law.blank_shares >= _NEARLY_EMPTY
        is_skipped = self._conditionals.rule_set.inapplicable(filled, was_blank)
        return np.asarray(is_skipped | (was_blank & is_nearly_empty))

    def to_normal(self, values: Array) -> tuple[Array, Array]:
        """Each column's normal score, given the columns before it in the order. The second array
        is what makes the normal log-density of those the chain's own."""
        moved = joint.to_normal(self._conditionals, values)
        normal_log_density = -0.5 * np.nansum(moved**2 + np.log(2 * np.pi), axis=1)
        return moved, joint.chain_terms(self._conditionals, values).sum(axis=1) - normal_log_density

    def from_normal(self, points: Array) -> Array:
        return joint.from_normal(self._conditionals, points)
