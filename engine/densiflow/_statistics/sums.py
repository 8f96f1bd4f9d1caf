"""The law of a weighted sum of columns, and the mean beyond a quantile."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from densiflow._answers import Answer
from densiflow._distribution import Conditioned, few_draws
from densiflow._statistics.draws import batches
from densiflow._types import Array

_FEW_BEYOND = 30  # draws beyond a quantile
_RAREST = 1e-12  # the chance out to which quantiles are integrated; 1 less it keeps four digits
_NODES = 48  # of that integral


class DrawnSum:
    """Known by so many of its draws."""

    def __init__(
        self, law: Conditioned, columns: Sequence[int], weights: Array, count: int
    ) -> None:
        parts = [batch @ weights for batch in batches(law, columns, count)]
        self._sorted, self._warnings = np.sort(np.concatenate(parts)), law.warnings

    def _answer(self, values: Array, errors: Array, probabilities: Array | None = None) -> Answer:
        warnings = self._warnings
        if probabilities is not None and len(probabilities):
            beyond = len(self._sorted) * np.minimum(probabilities, 1 - probabilities).min()
            warnings += (few_draws(beyond),) if beyond < _FEW_BEYOND else ()
        return Answer(values, errors, "importance-sampling", warnings)

    def cdf(self, values: Array) -> Answer:
        count = len(self._sorted)
        below = self._sorted.searchsorted(values, "right") / count
        return self._answer(below, np.sqrt((below * (1 - below) + 1 / count) / count))

    def _places(self, probabilities: Array) -> np.ndarray:
        return np.clip(probabilities * len(self._sorted), 0, len(self._sorted) - 1).astype(int)

    def quantile(self, probabilities: Array) -> Answer:
        margin = np.sqrt(probabilities * (1 - probabilities) / len(self._sorted))
        low, values, high = (
            self._sorted[self._places(probabilities + k * margin)] for k in (-1, 0, 1)
        )
        return self._answer(values, (high - low) / 2, probabilities)

    def shortfall(self, probabilities: Array) -> Answer:
        values, errors = np.empty((2, len(probabilities)))
        for k, place in enumerate(self._places(probabilities)):
            beyond = self._sorted[: place + 1] if probabilities[k] < 0.5 else self._sorted[place:]
            values[k] = beyond.mean()
            # The quantile's own error adds to the mean's (Manistre and Hancock 2005).
            of_quantile = (1 - len(beyond) / len(self._sorted)) * (
                values[k] - self._sorted[place]
            ) ** 2
            errors[k] = np.sqrt((beyond.var() + of_quantile) / len(beyond))
        return self._answer(values, errors, probabilities)


def shortfall(law: Conditioned, column: int, probabilities: Array, draws: int) -> Answer:
    """Of the law's only column: the integral of its quantiles, if those are exact."""
    quantiles = law.quantile(probabilities)
    if quantiles.standard_error.any():
        return DrawnSum(law, [column], np.ones(1), draws).shortfall(probabilities)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    is_lower = probabilities[:, None] < 0.5
    chances = np.where(is_lower, probabilities[:, None], 1 - probabilities[:, None])
    falls = np.log(np.maximum(chances / _RAREST, 1)) * (nodes + 1) / 2
    further = chances * np.exp(-falls)
    values = law.quantile(np.where(is_lower, further, 1 - further).ravel()).values
    shares = weights * np.exp(-falls)
    return replace(quantiles, values=(values.reshape(falls.shape) * shares).sum(1) / shares.sum(1))
