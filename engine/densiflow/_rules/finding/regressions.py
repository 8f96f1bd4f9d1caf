"""Sparse regressions that a few wrong rows do not disturb."""

import math
from typing import NamedTuple

import numpy as np

from densiflow._types import Array, Indices, Mask

_MOST_TERMS = 9
_EXHAUSTED = 1e-13  # of a term's variance
_TERM_NATS = 3.0  # that a term must gain, beyond the logarithm of their number
_STARTS = 32  # small random sets of rows, of which some hold no exception
_CORE = 0.3  # of the rows: a relation is fitted to those that it suits best
_INLIER = 12.0  # times the core's largest miss: for rounding errors, about three times the widest
_NEARLY_ONE = 0.15
_SIGNIFICANT = 6.0  # standard errors
_FLOAT_ERROR = 1e-12  # of a standardised column


def pursued(
    cells: Array, targets: Indices, is_allowed: Mask, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """Orthogonal matching pursuit, for all the targets at once: each takes in turn the allowed
    column that explains most of what is left.

    Returns (targets, steps) of chosen columns, with -1 beyond the last that pays; and the share of
    each target's deviation that they leave.
    """
    rows, count = cells.shape
    centred = cells - cells.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    gram, each = centred.T @ centred, np.arange(len(targets))
    shared, variances = gram[targets], np.where(is_allowed, gram.diagonal(), 0.0)
    steps = min(_MOST_TERMS, count - 1, rows // 4)
    chosen, left = np.zeros((len(targets), steps), np.int64), np.ones((len(targets), steps + 1))
    basis = np.zeros((len(targets), steps, count))
    jitter = 1 + 1e-9 * rng.random(count)  # so that each of two equal columns has its turn
    for step in range(steps):
        gains = np.where(variances > 1e3 * _EXHAUSTED, shared**2 / np.maximum(variances, 1e-300), 0)
        chosen[:, step] = best = (gains * jitter).argmax(axis=1)
        gain = gains[each, best]
        new = gram[best] - np.einsum("ts,tsc->tc", basis[each, :step, best], basis[:, :step])
        new *= np.where(gain > 0, np.maximum(variances[each, best], _EXHAUSTED) ** -0.5, 0)[:, None]
        shared, variances = shared - new * new[each, targets][:, None], variances - new**2
        basis[:, step], left[:, step + 1] = new, np.maximum(left[:, step] - gain, _EXHAUSTED)
    sizes = np.arange(steps + 1)
    lengths = (rows / 2 * np.log(left) + sizes * (_TERM_NATS + math.log(count))).argmin(axis=1)
    chosen[sizes[1:] > lengths[:, None]] = -1
    return chosen, np.sqrt(left[each, lengths] * rows / (rows - lengths - 1))


class Fit(NamedTuple):
    terms: Indices  # those that matter
    slopes: Array
    errors: Array  # of the slopes
    inliers: Mask
    deviation: float  # of their residuals


def _least_squares(design: Array, target: Array) -> tuple[Array, np.ndarray]:
    """Along any leading axes. Also the inverse of the Gram matrix."""
    gram = design.mT @ design
    # The ridge grows with the diagonal, or it would be lost beside a wild value.
    ridge = np.maximum(1e-12, 1e-14 * gram) * np.eye(design.shape[-1])
    inverse = np.linalg.inv(gram + ridge)
    slopes = inverse @ (design.mT @ target[..., None])
    residuals = target[..., None] - design @ slopes
    slopes += inverse @ (design.mT @ residuals)  # mends the ridge's bias
    return slopes[..., 0], inverse


def _standardised(cells: Array) -> tuple[Array, Array]:
    centred = cells - np.median(cells, axis=0)
    scales = np.abs(centred).mean(axis=0) + 1e-300
    return centred / scales, scales


def plain_sum(cells: Array, target: Array) -> Fit | None:
    """Of the terms whose slopes are about 1 or -1, if what they leave often has the same value."""
    (design, scales), (scaled, scale) = _standardised(cells), _standardised(target)
    design = np.column_stack([design, np.ones(len(design))])
    misses = np.abs(scaled - design @ _least_squares(design, scaled)[0])
    rows = misses <= np.quantile(misses, 0.9)
    slopes = _least_squares(design[rows], scaled[rows])[0][:-1] * scale / scales
    terms = np.flatnonzero(np.abs(np.abs(slopes) - 1) < _NEARLY_ONE)
    ticks = np.rint((target - cells[:, terms] @ np.sign(slopes[terms])) / (1e-8 * scale))
    values, counts = np.unique(ticks, return_counts=True)
    if not len(terms) or counts.max() < _CORE / 2 * len(ticks):
        return None
    return Fit(
        terms, np.sign(slopes[terms]), np.zeros(len(terms)), ticks == values[counts.argmax()], 0.0
    )


def robust_fit(
    cells: Array, target: Array, most_deviation: float, rng: np.random.Generator
) -> Fit | None:
    """Least trimmed squares from random starts (Rousseeuw and Van Driessen, 2006), on distinct
    whole rows. None if even the core of them deviates by over `most_deviation`."""
    (design, scales), (target, scale) = _standardised(cells), _standardised(target)
    design = np.column_stack([design, np.ones(len(design))])
    core = max(int(_CORE * len(design)), design.shape[1] + 3)
    starts = rng.integers(len(design), size=(_STARTS, design.shape[1] + 1))
    misses = np.abs(target[:, None] - design @ _least_squares(design[starts], target[starts])[0].T)
    misses = misses[:, np.partition(misses, core, axis=0)[core].argmin()]
    for _ in range(2):
        rows = misses.argpartition(core)[: core + 1]
        misses = np.abs(target - design @ _least_squares(design[rows], target[rows])[0])
    if (reach := max(np.partition(misses, core)[core], _FLOAT_ERROR)) * scale > most_deviation:
        return None
    inliers, terms = misses <= _INLIER * reach, np.arange(design.shape[1])
    while len(terms) > 1:
        slopes, inverse = _least_squares(design[inliers][:, terms], target[inliers])
        misses = np.abs(target - design[:, terms] @ slopes)
        deviation = max(math.sqrt(np.mean(misses[inliers] ** 2)), _FLOAT_ERROR)
        errors = deviation * np.sqrt(np.abs(inverse.diagonal()[:-1]))
        if (strengths := np.abs(slopes[:-1]) / errors).min() > _SIGNIFICANT:
            units = scale / scales[terms[:-1]]
            return Fit(
                terms[:-1], slopes[:-1] * units, errors * units, inliers, deviation * float(scale)
            )
        terms = np.delete(terms, strengths.argmin())
    return None
