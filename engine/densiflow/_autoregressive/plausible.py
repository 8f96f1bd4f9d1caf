"""A law that another sample of the same population might have given.

Imputations are pooled by Rubin's rules, which need them to differ by the model's own error too.
Each fold's fit leaves some rows out, so the k fits are a grouped jackknife: if they give an
estimate the values e_f, then with standard normal z_f,

    sqrt((k - 1) / k) sum_f z_f (e_f - mean e)

has that estimate's sampling variance. Here the estimate is the normal score of a drawn value.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._conditionals.laws import Laws
from densiflow._marginals.inputs import Inputs
from densiflow._types import Array

_GREATEST_SHIFT = 1.0  # deviations. Folds that differ more do so in one tail, and not throughout
_LEAST_LEVEL = 1e-9


def _normal_scores(levels: Array) -> Array:
    return np.asarray(special.ndtri(np.clip(levels, _LEAST_LEVEL, 1 - _LEAST_LEVEL)))


def _step(laws: Laws, values: Array) -> tuple[Array, Array]:
    """The probability below each value, and that of the value itself."""
    below = laws.below(values, inclusive=False)
    return below, laws.below(values, inclusive=True) - below


class PlausibleLaw(NamedTuple):
    conditionals: Conditionals
    fold_weights: Array  # which add up to zero

    @classmethod
    def drawn(cls, conditionals: Conditionals, rng: np.random.Generator) -> "PlausibleLaw":
        normals = rng.standard_normal(conditionals.folds)
        return cls(conditionals, (normals - normals.mean()) * math.sqrt(1 - 1 / len(normals)))

    def draw(self, rows: Inputs, rng: np.random.Generator, cells: Cells) -> Array:
        laws, levels = self.conditionals.laws(rows, cells), rng.random(len(cells.rows))
        values = laws.quantiles(levels[:, None])[:, 0]
        below, own = _step(laws, values)
        places = np.clip((levels - below) / np.maximum(own, _LEAST_LEVEL), 0, 1)  # within the step
        shifts = np.zeros(len(levels))
        for fold, weight in enumerate(self.fold_weights):
            only = Folds(np.full((1, len(rows.values)), fold))
            below, own = _step(self.conditionals.laws(rows, cells, only), values)
            shifts += weight * _normal_scores(below + places * own)
        shifts = np.clip(shifts, -_GREATEST_SHIFT, _GREATEST_SHIFT)
        return laws.quantiles(special.ndtr(_normal_scores(levels) + shifts)[:, None])[:, 0]
