"""The joint law of a typed table: the chain of conditionals, blended with any smooth density."""

from dataclasses import dataclass

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.smooth import Smooth
from densiflow._conditionals.columns import Conditionals
from densiflow._types import Array, Mask


@dataclass(frozen=True, eq=False)
class JointLaw:
    conditionals: Conditionals
    smooth: Smooth | None
    blank_shares: Array  # of each column in the data

    @property
    def dimension(self) -> int:
        return self.conditionals.dimension

    @property
    def has_blanks(self) -> Mask:
        return self.blank_shares > 0

    def log_density(self, values: Array) -> Array:
        """Of each row's known cells. The chain serves while the unknown ones come last in it."""
        model, unknown = self.conditionals, np.isnan(values)
        if not np.count_nonzero(unknown):
            return self._by_chain(values)
        in_order = unknown[:, model.order]
        gapped = (in_order[:, :-1] & ~in_order[:, 1:]).any(axis=1)
        log_density = np.empty(len(values))
        log_density[gapped] = joint.masked_terms(model, values[gapped])
        log_density[~gapped] = self._by_chain(values[~gapped])
        return log_density

    def _by_chain(self, values: Array) -> Array:
        terms = joint.chain_terms(self.conditionals, values)
        if not self.smooth:
            return np.asarray(terms.sum(axis=1))
        smooth_terms = self.smooth.log_density(self.conditionals, values[:, self.smooth.indices])
        return self.smooth.totals(smooth_terms, terms)

    def sample(self, count: int, rng: np.random.Generator, *, blanks: bool) -> Array:
        start = np.full((count, self.dimension), np.nan)
        if self.smooth:
            rows = np.flatnonzero(rng.random(count) < self.smooth.weight)
            start[rows[:, None], self.smooth.indices] = self.smooth.sample(
                self.conditionals, len(rows), rng
            )
        return joint.sample(self.conditionals, start, rng, self.has_blanks & blanks)
