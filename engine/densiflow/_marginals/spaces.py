"""The three increasing maps in which a number's law is a mixture of normals.

    0  its normal score, piecewise linear between knots, which follows any marginal shape
    1  its own units, in which sums and differences are simple
    2  a logarithm (asinh), in which products and ratios are

A point mass is a jump of the normal score, so it is an interval there and a point in the others.
A time first passes through its weekly rhythm: a clock that runs fast when rows are frequent.
"""

import math
from typing import NamedTuple

import numpy as np

from densiflow._numerics.compile import inline, kernel
from densiflow._types import Array, Indices

SPACES = 3  # normal scores, the column's own units, and its logarithm
WEEK = 604_800.0
_FAR = 1e12  # places are cut off here, so that their squares stay finite


class Spaces(NamedTuple):
    knots: Array  # never decreasing; a value that comes twice is a jump
    scores: Array  # increasing
    rhythm: Array  # the clock at even steps through a week, from 0 to 1; two entries if even
    centre: float  # space 1 is (x - centre) / scale
    scale: float
    origin: float  # space 2 is (asinh((x - origin) / knee) - log_centre) / log_scale
    knee: float
    log_centre: float
    log_scale: float
    phase: float  # where a week starts


@inline
def _clock(s: Spaces, x: float) -> float:
    bins = len(s.rhythm) - 1
    if bins == 1 or not abs(x) < _FAR:
        return x
    weeks = (x - s.phase) / WEEK
    place = (weeks - math.floor(weeks)) * bins
    k = min(int(place), bins - 1)
    return float(
        WEEK * (math.floor(weeks) + s.rhythm[k] + (place - k) * (s.rhythm[k + 1] - s.rhythm[k]))
    )


@inline
def _count_below(edges: Array, x: float, inclusive: bool) -> int:
    low, size = 0, len(edges)
    while size > 1:  # no branch depends on x
        half = size // 2
        edge = edges[low + half - 1]
        low += half * ((edge < x) | (inclusive & (edge == x)))
        size -= half
    return int(low + ((edges[low] < x) | (inclusive & (edges[low] == x))))


@inline
def _unclock(s: Spaces, u: float) -> float:
    bins = len(s.rhythm) - 1
    if bins == 1 or not abs(u) < _FAR:
        return u
    weeks = math.floor(u / WEEK)
    share = u / WEEK - weeks
    k = min(max(_count_below(s.rhythm, share, True), 1), bins) - 1
    place = k + (share - s.rhythm[k]) / (s.rhythm[k + 1] - s.rhythm[k])
    return float(s.phase + WEEK * (weeks + place / bins))


@inline
def _along(xs: Array, ys: Array, k: int, x: float) -> float:
    return float(ys[k - 1] + (ys[k] - ys[k - 1]) * ((x - xs[k - 1]) / (xs[k] - xs[k - 1])))


@inline
def _score(s: Spaces, u: float, upper: bool) -> tuple[float, float]:
    """The normal score and its slope. Beyond the knots it grows as a logarithm."""
    count = len(s.knots)
    above = _count_below(s.knots, u, upper)
    k = min(max(above, 1), count - 1)
    slope = (s.scores[k] - s.scores[k - 1]) / (s.knots[k] - s.knots[k - 1])
    if above == k:
        return _along(s.knots, s.scores, k, u), slope
    end = 0 if above == 0 else count - 1
    beyond = min(slope * abs(u - s.knots[end]), 1e300)
    return s.scores[end] + math.copysign(math.log1p(beyond), above - 0.5), slope / (1 + beyond)


@inline
def _unscore(s: Spaces, z: float) -> float:
    count = len(s.knots)
    above = _count_below(s.scores, z, True)
    k = min(max(above, 1), count - 1)
    if above == k:
        return _along(s.scores, s.knots, k, z)
    end = 0 if above == 0 else count - 1
    run = (s.knots[k] - s.knots[k - 1]) / (s.scores[k] - s.scores[k - 1])
    beyond = math.expm1(min(abs(z - s.scores[end]), 60.0))
    return float(s.knots[end] + math.copysign(beyond * run, above - 0.5))


@kernel
def to_spaces(s: Spaces, values: Array, upper: bool) -> tuple[Array, Array]:
    """Each value's place and slope in each space. `upper` takes the top of a jump."""
    places, slopes = np.empty((SPACES, len(values))), np.empty((SPACES, len(values)))
    for i, x in enumerate(values):
        u = _clock(s, x)
        places[0, i], slopes[0, i] = _score(s, u, upper)
        places[1, i], slopes[1, i] = (
            min(max((x - s.centre) / s.scale, -_FAR), _FAR),
            1 / s.scale,
        )
        bent = min(max((u - s.origin) / s.knee, -1e150), 1e150)
        root = math.sqrt(1 + bent * bent)
        places[2, i] = (
            math.copysign(math.log(abs(bent) + root), bent) - s.log_centre
        ) / s.log_scale
        slopes[2, i] = 1 / (root * s.knee * s.log_scale)
    return places, slopes


@kernel
def from_spaces(s: Spaces, spaces: Indices, places: Array) -> Array:
    values = np.empty(len(places))
    for i, place in enumerate(places):
        if spaces[i] == 0:
            values[i] = _unclock(s, _unscore(s, place))
        elif spaces[i] == 1:
            values[i] = s.centre + s.scale * place
        else:
            bent = math.sinh(min(max(s.log_centre + s.log_scale * place, -300.0), 300.0))
            values[i] = _unclock(s, s.origin + s.knee * bent)
    return values


def clock(rhythm: Array, phase: float, values: Array) -> Array:
    """`_clock` of many values."""
    if len(rhythm) == 2:
        return values
    weeks, share = np.divmod((values - phase) / WEEK, 1)
    return np.asarray(WEEK * (weeks + np.interp(share, np.linspace(0, 1, len(rhythm)), rhythm)))
