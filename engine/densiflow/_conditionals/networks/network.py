"""One column's networks: one for each fold, which did not see that fold's rows.

Each is a mixture density network (Bishop, 1994, "Mixture density networks"): from the known cells x
it gives the weights, means and scales of

    p(y | x) = sum_k w_k(x) N(t_k(y); m_k(x), s_k(x)) |t_k'(y)|,

where t_k is one of the encoder's three spaces. It is trained with cells hidden at random, so that
one network serves any set of known cells, as in Uria, Murray and Larochelle (2014), "A deep and
tractable density estimator". `layers.py` has the architecture, and `heads.py` the likelihood.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._conditionals.base import ColumnConditional, LawRequest, mixture_law
from densiflow._conditionals.laws import Law
from densiflow._conditionals.networks.baseline import PREDICTORS, regressions
from densiflow._conditionals.networks.heads import mixture
from densiflow._conditionals.networks.layers import BLOCK, Layout, baseline_at, forward, layers_of
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._marginals.inputs import Inputs
from densiflow._marginals.spaces import SPACES
from densiflow._numerics.compile import kernel
from densiflow._types import Array, Array32, Indices, Mask

_TILE = 128  # rows whose activations stay in the cache
_PADDED = 16  # BLAS treats the last few rows of a product apart, and would round them differently


def layout_of(
    encoders: Sequence[ColumnEncoder], target: int, columns: Indices, width: int
) -> Layout:
    ends = np.cumsum([0, *(encoders[j].slot_count for j in columns)])
    features = 1 + sum(encoders[j].feature_count for j in columns)
    outcome = encoders[target].point_count, encoders[target].component_count
    return Layout(columns, ends[:-1].copy(), int(ends[-1]) + 1, features, width, *outcome)


@kernel
def _laws(
    weights: Array32,
    layout: Layout,
    predictors: Indices,
    tables: Array,
    inputs: Inputs,
    known: Mask,
    folds: Indices,
) -> Array:
    outputs = 1 + layout.points + 3 * layout.components
    parameters = np.empty((len(folds), outputs, len(known)))
    for group in range(len(folds)):
        for fold in range(len(weights)):
            fold_rows, net = np.flatnonzero(folds[group] == fold), layers_of(weights[fold], layout)
            for start in range(0, len(fold_rows), _TILE):
                count = min(_TILE, len(fold_rows) - start)
                rows = np.empty(-(-count // _PADDED) * _PADDED, np.int64)
                seen = np.empty((len(rows), known.shape[1]), np.bool_)
                for b in range(len(rows)):
                    rows[b] = fold_rows[start + min(b, count - 1)]
                    for j in range(known.shape[1]):
                        seen[b, j] = known[rows[b], j]
                baseline = baseline_at(predictors[fold], tables[fold], inputs.places, rows, seen)
                law = mixture(forward(net, layout, inputs, rows, seen)[0], layout, baseline)
                for o in range(outputs):
                    for b in range(count):
                        parameters[group, o, rows[b]] = law[o, b]
    return parameters


@dataclass(frozen=True, eq=False)
class Network(ColumnConditional):
    kind = "network"
    columns: Array  # those that it reads
    width: int
    weights: Array32  # (folds, size)
    predictors: Array  # its baseline; of a category, none
    means: Array
    covariances: Array

    def check(self) -> None:
        self.require(type(self.target) is int and type(self.width) is int, "a size is not whole")
        self.require(self.width > 0 and self.width % BLOCK == 0, "its width is not allowed")
        self.require_shapes(weights="fs")
        self.require(self.columns.ndim == 1 and np.abs(self.weights).max() < 1e4, "invalid weights")
        lead, size = (len(self.weights), SPACES if self.means.size else 0), PREDICTORS + 1
        shapes = self.predictors.shape, self.means.shape, self.covariances.shape
        fits = shapes == ((*lead, PREDICTORS), (*lead, size), (*lead, size, size))
        self.require(fits and np.isfinite(self.baseline[1]).all(), "its baseline is invalid")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        self.require_whole(np.r_[self.target, self.columns], 0, len(encoders) - 1, "columns")
        self.require_whole(self.predictors, -1, len(encoders) - 1, "predictors")
        has_its_baseline = bool(self.means.size) == bool(encoders[self.target].component_count)
        fits = self.weights.shape[1] == self.layout(encoders).size
        self.require(has_its_baseline and fits, "it does not match its columns")

    def layout(self, encoders: Sequence[ColumnEncoder]) -> Layout:
        return layout_of(encoders, self.target, self.columns.astype(np.int64), self.width)

    @cached_property
    def baseline(self) -> tuple[Indices, Array]:
        """Each fold's predictors and regressions."""
        predictors = self.predictors.astype(np.int64)
        if not self.means.size:
            return predictors, np.empty((len(predictors), 0, 0, 0))
        return predictors, np.array(
            list(map(regressions, predictors, self.means, self.covariances))
        )

    @property
    def fold_count(self) -> int:
        return len(self.weights)

    def bound_to(self, encoders: Sequence[ColumnEncoder]) -> Callable[[LawRequest], Law]:
        layout, encoder = self.layout(encoders), encoders[self.target]

        def law(request: LawRequest) -> Law:
            inputs, known = request.rows.inputs, request.known
            parameters = _laws(self.weights, layout, *self.baseline, inputs, known, request.folds)
            if not request.is_chained:  # with nothing to go by, the encoder knows the law best
                is_alone = ~known[:, layout.columns].any(axis=1)
                parameters[:, 1:, is_alone] = encoder.marginal[:, None]
            return mixture_law(encoder, parameters, request.allowed)

        return law
