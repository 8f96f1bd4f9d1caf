"""Tapers a joint chain's tails beyond the rows that it was trained on.

Each layer rescales by a network, and where no row has been those scales multiply unchecked. The
likelihood hardly notices a ten-thousandth of the mass, but the column maps then exponentiate it.

So one more bijection goes before the chain. Over the range of the rows, and a margin, it is the
identity. Beyond, it is as steep as it takes for each column's tail to fall at least exponentially,
at a rate set by the outermost rows. A tail that already falls faster is left as it is.
"""

import math

import numpy as np
from scipy import special

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.spline import Spline
from densiflow._continuous.maps.triangular import Triangular
from densiflow._methods.auto.candidates import Candidate, Fold, Folds
from densiflow._types import Array

_DRAWS = 12_000  # from widened normals, with which a chain's tails are probed
_WIDENINGS = np.array([1.2, 1.5, 2.0])  # of the normal draws, so that they reach the far tails
# In units of the outermost rows' mean excess, in which an exponential tail falls by one nat:
_MARGIN = 3.5  # beyond the last row, where new rows still land and the chain should keep its shape
_STEP = 1.0  # the room for each step's fall: about what a normal tail needs that far out
_STEPS, _NATS_PER_STEP = 6, 2.0  # the tail is followed until its mass has fallen 160,000-fold
_STEEPEST = 1e6  # a spline's slopes must stay well within what it can invert


def _far_draws(chain: Chain, rng: np.random.Generator) -> tuple[Array, Array]:
    """Importance samples of the chain's law, and their probabilities, which sum to about 1."""
    n = chain.dimension
    normal = rng.standard_normal((_DRAWS, n)) * np.resize(_WIDENINGS, _DRAWS)[:, None]
    half_squares = (normal**2).sum(axis=1, keepdims=True) / 2
    log_ratios = half_squares * (1 - _WIDENINGS**-2) - n * np.log(_WIDENINGS)
    log_mean_ratio = special.logsumexp(log_ratios, axis=1) - math.log(len(_WIDENINGS))
    return chain.inverse(normal), np.exp(-log_mean_ratio) / _DRAWS


def _upper_side(rows: Array, draws: Array, probabilities: Array) -> tuple[Array, Array]:
    """The knots and slopes of one column's taper, from its start outward."""
    outermost = np.sort(rows)[-math.isqrt(len(rows)) - 2 :]
    mean_excess = max(np.mean(outermost[1:] - outermost[0]), 1e-3 * rows.std(), 1e-9)
    edge, step = outermost[-1] + _MARGIN * mean_excess, _STEP * mean_excess

    order = np.argsort(-draws)
    log_tails = np.log(np.cumsum(probabilities[order]) + 1e-300)
    beyond_edge = max(probabilities[draws > edge].sum(), 1e-300)
    log_levels = math.log(beyond_edge) - _NATS_PER_STEP * np.arange(1, _STEPS + 1)
    quantiles = np.interp(log_levels, log_tails, draws[order])

    # Each stretch between two quantiles must fit into one step.
    stretches = np.diff(quantiles, prepend=edge)
    slopes = np.maximum.accumulate(np.clip(stretches / step, 1, _STEEPEST))
    middles = edge + step * (np.arange(_STEPS) + 0.5)
    return np.r_[edge, middles], np.r_[1, slopes]


def _taper(rows: Array, draws: Array, probabilities: Array) -> Spline:
    knots, slopes, starts = [], [], []
    for column, drawn in zip(rows.T, draws.T, strict=True):
        high_knots, high_slopes = _upper_side(column, drawn, probabilities)
        low_knots, low_slopes = _upper_side(-column, -drawn, probabilities)
        knots.append(np.r_[-low_knots[::-1], high_knots])
        slopes.append(np.r_[low_slopes[::-1], high_slopes])
        starts.append(-low_knots[0] - np.trapezoid(low_slopes, low_knots))
    return Spline(np.array(knots), np.array(slopes), np.array(starts))


def tapered(candidate: Candidate, folds: Folds) -> Candidate:
    """The candidate as it is, unless it has a joint chain."""
    if not any(isinstance(part, Triangular) for part in candidate.flows[0].chain.maps):
        return candidate
    # This ends the leading column maps, behind which integrals need a law of about unit scale.
    identity = Affine(np.zeros(folds.dimension), np.eye(folds.dimension))

    def taper(fold: Fold) -> Flow:
        column_maps, chain = candidate.flows[fold.index].chain.split()
        draws, probabilities = _far_draws(Chain(chain), fold.rng)
        spline = _taper(fold.rows(column_maps), draws, probabilities)
        return Flow.of(*column_maps, identity, spline, *chain)

    return folds.candidate(candidate.label, folds.each(taper), candidate.finish)
