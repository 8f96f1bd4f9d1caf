"""Weights the candidates by their held-out likelihood, and drops those that do not pay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiflow._methods.auto.candidates import Candidate, Folds
from densiflow._types import Array

_PRICE = 0.0008  # nats, for each column, that a member of typical cost must add
_EM_STEPS = 60  # for the weights, which are few and settle quickly
_MOST_ROWS = 50_000  # enough to settle a few weights
_EVIDENCE = 3.0  # nats over all the rows; by chance alone, a member gains this once in a hundred
TOKEN_WEIGHT = 1e-6  # it keeps far points possible, and next to no sample comes from it


class Member(NamedTuple):
    weight: float
    candidate: Candidate


def stack(densities: Array, row_weights: Array, weights: Array, steps: int) -> tuple[Array, float]:
    """EM on the blend's weights. Stopping early keeps them spread where the rows cannot tell."""
    for _ in range(steps):
        weights = weights * (densities @ (row_weights / (weights @ densities)))
    return weights, float(row_weights @ np.log(weights @ densities))


def learned_share(learned: Array, others: Array, row_weights: Array) -> float:
    """The weight of one more member, from its held-out scores and the blend's."""
    both = np.array([learned, others])
    densities = np.exp(np.maximum(both - both.max(axis=0), -300))
    return float(
        stack(densities, row_weights / row_weights.sum(), np.full(2, 0.5), _EM_STEPS)[0][0]
    )


def _stacked(densities: Array, row_weights: Array) -> tuple[Array, float]:
    return stack(densities, row_weights, np.full(len(densities), 1 / len(densities)), _EM_STEPS)


def _heavy_tails_show(densities: Array, row_weights: Array, rows: float) -> bool:
    """Whether the first member explains the rows better than the others can, beyond chance."""
    others, value = _stacked(densities[1:], row_weights)
    both = np.array([densities[0], others @ densities[1:]])
    return rows * (_stacked(both, row_weights)[1] - value) > _EVIDENCE


def _pruned(
    densities: Array, row_weights: Array, costs: Array, price: float, least_first: float
) -> Array:
    """The weights of the members that pay. The first stays, if `least_first` is above 0."""
    protected = 1 if least_first else 0
    weights = _stacked(densities, row_weights)[0]
    weights[0] = max(weights[0], least_first)
    kept = np.flatnonzero((weights > 0.01 / len(costs)) | (np.arange(len(costs)) < protected))
    weights = weights[kept] / weights[kept].sum()
    while len(kept) > 1 + protected:
        weights, value = stack(densities[kept], row_weights, weights, 2)
        prices = price * (0.1 + costs[kept] / (weights @ costs[kept]))
        trials = {}
        for k in np.argsort((weights / prices)[protected:])[:3] + protected:
            rest = np.delete(weights, k)
            trials[k] = stack(densities[np.delete(kept, k)], row_weights, rest / rest.sum(), 6)
        k = max(trials, key=lambda k: trials[k][1] + prices[k])
        if trials[k][1] + prices[k] < value:
            break
        kept, weights = np.delete(kept, k), trials[k][0]
        weights[0] = max(weights[0], least_first)
    weights[0] = max(weights[0], least_first)
    result = np.zeros(len(costs))
    result[kept] = weights / weights.sum()
    return result


def blend_weights(candidates: list[Candidate], row_weights: Array, dimension: int) -> Array:
    """A weight for each candidate, 0 for those left out.

    The first has heavy tails, and always stays. It would also earn weight as a mere wider Gaussian,
    and then draw samples that no light-tailed table has, so it gets a token unless the tails show.
    """
    some = slice(None, None, len(row_weights) // _MOST_ROWS + 1)
    held_out = np.array([candidate.held_out[some] for candidate in candidates])
    densities = np.exp(np.maximum(held_out - held_out.max(axis=0), -300))
    rows, row_weights = row_weights.sum(), row_weights[some] / row_weights[some].sum()
    costs = np.array([candidate.cost for candidate in candidates], dtype=float)
    price = _PRICE * dimension
    if len(candidates) == 1 or _heavy_tails_show(densities, row_weights, rows):
        return _pruned(densities, row_weights, costs, price, least_first=0.2 / rows)
    others = _pruned(densities[1:], row_weights, costs[1:], price, least_first=0.0)
    return np.append(TOKEN_WEIGHT, (1 - TOKEN_WEIGHT) * others)


def blend(candidates: list[Candidate], folds: Folds) -> list[Member]:
    weights = blend_weights(candidates, folds.weights, folds.dimension)
    return [Member(float(w), c) for w, c in zip(weights, candidates, strict=True) if w]


def held_out_of(members: Sequence[Member]) -> Array:
    return np.asarray(np.logaddexp.reduce([np.log(w) + c.held_out for w, c in members]))
