"""Weights the candidates by their held-out likelihood, and drops those that do not pay."""

import numpy as np

from densiflow._methods.auto.candidates import Candidate
from densiflow._types import Array

_PRICE = 0.0008  # nats, for each column, that a member of typical cost must add
_EM_STEPS = 60
_MOST_ROWS = 50_000


def _stack(densities: Array, row_weights: Array, weights: Array, steps: int) -> tuple[Array, float]:
    """EM on the blend's weights. Stopping early keeps them spread where the rows cannot tell."""
    for _ in range(steps):
        weights = weights * (densities @ (row_weights / (weights @ densities)))
    return weights, float(row_weights @ np.log(weights @ densities))


def learned_share(learned: Array, others: Array, row_weights: Array) -> float:
    """The weight of one more member, from its held-out scores and the blend's."""
    both = np.array([learned, others])
    densities = np.exp(np.maximum(both - both.max(axis=0), -300))
    return float(
        _stack(densities, row_weights / row_weights.sum(), np.full(2, 0.5), _EM_STEPS)[0][0]
    )


def blend_weights(candidates: list[Candidate], row_weights: Array, dimension: int) -> Array:
    """A weight for each candidate, 0 for those left out. The first always stays."""
    some = slice(None, None, len(row_weights) // _MOST_ROWS + 1)
    held_out = np.array([candidate.held_out[some] for candidate in candidates])
    densities = np.exp(np.maximum(held_out - held_out.max(axis=0), -300))
    rows, row_weights = row_weights.sum(), row_weights[some] / row_weights[some].sum()
    costs = np.array([candidate.cost for candidate in candidates], dtype=float)
    weights, value = _stack(densities, row_weights, np.full(len(costs), 1 / len(costs)), _EM_STEPS)
    floor = 0.2 / rows
    weights[0] = max(weights[0], floor)
    kept = np.flatnonzero((weights > 0.01 / len(costs)) | (np.arange(len(costs)) == 0))
    weights = weights[kept] / weights[kept].sum()
    while len(kept) > 2:
        weights, value = _stack(densities[kept], row_weights, weights, 2)
        prices = _PRICE * dimension * (0.1 + costs[kept] / (weights @ costs[kept]))
        trials = {}
        for k in np.argsort(weights[1:] / prices[1:])[:3] + 1:
            rest = np.delete(weights, k)
            trials[k] = _stack(densities[np.delete(kept, k)], row_weights, rest / rest.sum(), 6)
        k = max(trials, key=lambda k: trials[k][1] + prices[k])
        if trials[k][1] + prices[k] < value:
            break
        kept, weights = np.delete(kept, k), trials[k][0]
        weights[0] = max(weights[0], floor)
    weights[0] = max(weights[0], floor)
    result = np.zeros(len(candidates))
    result[kept] = weights / weights.sum()
    return result
