"""The far quantiles of a flow's columns: exactly for a mixture, or else by importance sampling."""

from collections.abc import Callable

import numpy as np
from scipy import special

from densiflow._continuous.densities.flow import Flow
from densiflow._types import Array

FarQuantiles = Callable[[float, Array], Array]
"""From a start, the values at which the log chance of an upper tail has fallen by given amounts."""
OwnQuantiles = Callable[[int, float], FarQuantiles]
"""Those of a column times a sign."""

_DRAWS = 12_000  # from widened normals, with which the tails are probed
_OUTERMOST = 8  # draws
_STEPS = np.linspace(0, 1, 120) ** 2  # from a start to the furthest reach, closest at first
_REACH = 7.0  # deviations of a component beyond the start


def _of_mixture(weights: Array, means: Array, deviations: Array) -> FarQuantiles:
    def quantiles(start: float, falls: Array) -> Array:
        furthest = (np.maximum(means - start, 0) + _REACH * deviations).max()
        values = start + furthest * _STEPS
        terms = np.log(weights) + special.log_ndtr((means - values[:, None]) / deviations)
        log_tails = np.logaddexp.reduce(terms, axis=1)
        return np.asarray(np.interp(falls, log_tails[0] - log_tails, values))

    return quantiles


def _of_draws(draws: Array, probabilities: Array) -> FarQuantiles:
    """Beyond the outermost few, which say little, it goes on as a normal tail would."""

    def quantiles(start: float, falls: Array) -> Array:
        beyond = np.flatnonzero(draws > start)
        if len(beyond) < 2 * _OUTERMOST:
            return np.full(len(falls), start)
        order = beyond[np.argsort(draws[beyond])]
        tails = np.cumsum(probabilities[order][::-1])[::-1].clip(1e-300, 0.5)
        values, scores = np.r_[start, draws[order]][:-_OUTERMOST], -special.ndtri(tails)
        scores = scores[: len(values)]
        wanted = -special.ndtri(tails[0] * np.exp(-falls))
        slope = values[-1] - np.interp(scores[-1] - 1, scores, values)
        slope /= np.clip(scores[-1] - scores[0], 1e-9, 1)
        return np.asarray(np.interp(wanted, scores, values) + slope * (wanted - scores[-1]).clip(0))

    return quantiles


def far_quantiles(flow: Flow, rng: np.random.Generator) -> OwnQuantiles:
    """The flow has no leading column maps."""
    if flow.gaussians:
        weights, means, roots = flow.gaussians
        deviations = np.linalg.norm(roots, axis=2)
        return lambda j, sign: _of_mixture(weights, sign * means[:, j], deviations[:, j])
    draws, weights = flow.far_sample(_DRAWS, rng)
    return lambda j, sign: _of_draws(sign * draws[:, j], weights / _DRAWS)
