"""Widens a number's law where a row shows what no fitted row did, since a network cannot know.

A new label adds the variance that `label_doubts` finds. A number beyond its usual range adds half
the square of what the regression has extrapolated, since the trend is as likely to have stopped as
to have gone on; and a drift of one deviation for each width of that range.
"""

import math

import numpy as np
from scipy import special

from densiflow._conditionals.mixtures import REACH, SCALES, by_component
from densiflow._conditionals.networks.baseline import Baseline, regression_at
from densiflow._conditionals.networks.effects import Spread
from densiflow._conditionals.networks.layout import Layout
from densiflow._conditionals.networks.workspace import Workspace
from densiflow._marginals.encoders import EncoderRecord
from densiflow._marginals.spaces import SPACES, Places, clipped, places_of, value_at
from densiflow._numerics.compile import subroutine
from densiflow._numerics.lanes import load_eight, onward, square_root, store
from densiflow._types import Array

_COVERAGE = 0.95  # the quantile at which a normal law is matched to Student's
_REACH_DEVIATIONS = 4.0  # from the baseline's centre, to the end of the range
_MOST_REACH = 20.0  # widths of its own usual range, for each that an input lies beyond its own
_FARTHEST = 10.0  # widths. Anything farther is no less known


def label_doubts(spread: Spread) -> Array:
    """A new label's effect is one more draw from the law of which k labels are a sample, so it
    follows Student's t. This is the variance that their own spread falls short by."""
    k = max(spread.labels, 2)
    inflation = (1 + 1 / k) * (special.stdtrit(k, _COVERAGE) / special.ndtri(_COVERAGE)) ** 2
    return np.asarray(spread.between * (inflation - (k - 1) / k))


@subroutine
def novelty_of(encoder: EncoderRecord, value: float) -> float:
    """1 for a new label; for a number, the widths of its usual range by which it lies beyond."""
    if not encoder.is_number:
        return 1.0 if value >= len(encoder.slot_of) else 0.0
    if not (value < encoder.usual_low or value > encoder.usual_high):
        return 0.0
    beyond = abs(value - clipped(value, encoder.usual_low, encoder.usual_high))
    return clipped(beyond / (encoder.usual_high - encoder.usual_low), 0.0, _FARTHEST)


@subroutine
def _extrapolated(
    baseline: Baseline, layout: Layout, work: Workspace, b: int, owner: int, space: int, gap: float
) -> float:
    at, change = regression_at(baseline, layout, work, b, space), 0.0
    for p in range(baseline.size):
        if baseline.owners[space * baseline.size + p] == owner:
            change = baseline.regressions[at + p] * gap
    return change


@subroutine
def extrapolation(
    encoder: EncoderRecord,
    value: float,
    baseline: Baseline,
    layout: Layout,
    work: Workspace,
    b: int,
    owner: int,
) -> Places:
    """How far the regression moves in each space, for an input's lying beyond its usual range."""
    edge = places_of(encoder.spaces, clipped(value, encoder.usual_low, encoder.usual_high), True)[0]
    own = places_of(encoder.spaces, value, True)[0]
    return (
        _extrapolated(baseline, layout, work, b, owner, 0, own[0] - edge[0]),
        _extrapolated(baseline, layout, work, b, owner, 1, own[1] - edge[1]),
        _extrapolated(baseline, layout, work, b, owner, 2, own[2] - edge[2]),
    )


@subroutine
def number_doubts(work: Workspace, b: int, moved: Places, widths: float) -> Places:
    """The variance in each space, from all the inputs that lie so many `widths` beyond."""
    deviations = onward(work.deviations, b * SPACES)
    return (
        moved[0] * moved[0] / 2 + widths * deviations[0] * deviations[0],
        moved[1] * moved[1] / 2 + widths * deviations[1] * deviations[1],
        moved[2] * moved[2] / 2 + widths * deviations[2] * deviations[2],
    )


@subroutine
def widen(
    encoder: EncoderRecord, work: Workspace, b: int, variances: Places, novelty: float, law: Array
) -> None:
    """Adds to each component's variance, and lets the law reach beyond the usual range."""
    scales = load_eight(law, SCALES)
    store(law, SCALES, square_root(scales * scales + by_component(variances)))
    beyond, width = 0.0, encoder.usual_high - encoder.usual_low
    for space in range(1, SPACES):  # the normal score says nothing of what lies beyond the rows
        centre, deviation = work.centres[b * SPACES + space], work.deviations[b * SPACES + space]
        margin = _REACH_DEVIATIONS * math.sqrt(deviation * deviation + variances[space])
        for sign in (-1.0, 1.0):
            end = value_at(encoder.spaces, space, centre + sign * margin)
            gap = abs(end - clipped(end, encoder.usual_low, encoder.usual_high))
            beyond = gap if gap > beyond else beyond
    law[REACH] = clipped(beyond / width, 0.0, _MOST_REACH * novelty) if width else 0.0
