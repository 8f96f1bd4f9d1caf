"""The backward kernel of the Rosenblatt map.

Its log-determinant is log p(x) + |y|^2 / 2 and a constant, and y_j = Phi^-1(F_j) with
F_j = sum_k pi_kj Phi(u_kj). With a = y + the gradient at y, the gradient at x is the sum over k of
whitening_k' c_k, where

    c_ki = a_i pi_ki phi(u_ki) / phi(y_i) - u_ki (pi_kn + sum_{j > i} a_j pi_kj e_kj)
    e_kj = (Phi(u_kj) - Phi(y_j)) / phi(y_j)

and pi_kj is component k's posterior given the coordinates before j.
"""

import numpy as np

from densiflow._continuous.maps.rosenblatt_kernels import row_of, whiten
from densiflow._numerics.compile import inline
from densiflow._numerics.elementary import SQRT_2PI, exp, log, scaled_tail
from densiflow._numerics.gradients import backward_rows
from densiflow._types import Array, Pointer


@inline
def _component(p: Pointer, k: int, x: Array, n: int, u: Array, terms: Array, width: int) -> None:
    """Its whitened coordinates; and in row j of `terms`, its log weight and log-density of the
    coordinates before j."""
    log_weight = p[row_of(n, k, 0) - 2]
    for t in range(width):
        terms[0, t] = log_weight
    for j in range(n):
        whiten(p, row_of(n, k, j), x, j + 1, u[j], width)
        log_diagonal = p[row_of(n, k, j) + 1]
        for t in range(width):
            terms[j + 1, t] = terms[j, t] + log_diagonal - 0.5 * u[j, t] * u[j, t]


@inline
def _evidence(p: Pointer, x: Array, n: int, work: Array, width: int) -> None:
    """The log of the components' summed terms, into the first n + 1 rows of `work`."""
    peak, total, terms, u = work, work[n + 1 :], work[2 * n + 2 :], work[3 * n + 3 :]
    for j in range(n + 1):
        for t in range(width):
            peak[j, t], total[j, t] = -np.inf, 0.0
    for k in range(int(p[0])):
        _component(p, k, x, n, u, terms, width)
        for j in range(n + 1):
            top, running, own = peak[j], total[j], terms[j]
            for t in range(width):
                smaller = exp(-abs(own[t] - top[t]))
                running[t] = running[t] * smaller + 1.0 if own[t] > top[t] else running[t] + smaller
                top[t] = max(own[t], top[t])
    for j in range(n + 1):
        for t in range(width):
            peak[j, t] += log(total[j, t])


def backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient, y, x = backward_rows(tile, n, 6 * n + 6)
    work = x[n + 1 :]
    evidence, a, terms, u = work, work[n + 1 :], work[2 * n + 2 :], work[3 * n + 3 :]
    ratios, later, c, near = work[4 * n + 3 :], work[5 * n + 3], work[5 * n + 4], work[5 * n + 5]
    _evidence(p, x, n, work, width)
    for j in range(n):
        for t in range(width):
            a[j, t], gradient[j, t] = gradient[j, t] + y[j, t], 0.0
            ratios[j, t] = scaled_tail(abs(y[j, t]))
    for k in range(int(p[0])):
        _component(p, k, x, n, u, terms, width)
        for t in range(width):
            later[t] = exp(terms[n, t] - evidence[n, t])
        for j in range(n - 1, -1, -1):
            log_share, own, image, pull, ratio = terms[j], u[j], y[j], a[j], ratios[j]
            for t in range(width):
                log_share[t] -= evidence[j, t]
                near[t] = exp(log_share[t] + 0.5 * (image[t] * image[t] - own[t] * own[t]))
            for t in range(width):
                c[t] = pull[t] * near[t] - own[t] * later[t]
                near[t] *= scaled_tail(abs(own[t]))
            for t in range(width):  # both tails are taken on the side of y, where they are small
                is_across = (own[t] < 0.0) != (image[t] < 0.0)
                whole = exp(log_share[t] + 0.5 * image[t] * image[t])
                gap = exp(log_share[t]) * ratio[t] - (whole - near[t] if is_across else near[t])
                later[t] += pull[t] * (-SQRT_2PI if image[t] < 0.0 else SQRT_2PI) * gap
            for i in range(j + 1):
                entry, target = p[row_of(n, k, j) + 2 + i], gradient[i]
                for t in range(width):
                    target[t] += entry * c[t]
