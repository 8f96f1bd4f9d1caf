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

from densiflow._numerics.compile import subroutine
from densiflow._numerics.lanes import element
from densiflow._types import Array

SPACES = 3  # normal scores, the column's own units, and its logarithm
WEEK = 604_800.0
_FAR = 1e12  # places are cut off here, so that their squares stay finite

Places = tuple[float, float, float]
"""One number for each space."""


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


@subroutine
def clipped(x: float, low: float, high: float) -> float:
    x = low if x < low else x
    return high if x > high else x


@subroutine
def count_below(edges: Array, x: float, inclusive: bool) -> int:
    """Of rising edges, of which there is at least one."""
    low, size = 0, len(edges)
    while size > 1:  # no branch depends on x
        half = size >> 1
        edge = element(edges, low + half - 1)
        low += half * ((edge < x) | (inclusive & (edge == x)))
        size -= half
    last: float = element(edges, low)
    return low + ((last < x) | (inclusive & (last == x)))


@subroutine
def _clock(s: Spaces, x: float) -> float:
    bins = len(s.rhythm) - 1
    if bins == 1 or not abs(x) < _FAR:
        return x
    weeks = (x - s.phase) / WEEK
    place = (weeks - math.floor(weeks)) * bins
    k = int(place) - (place >= bins)
    share: float = s.rhythm[k] + (place - k) * (s.rhythm[k + 1] - s.rhythm[k])
    return WEEK * (math.floor(weeks) + share)


@subroutine
def _unclock(s: Spaces, u: float) -> float:
    bins = len(s.rhythm) - 1
    if bins == 1 or not abs(u) < _FAR:
        return u
    weeks = math.floor(u / WEEK)
    share = u / WEEK - weeks
    above = count_below(s.rhythm, share, True)
    k = above + (above == 0) - (above > bins) - 1
    place: float = k + (share - s.rhythm[k]) / (s.rhythm[k + 1] - s.rhythm[k])
    return s.phase + WEEK * (weeks + place / bins)


@subroutine
def _piece(xs: Array, ys: Array, x: float, upper: bool) -> tuple[float, float, int]:
    """A broken line's height and slope at x, and 0; or, if x is beyond it, its height and slope
    at the nearer end, and -1 or 1 for the side."""
    above = count_below(xs, x, upper)
    side = int(above == len(xs)) - int(above == 0)
    k = above - side
    rise, run = element(ys, k) - element(ys, k - 1), element(xs, k) - element(xs, k - 1)
    if side:
        return element(ys, above - (side > 0)), rise / run, side
    return element(ys, k - 1) + rise * ((x - element(xs, k - 1)) / run), rise / run, side


@subroutine
def places_of(s: Spaces, x: float, upper: bool) -> tuple[Places, Places]:
    """Its place and the slope there, in each space. `upper` takes the top of a jump. Beyond the
    knots, the normal score grows as a logarithm."""
    u = _clock(s, x)
    score, slope, side = _piece(s.knots, s.scores, u, upper)
    if side:
        beyond = clipped(slope * abs(u - s.knots[0 if side < 0 else -1]), 0.0, 1e300)
        score += side * math.log1p(beyond)
        slope /= 1 + beyond
    own = clipped((x - s.centre) / s.scale, -_FAR, _FAR)
    bent = clipped((u - s.origin) / s.knee, -1e150, 1e150)
    root = math.sqrt(1 + bent * bent)
    logarithm = (math.copysign(math.log(abs(bent) + root), bent) - s.log_centre) / s.log_scale
    return (score, own, logarithm), (slope, 1 / s.scale, 1 / (root * s.knee * s.log_scale))


@subroutine
def value_at(s: Spaces, space: int, place: float) -> float:
    """The inverse of `places_of`, in one space."""
    if space == 1:
        return s.centre + s.scale * place
    if space == 0:
        u, run, side = _piece(s.scores, s.knots, place, True)
        if side:
            beyond = clipped(abs(place - s.scores[0 if side < 0 else -1]), 0.0, 60.0)
            u += side * math.expm1(beyond) * run
    else:
        bent = clipped(s.log_centre + s.log_scale * place, -300.0, 300.0)
        u = s.origin + s.knee * math.sinh(bent)
    return _unclock(s, u)


def clock(rhythm: Array, phase: float, values: Array) -> Array:
    """`_clock` of many values."""
    if len(rhythm) == 2:
        return values
    weeks, share = np.divmod((values - phase) / WEEK, 1)
    return np.asarray(WEEK * (weeks + np.interp(share, np.linspace(0, 1, len(rhythm)), rhythm)))
