"""Splines that are the identity between two ends, and pass through given points beyond them."""

from typing import NamedTuple

import numpy as np

from densiflow._continuous.maps.spline import Spline
from densiflow._types import Array

STEEPEST = 1e6  # a spline's slopes must stay well within what it can invert


class Stretch(NamedTuple):
    """One end of a spline, as if it were an upper one. Its slope starts at 1."""

    knots: Array
    slopes: Array


Stretches = dict[tuple[int, float], Stretch]
"""By column and sign: -1 for a lower end, and 1 for an upper."""


def through(knots: Array, images: Array) -> Stretch | None:
    """As far as both go on rising. A knot midway lets each piece rise by just what it should."""
    with np.errstate(all="ignore"):
        secants = np.diff(images) / np.diff(knots)
        is_usable = (np.diff(knots) > 1e-9) & (secants > 1 / STEEPEST) & (secants < STEEPEST)
    if not (count := int(np.logical_and.accumulate(is_usable).sum())):
        return None
    knots, secants = knots[: count + 1], secants[:count]
    at_knots = np.r_[1.0, 2 / (1 / secants[:-1] + 1 / secants[1:]), secants[-1]]
    midway = np.maximum(2 * secants - (at_knots[:-1] + at_knots[1:]) / 2, secants / 4)
    places = np.arange(1, count + 1)
    return Stretch(
        np.insert(knots, places, (knots[:-1] + knots[1:]) / 2), np.insert(at_knots, places, midway)
    )


def _both(low: Stretch | None, high: Stretch | None) -> tuple[Stretch, Stretch]:
    """A missing end is left as it is. So are both, if they leave no room between them."""
    if low and high and -low.knots[0] < high.knots[0]:
        return low, high
    if low and not high:
        return low, Stretch(1 - low.knots[:1], np.ones(1))
    if high and not low:
        return Stretch(1 - high.knots[:1], np.ones(1)), high
    return Stretch(np.ones(1), np.ones(1)), Stretch(np.ones(1), np.ones(1))


def spline_of(stretches: Stretches, n: int) -> Spline:
    knots, slopes, starts = [np.zeros(1)] * n, [np.ones(1)] * n, [0.0] * n
    for j in {j for j, _ in stretches}:
        low, high = _both(stretches.get((j, -1)), stretches.get((j, 1)))
        knots[j] = np.concatenate([-low.knots[::-1], high.knots])
        slopes[j] = np.concatenate([low.slopes[::-1], high.slopes])
        starts[j] = float(-low.knots[0] - np.trapezoid(low.slopes, low.knots))
    return Spline.of_columns(knots, slopes, starts)
