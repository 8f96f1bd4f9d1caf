"""A density of a typed table's smooth numbers, blended with the networks' law of them.

On few rows, mixtures and flows learn curved, tightly tied numbers sooner than networks do. Those
columns then lead the order, and the other columns follow from them.
"""

from dataclasses import dataclass, replace

import numpy as np

from densiflow._conditionals.columns import Conditionals
from densiflow._continuous.densities.base import Density
from densiflow._marginals.encoders import ColumnEncoder, NumberEncoder
from densiflow._marginals.intervals import intervals
from densiflow._part import Part
from densiflow._types import Array

_FINE = 0.2  # of a deviation: with a smaller step, the density hardly changes across a cell
_REDRAWS = 20  # of a row that falls outside the usual ranges


def is_smooth(encoder: ColumnEncoder) -> bool:
    if (
        not isinstance(encoder, NumberEncoder)
        or len(encoder.masses)
        or len(encoder.levels)
        or len(encoder.cycles)
    ):
        return False
    return bool(
        encoder.step < _FINE * encoder.spaces.scale and np.abs(encoder.limits).min() >= 1e300
    )


@dataclass(frozen=True, eq=False)
class Smooth(Part):
    kind = "smooth"
    columns: Array
    density: Density
    weight: Array

    def check(self) -> None:
        self.require_shapes(columns="n", weight="1")
        fits = isinstance(self.density, Density) and self.density.dimension == len(self.columns)
        self.require(fits and 0 < self.weight[0] < 1, "it needs a density and a share")

    def check_against(self, conditionals: Conditionals) -> None:
        leading = sorted(conditionals.order[: len(self.columns)]) == self.columns.tolist()
        self.require(
            leading and all(is_smooth(conditionals.encoders[j]) for j in self.indices),
            "its columns must lead",
        )

    @property
    def indices(self) -> list[int]:
        return [int(j) for j in self.columns]

    def _encoders(self, conditionals: Conditionals) -> list[NumberEncoder]:
        return [
            encoder
            for j in self.indices
            if isinstance(encoder := conditionals.encoders[j], NumberEncoder)
        ]

    def _recorded(self, conditionals: Conditionals, values: Array) -> tuple[Array, Array]:
        """The nearest values that can be recorded; and what turns a density of the columns into
        the units of the networks' law."""
        nearest, log_scales = np.empty(values.shape), np.zeros(len(values))
        for k, encoder in enumerate(self._encoders(conditionals)):
            found = intervals(conditionals.packed, self.indices[k], values[:, k])
            nearest[:, k] = found.nearest
            log_scales += found.log_scales + np.log(encoder.step) if encoder.step else 0.0
        return nearest, log_scales

    def log_scales(self, conditionals: Conditionals, values: Array) -> Array:
        return self._recorded(conditionals, values)[1]

    def blended(self, smooth_scores: Array, learned: Array) -> Array:
        return np.asarray(
            np.logaddexp(smooth_scores + np.log(self.weight), learned + np.log1p(-self.weight))
        )

    def weighted(self, smooth_scores: Array, learned: Array, weights: Array) -> "Smooth":
        """By EM on held-out scores. Stopping early keeps it a blend where the rows cannot tell."""
        smooth, scored = self, ~np.isnan(smooth_scores)
        for _ in range(12):
            shares = smooth.weight * np.exp(
                smooth_scores[scored] - smooth.blended(smooth_scores[scored], learned[scored])
            )
            smooth = replace(
                smooth, weight=np.clip([np.average(shares, weights=weights[scored])], 0.02, 0.98)
            )
        return smooth

    def totals(self, smooth_scores: Array, terms: Array) -> Array:
        """The joint log-density, from the networks' terms and its own, which is NaN with blanks."""
        learned, scored = terms[:, self.indices].sum(axis=1), ~np.isnan(smooth_scores)
        learned[scored] = self.blended(smooth_scores[scored], learned[scored])
        return np.asarray(learned + np.delete(terms, self.indices, axis=1).sum(axis=1))

    def log_density(self, conditionals: Conditionals, values: Array) -> Array:
        """Of rows of its columns; NaN for those with blanks."""
        log_density, known = np.full(len(values), np.nan), ~np.isnan(values).any(axis=1)
        nearest, log_scales = self._recorded(conditionals, values[known])
        with np.errstate(divide="ignore"):
            log_density[known] = self.density.log_density(nearest) + log_scales
        return log_density

    def sample(self, conditionals: Conditionals, count: int, rng: np.random.Generator) -> Array:
        """Within the usual ranges. A row that never falls there is left to the networks."""
        encoders, values = self._encoders(conditionals), np.full((count, len(self.columns)), np.nan)
        low, high = np.array([encoder.usual for encoder in encoders]).T
        for _ in range(_REDRAWS):
            if len(waiting := np.flatnonzero(np.isnan(values[:, 0]))):
                drawn = self._recorded(conditionals, self.density.sample(len(waiting), rng))[0]
                usual = ((low <= drawn) & (drawn <= high)).all(axis=1)
                values[waiting[usual]] = drawn[usual]
        return values
