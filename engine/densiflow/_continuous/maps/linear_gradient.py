"""The backward kernel of a localized linear map.

With h = f' / r, B = (I + f A)^-1 A, b = B d and q = 1 + h d . b, the log-determinant's gradient is

    h (b + B' d) / q + d (h (trace B - h (B' d) . b / q) + (h' / r) d . b / q)

B is a ratio of two polynomials in f, whose coefficients are found once.
"""

import numpy as np

from densiflow._continuous.maps import profiles
from densiflow._numerics.compile import inline
from densiflow._numerics.gradients import backward_rows
from densiflow._types import Array, Pointer


def records(axes: Array, centres: Array, scales: Array, matrices: Array) -> Array:
    """Of each step: its size, axes, centre and scale; then for each power of f, the coefficient of
    the denominator's next power and the numerator's matrix. By Faddeev and LeVerrier's rule."""
    steps, size = axes.shape
    parts, numerator = [np.full(steps, size), axes, centres, scales], matrices
    for power in range(1, size + 1):
        coefficient = np.trace(numerator, axis1=1, axis2=2) / power
        parts += [coefficient, numerator.reshape(steps, -1)]
        numerator = coefficient[:, None, None] * matrices - matrices @ numerator
    return np.column_stack(parts)


@inline
def _polynomial(p: Pointer, at: int, k: int, f: Array, out: Array, width: int) -> None:
    """Its k coefficients lie a power's record apart."""
    for t in range(width):
        out[t] = 0.0
    for power in range(k - 1, -1, -1):
        coefficient = p[at + power * (k * k + 1)]
        for t in range(width):
            out[t] = out[t] * f[t] + coefficient


def backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient, _, x = backward_rows(tile, n, 28)
    k, work = int(p[2]), x[n + 1 :]
    squared, f, h, g_slope, powers = work[0], work[1], work[3], work[4], 4 + 2 * k
    reciprocal, entry, trace, along, own, cross = (
        work[5],
        work[6],
        work[7],
        work[8],
        work[9],
        work[10],
    )
    d, b, transposed, pulled = work[11:], work[15:], work[19:], work[23:]
    for t in range(width):
        squared[t] = trace[t] = along[t] = own[t] = cross[t] = 0.0
    for a in range(k):
        j, centre = int(p[3 + a]), p[3 + k + a]
        for t in range(width):
            d[a, t] = x[j, t] - centre
            squared[t] += d[a, t] * d[a, t]
        for t in range(width):
            b[a, t] = transposed[a, t] = pulled[a, t] = 0.0
    profiles.slopes(int(p[1]), p[3 + 2 * k], work, width)
    _polynomial(p, powers, k, f, reciprocal, width)
    for t in range(width):
        reciprocal[t] = 1.0 / (1.0 + f[t] * reciprocal[t])
    for a in range(k):
        incoming = gradient[int(p[3 + a])]
        for c in range(k):
            _polynomial(p, powers + 1 + a * k + c, k, f, entry, width)
            plain, is_diagonal = p[powers + 1 + a * k + c], 1.0 * (a == c)
            for t in range(width):
                value = entry[t] * reciprocal[t]
                b[a, t] += value * d[c, t]
                transposed[c, t] += value * d[a, t]
                trace[t] += is_diagonal * value
            for t in range(width):
                pulled[c, t] += plain * incoming[t]
    for a in range(k):
        for t in range(width):
            along[t] += d[a, t] * pulled[a, t]
            own[t] += d[a, t] * b[a, t]
        for t in range(width):
            cross[t] += transposed[a, t] * b[a, t]
    for t in range(width):
        reciprocal[t] = 1.0 / (1.0 + h[t] * own[t])
        h_slope = (g_slope[t] - 3.0 * h[t]) / max(squared[t], 1e-200)
        along[t] = (
            h[t] * (along[t] + trace[t])
            + (h_slope * own[t] - h[t] * h[t] * cross[t]) * reciprocal[t]
        )
    for a in range(k):
        target = gradient[int(p[3 + a])]
        for t in range(width):
            sideways = h[t] * reciprocal[t] * (b[a, t] + transposed[a, t])
            target[t] += f[t] * pulled[a, t] + sideways + along[t] * d[a, t]
