"""A recorded number stands for an interval: its step of a lattice, its share of the line between
a few levels, a point mass's jump, or else a sliver about it."""

import math
from typing import NamedTuple

import numpy as np

from densiflow._marginals.encoders import EncoderRecord, Encoders
from densiflow._marginals.spaces import SPACES, Places, clipped, count_below, places_of
from densiflow._numerics.compile import lean_kernel, subroutine
from densiflow._numerics.packed import Packed
from densiflow._types import Array, Indices

ON_STEP = 1e-4  # of a step: nearer than this is a rounding error
_SLIVER = 1e-6  # in normal scores: the interval of a value that is not rounded


class Intervals(NamedTuple):
    """Of many values of one column. A category has only `points`."""

    nearest: Array  # that can be recorded
    low: Array  # (values, SPACES)
    high: Array
    points: Indices  # the output that holds this very value, or -1
    log_scales: Array


@subroutine
def position_in(rising: Array, value: float) -> int:
    """The value's index, or -1."""
    if not len(rising):
        return -1
    k = count_below(rising, value, False)
    return k if k < len(rising) and rising[k] == value else -1


@subroutine
def bin_of(encoder: EncoderRecord, value: float) -> tuple[float, float, float]:
    """The nearest value that can be recorded, and the ends of what that stands for."""
    edges, origin, step = encoder.level_edges, encoder.lattice.origin, encoder.lattice.step
    if len(edges) and edges[0] <= value < edges[-1]:
        k = count_below(edges, value, True) - 1
        return encoder.levels[k], edges[k], edges[k + 1]
    if not step:
        return value, value, value
    nearest = origin + step * clipped(np.floor((value - origin) / step + 0.5), -1e18, 1e18)
    if encoder.rounding:
        nearest = np.rint(nearest * encoder.rounding) / encoder.rounding + 0.0
    low, high = nearest - step / 2, nearest + step / 2
    if len(encoder.stand_ins):
        k = count_below(encoder.stand_ins, low, False)
        if k < len(encoder.stand_ins) and encoder.stand_ins[k] < high:
            nearest = encoder.stand_ins[k]
    return nearest, low, high


@subroutine
def edges_of(encoder: EncoderRecord, low: float, high: float) -> tuple[float, float]:
    """The interval that the recordable values from `low` to `high` stand for."""
    slack = ON_STEP * encoder.lattice.step
    first, below, above = bin_of(encoder, low)
    start = below if first >= low - slack else above
    last, below, above = bin_of(encoder, high)
    return start, above if last <= high + slack else below


@subroutine
def interval_of(encoder: EncoderRecord, value: float) -> tuple[float, float, Places, Places]:
    """The nearest recordable value, its interval's width, and that interval in each space."""
    nearest, below, above = bin_of(encoder, value)
    low, slopes = places_of(encoder.spaces, below, False)
    high = low
    if below < above or len(encoder.masses):
        high = places_of(encoder.spaces, above, True)[0]
    if encoder.lattice.step or high[0] > low[0]:
        return nearest, above - below, low, high
    width = _SLIVER / slopes[0]
    halves = slopes[0] * width / 2, slopes[1] * width / 2, slopes[2] * width / 2
    low = low[0] - halves[0], low[1] - halves[1], low[2] - halves[2]
    high = high[0] + halves[0], high[1] + halves[1], high[2] + halves[2]
    return nearest, width, low, high


@subroutine
def is_recordable(encoder: EncoderRecord, value: float, nearest: float) -> bool:
    return abs(value - nearest) <= ON_STEP * encoder.lattice.step


@subroutine
def log_scale_of(encoder: EncoderRecord, value: float, nearest: float, width: float) -> float:
    """What turns the log-probability of a value's interval into its own log-density, or into its
    own log-probability if the column has a unit or the value is a point mass."""
    is_exact = is_recordable(encoder, value, nearest)
    unit, stray = encoder.lattice.unit, encoder.lattice.stray_share
    if not unit:
        per_width = -math.log(width) if width > 0 else 0.0
        if position_in(encoder.masses, nearest) < 0:
            return per_width
        return 0.0 if is_exact else per_width + math.log(stray)
    units = value - encoder.lattice.origin
    if unit == 1 and not abs(units - np.rint(units)) < 1e-3:
        return -math.inf
    others = np.rint(width / unit) - 1  # values between the usual steps, which share the strays
    if not others > 0:
        return 0.0
    return math.log(1 - stray if is_exact else stray / others)


@lean_kernel
def _intervals(encoders: Packed[EncoderRecord], j: int, values: Array, found: Intervals) -> None:
    encoder = encoders[j]
    for i in range(len(values)):
        value = encoder.usual_low if math.isnan(values[i]) else values[i]
        nearest, width, low, high = interval_of(encoder, value)
        found.nearest[i] = nearest
        found.points[i] = position_in(encoder.points, nearest)
        found.log_scales[i] = log_scale_of(encoder, value, nearest, width)
        for space in range(SPACES):
            found.low[i, space], found.high[i, space] = low[space], high[space]


def intervals(encoders: Encoders, j: int, values: Array) -> Intervals:
    """Those of blanks mean nothing."""
    record, count = encoders.packed[j], len(values)
    if not record.is_number:
        points = np.append(record.slot_of, -1)[np.fmin(values, len(record.slot_of)).astype(int)]
        no_ends = np.empty((0, SPACES))
        return Intervals(values, no_ends, no_ends, points, np.zeros(count))
    low, high = np.empty((2, count, SPACES))
    found = Intervals(np.empty(count), low, high, np.empty(count, np.int64), np.empty(count))
    _intervals(encoders.packed, j, np.array(values, float), found)
    return found
