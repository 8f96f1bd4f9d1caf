"""exp, log and the normal tail as branch-free polynomials.

A call into the C library stops a loop from vectorising; these do not. Each is accurate to a few
units in the last place.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy import special

from densiflow._numerics.compile import inline
from densiflow._numerics.lanes import (
    Lanes,
    called,
    doubled,
    each,
    larger,
    rough_reciprocal_root,
    spread,
    where,
)

LOG_2PI = math.log(2 * math.pi)
SQRT_2PI = math.sqrt(2 * math.pi)


def _bit_cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda context, value: (target(source), generate))


def _polynomial(_context: Any, x: Any, coefficients: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, packed = arguments
        square = builder.fmul(value, value)
        halves = []
        for parity in (0, 1):  # two independent Horner chains hide each other's latency
            terms = [builder.extract_value(packed, k) for k in range(parity, len(coefficients), 2)]
            if isinstance(value.type, ir.VectorType):
                terms = [spread(builder, term, value.type) for term in terms]
            total = terms.pop()
            while terms:
                total = called(builder, "fmuladd", total, square, terms.pop())
            halves.append(total)
        return called(builder, "fmuladd", halves[1], value, halves[0])

    return x(x, coefficients), generate


_to_bits: Callable[[float], int] = _bit_cast(types.float64, types.int64)
_from_bits: Callable[[int], float] = _bit_cast(types.int64, types.float64)
polynomial: Callable[[float, tuple[float, ...]], float] = intrinsic(_polynomial)

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LN2_HIGH = float(np.float32(math.log(2)))
_LN2_LOW = -1.9046542999577678e-09  # log 2 less _LN2_HIGH
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))


def _tail_coefficients() -> tuple[float, ...]:
    """Interpolate (z + 5) Phi(-z) exp(z^2 / 2), which is smooth in t = (z - 5) / (z + 5)."""

    def scaled(t: Any) -> Any:
        z = 5 * (1 + t) / (1 - t)
        return (z + 5) * special.erfcx(z / math.sqrt(2)) / 2

    series = np.polynomial.chebyshev.chebinterpolate(scaled, 21)
    return tuple(map(float, np.polynomial.chebyshev.cheb2poly(series)))


_TAIL_SERIES = _tail_coefficients()


@inline
def exp(x: float) -> float:
    clipped = min(max(x, -708.0), 709.0)
    shifted = clipped * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    near_one = polynomial(clipped - k * _LN2_HIGH - k * _LN2_LOW, _EXP_SERIES)
    value = _from_bits(_to_bits(near_one) + (_to_bits(shifted) << 52))
    return value if x >= -708.0 else 0.0


@inline
def exp_lanes(x: Any) -> Any:
    """For x <= 0. It never falls below 1e-100, so that products of it do not become denormal."""
    clipped = larger(x, each(-230.0))
    shifted = clipped * each(1.4426950408889634) + each(_ROUNDER)
    k = shifted - each(_ROUNDER)
    rest, near_one = clipped - k * each(_LN2_HIGH) - k * each(_LN2_LOW), each(_EXP_SERIES[-1])
    for power in range(len(_EXP_SERIES) - 2, -1, -1):
        near_one = near_one * rest + each(_EXP_SERIES[power])
    return doubled(near_one, shifted)


@inline
def exact_exp_lanes(x: Lanes) -> Lanes:
    """`exp` of each lane, for x <= 709. Where that would be denormal, it is 0."""
    clipped = larger(x, -708.0)
    shifted = clipped * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    near_one = polynomial(clipped - k * _LN2_HIGH - k * _LN2_LOW, _EXP_SERIES)
    return where(x > -708.0, doubled(near_one, shifted), 0.0)


@inline
def reciprocal_root(x: Lanes) -> Lanes:
    """Of positive singles, to their precision. Newton's steps take a fraction of a division's
    time."""
    guess, half = rough_reciprocal_root(x), 0.5 * x
    guess = guess * (1.5 - half * guess * guess)
    guess = guess * (1.5 - half * guess * guess)
    return guess * (1.5 - half * guess * guess)


@inline
def log(x: float) -> float:
    """For positive x. Zero gives about -709, and infinity about 710."""
    bits = _to_bits(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(bits - (exponent << 52))
    k = _from_bits(_ROUNDER_BITS + exponent) - _ROUNDER
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return k * _LN2_HIGH + (s * polynomial(s * s, _ATANH_SERIES) + k * _LN2_LOW)


@inline
def scaled_tail(z: float) -> float:
    """Phi(-z) exp(z^2 / 2) for z >= 0: the normal tail without its underflow."""
    reciprocal = 1.0 / (z + 5.0)
    return polynomial(1.0 - 10.0 * reciprocal, _TAIL_SERIES) * reciprocal


@inline
def log_tail(z: float) -> float:
    """log Phi(-z) for z >= 0."""
    return log(scaled_tail(z)) - 0.5 * z * z


@inline
def _tail_newton(z: float, log_p: float) -> float:
    ratio = scaled_tail(z)
    return z + (log(ratio) - 0.5 * z * z - log_p) * ratio * SQRT_2PI


@inline
def tail_quantile(log_p: float) -> float:
    """The z >= 0 with log Phi(-z) = log_p, for log_p <= log(1/2)."""
    t = math.sqrt(-2.0 * log_p)
    # Abramowitz and Stegun 26.2.23 is within 5e-4, and each Newton step squares the error.
    above = polynomial(t, (2.515517, 0.802853, 0.010328))
    z = t - above / polynomial(t, (1.0, 1.432788, 0.189269, 0.001308))
    return _tail_newton(_tail_newton(z, log_p), log_p)


@inline
def bracketed_newton(x: float, miss: float, slope: float, low: float, high: float) -> float:
    """The next guess at an increasing function's root: Newton's if inside the bracket."""
    guess = x - miss / slope
    return guess if low <= guess <= high else 0.5 * (low + high)
