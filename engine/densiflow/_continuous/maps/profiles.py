"""The radial profiles f(r) of Tabak and Turner (2013, conditional 3.1), and their length scale.

    erf         erf(r / alpha) / r
    algebraic   1 / (alpha + r)
    compact     (1 - r / alpha)^2 / alpha inside alpha, and 0 outside

A distance r becomes r (1 + beta f(r)).
"""

import math
from typing import Literal, get_args

import numpy as np
from scipy import special

from densiflow._numerics.compile import inline, kernel
from densiflow._numerics.elementary import bracketed_newton, exp, polynomial
from densiflow._part import Part
from densiflow._types import Array

Profile = Literal["erf", "algebraic", "compact"]
PROFILES: tuple[Profile, ...] = get_args(Profile)

_ERF_SLOPE = 2 / math.sqrt(math.pi)
_ERF_SERIES = tuple(_ERF_SLOPE * (-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(5))


def _erfc_coefficients() -> tuple[float, ...]:
    """erfc(s) = exp(-s^2) P(1 / (4 + s) - 0.175), fitted for an absolute error of 1e-14.

    A lower degree than `scaled_tail`'s is enough, since the far tail need not be relatively exact.
    """
    s = 3 + 3 * np.cos(np.linspace(0, math.pi, 400))
    fit = np.polynomial.Chebyshev.fit(
        1 / (4 + s) - 0.175, special.erfcx(s), 13, w=np.exp(-s * s / 2)
    )
    return tuple(map(float, fit.convert(kind=np.polynomial.Polynomial).coef))


_ERFC_SERIES = _erfc_coefficients()


def length_scale(share: float, centre: Array) -> float:
    """Equation (2.1): the radius about `centre` that holds this share of a standard normal."""
    n = len(centre)
    log_ball = n / 2 * math.log(math.pi) - math.lgamma(n / 2 + 1)
    exponent = (math.log(share) - log_ball + float(centre @ centre) / 2) / n
    return math.sqrt(2 * math.pi) * math.exp(min(exponent, 20.0))


def peak(profile: str) -> float:
    """alpha f(0), the largest value of alpha f."""
    return _ERF_SLOPE if profile == "erf" else 1.0


def require_invertible(part: Part, profile: str, scales: Array, strengths: Array) -> None:
    part.require(profile in PROFILES, "the profile is unknown")
    part.require((scales > 1e-100).all(), "scales must be positive")
    central = strengths * peak(profile) / scales
    limit = 3 - 1e-6 if profile == "compact" else 1e6
    part.require(((central > 1e-6 - 1) & (central < limit)).all(), "a map is not one-to-one")


def safe_strength(profile: str, scale: float, strength: float) -> float:
    """Keep a step well inside the range where its map is one-to-one."""
    unit = scale / peak(profile)
    return min(max(strength, -0.75 * unit), 2.25 * unit)


@inline
def evaluate(profile: int, alpha: float, squared: Array, f: Array, g: Array, width: int) -> None:
    """From squared distances, f(r) and g(r) = (r f)' = f + r f'."""
    unit = 1.0 / alpha
    if profile == 0:
        for t in range(width):
            s2 = squared[t] * unit * unit
            s, bell = math.sqrt(s2), exp(-s2)
            both = 1.0 / (s * (4.0 + s))  # one division for two reciprocals
            far = (1.0 - bell * polynomial(both * s - 0.175, _ERFC_SERIES)) * both * (4.0 + s)
            f[t] = unit * (far if s2 > 0.005 else polynomial(s2, _ERF_SERIES))
            g[t] = unit * _ERF_SLOPE * bell
    elif profile == 1:
        for t in range(width):
            value = 1.0 / (alpha + math.sqrt(squared[t]))
            f[t], g[t] = value, alpha * value * value
    else:
        for t in range(width):
            rest = max(1.0 - math.sqrt(squared[t]) * unit, 0.0)
            f[t], g[t] = unit * rest * rest, unit * rest * (3.0 * rest - 2.0)


@inline
def slopes(profile: int, alpha: float, work: Array, width: int) -> None:
    """From squared distances in `work[0]`, the next four rows: f, g, f' / r and g' / r."""
    squared, f, g, f_slope, g_slope, unit = work[0], work[1], work[2], work[3], work[4], 1.0 / alpha
    evaluate(profile, alpha, squared, f, g, width)
    for t in range(width):
        f_slope[t] = (g[t] - f[t]) / max(squared[t], 1e-200)
    if profile == 0:
        for t in range(width):
            g_slope[t] = -2.0 * unit * unit * g[t]
    else:
        for t in range(width):
            r = max(math.sqrt(squared[t]), 1e-100)
            compact = unit * unit * (3.0 * r * unit - 2.0) if r < alpha else 0.0
            g_slope[t] = 2.0 * (-g[t] * f[t] if profile == 1 else compact) / r


@kernel
def undo(profile: int, alpha: float, beta: float, work: Array, width: int) -> None:
    """Replace squared distances after the map, in `work[0]`, by the factors that restore them.

    `work` has seven rows.
    """
    squared, f, g, target, r = work[0], work[1], work[2], work[3], work[4]
    low, high = work[5], work[6]
    if profile == 1:  # the positive root of r^2 + (alpha + beta - rho) r - alpha rho
        for t in range(width):
            rho = math.sqrt(squared[t])
            b = alpha + beta - rho
            root = math.sqrt(b * b + 4.0 * alpha * rho)
            squared[t] = 2.0 * alpha / (b + root) if b > 0.0 else 0.5 * (root - b) / rho
        return
    for t in range(width):
        r[t] = target[t] = math.sqrt(squared[t])
        low[t], high[t] = max(r[t] - 1.01 * abs(beta), 0.0), r[t] + 1.01 * abs(beta)
    for _ in range(100):
        evaluate(profile, alpha, squared, f, g, width)
        unsettled = 0
        for t in range(width):
            miss = r[t] * (1.0 + beta * f[t]) - target[t]
            low[t], high[t] = (low[t], r[t]) if miss > 0.0 else (r[t], high[t])
            guess = bracketed_newton(r[t], miss, 1.0 + beta * g[t], low[t], high[t])
            unsettled += abs(guess - r[t]) > 1e-7 * min(alpha, guess) + 1e-15 * guess
            r[t], squared[t] = guess, guess * guess
        if unsettled == 0:
            break
    for t in range(width):
        squared[t] = r[t] / target[t] if 0.0 < target[t] < np.inf else 1.0
