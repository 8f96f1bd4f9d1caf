"""From a network's outputs to a law, and the loss of an outcome under it.

The law is a softmax over points and normal components. A recorded value is an interval, so

    P = weight[its point] + sum_k weight[k] (Phi((high - mean[k]) / scale[k]) - Phi((low - ...)))

and counts, rounding, exact zeros and caps share one mechanism. A category has points alone. This is
the discretised mixture of Salimans and others (2017), "PixelCNN++", with normal components.
"""

import math

import numpy as np

from densiflow._conditionals.networks.layers import Layout
from densiflow._marginals.encoders import COMPONENT_SPACES, Cells
from densiflow._numerics.compile import inline, kernel
from densiflow._numerics.elementary import SQRT_2PI, exp, log, scaled_tail
from densiflow._types import Array, Array32, Indices

_SCALE_RANGE = 12.0  # a component's scale is within e to this power of its baseline's
_STEEPEST = 20.0  # one row's gradient by an output is cut off here


@inline
def normal_mass(a: float, b: float) -> tuple[float, float, float]:
    """Phi(b) - Phi(a), exact in either tail; and the normal density at a and at b."""
    at_a, at_b = exp(-0.5 * a * a), exp(-0.5 * b * b)
    tail_a, tail_b = scaled_tail(abs(a)) * at_a, scaled_tail(abs(b)) * at_b
    mass = 1.0 - tail_a - tail_b if (a < 0) & (b > 0) else abs(tail_a - tail_b)
    return mass, at_a * (1 / SQRT_2PI), at_b * (1 / SQRT_2PI)


@kernel
def mixture(out: Array32, layout: Layout, baseline: Array) -> Array:
    """The outputs as a law, row for row: the chance of a blank, weights, means and scales."""
    choices, size, count = layout.points + layout.components, layout.components, out.shape[1]
    law, peaks, totals = np.empty(out.shape), np.full(count, -np.inf), np.zeros(count)
    for o in range(1, choices + 1):
        for b in range(count):
            peaks[b] = max(peaks[b], out[o, b])
    for o in range(1, choices + 1):
        for b in range(count):
            law[o, b] = exp(out[o, b] - peaks[b])
            totals[b] += law[o, b]
    for b in range(count):
        law[0, b], totals[b] = 1 / (1 + exp(-np.float64(out[0, b]))), 1 / totals[b]
    for o in range(1, choices + 1):
        for b in range(count):
            law[o, b] *= totals[b]
    for k in range(size):
        o, space = 1 + choices + k, COMPONENT_SPACES[k]
        for b in range(count):
            law[o, b] = baseline[0, space, b] + baseline[1, space, b] * out[o, b]
        for b in range(count):
            log_scale = min(max(np.float64(out[o + size, b]), -_SCALE_RANGE), _SCALE_RANGE)
            law[o + size, b] = baseline[1, space, b] * exp(log_scale)
    return law


@inline
def _limited(value: float) -> float:
    """Tiny gradients are dropped too: as denormal numbers they would slow every product."""
    return min(max(value, -_STEEPEST), _STEEPEST) if abs(value) > 1e-10 else 0.0


@kernel
def losses(
    law: Array,
    layout: Layout,
    baseline: Array,
    cells: Cells,
    rows: Indices,
    floors: Array,
    weights: Array,
    blanks: bool,
) -> tuple[Array, Array32]:
    """Each row's -log(P + floor), and the gradient of their weighted sum by the outputs.

    With a floor, a row that the law cannot explain is let go and does not bend it. With `blanks`,
    whether the cell is blank is an outcome too.
    """
    size, count, first = layout.components, len(rows), 1 + layout.points
    totals, low, high = np.empty(count), np.empty((3, count)), np.empty((3, count))
    terms = np.empty((3, size, count))  # weight times: mass, its slope by mean, by log scale
    for b in range(count):
        point = cells.points[rows[b]]
        totals[b] = law[1 + point, b] if point >= 0 else 0.0
        for space in range(3 if size else 0):
            low[space, b], high[space, b] = cells.low[space, rows[b]], cells.high[space, rows[b]]
    for k in range(size):
        o, space = first + k, COMPONENT_SPACES[k]
        chances, means, scales = law[o], law[o + size], law[o + 2 * size]
        lows, highs, units = low[space], high[space], baseline[1, space]
        masses, by_mean, by_scale = terms[0, k], terms[1, k], terms[2, k]
        for b in range(count):
            reciprocal = 1 / scales[b]
            start, end = (lows[b] - means[b]) * reciprocal, (highs[b] - means[b]) * reciprocal
            mass, at_start, at_end = normal_mass(start, end)
            masses[b] = chances[b] * mass
            by_mean[b] = chances[b] * (at_start - at_end) * reciprocal * units[b]
            by_scale[b] = chances[b] * (start * at_start - end * at_end)
        for b in range(count):
            totals[b] += masses[b]
    row_losses, pulls, by_out = np.zeros(count), np.zeros(count), np.zeros(law.shape, np.float32)
    for b in range(count):
        row = rows[b]
        if cells.known[row]:
            row_losses[b], pulls[b] = -log(totals[b] + floors[row]), 1 / (totals[b] + floors[row])
        if blanks:
            row_losses[b] -= math.log((1 - law[0, b] if cells.known[row] else law[0, b]) + 1e-30)
            by_out[0, b] = weights[b] * _limited(law[0, b] - (not cells.known[row]))
    for o in range(1, first):
        for b in range(count):
            by_out[o, b] = weights[b] * _limited(law[o, b] * totals[b] * pulls[b])
    for b in range(count):
        point = cells.points[rows[b]]
        if point >= 0:
            by_out[1 + point, b] -= weights[b] * _limited(law[1 + point, b] * pulls[b])
    for k in range(size):
        o = first + k
        for b in range(count):
            by_out[o, b] = weights[b] * _limited(
                (law[o, b] * totals[b] - terms[0, k, b]) * pulls[b]
            )
        for part in (1, 2):
            for b in range(count):
                by_out[o + part * size, b] = -weights[b] * _limited(terms[part, k, b] * pulls[b])
    return row_losses, by_out
