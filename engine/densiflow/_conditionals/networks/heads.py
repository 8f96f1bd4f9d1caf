"""From a network's outputs to a law, and the loss of an outcome under it. `mixtures.py` has the
likelihood."""

import math
from typing import NamedTuple

from densiflow._conditionals.mixtures import (
    BLANK,
    MEANS,
    REACH,
    SCALES,
    WEIGHTS,
    by_component,
    normal_masses,
)
from densiflow._conditionals.networks.layout import Layout
from densiflow._conditionals.networks.workspace import Workspace
from densiflow._marginals.encoders import COMPONENTS
from densiflow._marginals.spaces import SPACES
from densiflow._numerics.compile import inline, subroutine
from densiflow._numerics.elementary import exact_exp_lanes, exp
from densiflow._numerics.lanes import (
    Lanes,
    element,
    lanes_of,
    larger,
    largest_of,
    load_eight,
    magnitude,
    smaller,
    store,
    total_of,
    where,
)
from densiflow._types import Array, Indices, Mask

_SCALE_RANGE = 12.0  # a component's scale is within e to this power of its baseline's
_STEEPEST = 20.0  # one row's gradient by an output is cut off here
_NEGLIGIBLE = 1e-10  # a smaller gradient is dropped: as a denormal it would slow every product
_LANES = tuple(map(float, range(8)))


class Outcomes(NamedTuple):
    """One column of some rows, as its network learns it."""

    known: Mask
    low: Array  # the interval that each value stands for, in each space
    high: Array
    points: Indices  # the output that holds this very value, or -1
    floors: Array  # added to each chance, so that a row which the law cannot explain is let go
    weights: Array
    folds: Indices
    learns_blanks: bool  # whether a blank is an outcome too


@inline
def _of_row(by_space: Array, row: int) -> Lanes:
    at = row * SPACES
    return by_component(
        (element(by_space, at), element(by_space, at + 1), element(by_space, at + 2))
    )


@inline
def _logits(layout: Layout, work: Workspace, b: int, first: int) -> Lanes:
    """Eight of the points' and the components', with minus infinity beyond the last."""
    is_real = lanes_of(_LANES) < layout.points + layout.components - first
    return where(is_real, load_eight(work.out, b * layout.padded + 1 + first), -math.inf)


@subroutine
def write_law(layout: Layout, work: Workspace, b: int, law: Array) -> None:
    """Of the tile's row b. Means and scales are measured from the baseline."""
    choices, peaks = layout.points + layout.components, _logits(layout, work, b, 0)
    for first in range(8, choices, 8):
        peaks = larger(peaks, _logits(layout, work, b, first))
    peak, totals = largest_of(peaks), 0.0 * lanes_of(_LANES)
    for first in range(0, choices, 8):
        weights = exact_exp_lanes(_logits(layout, work, b, first) - peak)
        store(law, WEIGHTS + first, weights)
        totals += weights
    reciprocal = 1 / total_of(totals)
    for first in range(WEIGHTS, WEIGHTS + choices, 8):
        store(law, first, load_eight(law, first) * reciprocal)
    if layout.components:
        at, units = b * layout.padded + 1 + choices, _of_row(work.deviations, b)
        log_scales = larger(
            smaller(load_eight(work.out, at + COMPONENTS), _SCALE_RANGE), -_SCALE_RANGE
        )
        store(law, MEANS, _of_row(work.centres, b) + units * load_eight(work.out, at))
        store(law, SCALES, units * exact_exp_lanes(log_scales))


@subroutine
def write_blank(layout: Layout, work: Workspace, b: int, law: Array) -> None:
    law[BLANK], law[REACH] = 1 / (1 + exp(-1.0 * work.out[b * layout.padded])), 0.0


@inline
def _limited(gradient: Lanes) -> Lanes:
    kept = larger(smaller(gradient, _STEEPEST), -_STEEPEST)
    return where(magnitude(gradient) > _NEGLIGIBLE, kept, 0.0)


@subroutine
def chance_and_gradient(
    layout: Layout, work: Workspace, b: int, law: Array, outcomes: Outcomes, weight: float
) -> float:
    """The chance of row b's outcome, with its floor. The gradient of -weight log(chance) by the
    outputs goes to `work.by_out`."""
    row, at, by_out = work.rows[b], b * layout.padded + 1, work.by_out
    point, is_known = outcomes.points[row], outcomes.known[row]
    of_point = law[WEIGHTS + point] if point >= 0 else 0.0
    masses = by_mean = by_scale = weights = 0.0 * lanes_of(_LANES)
    if layout.components:
        weights = load_eight(law, WEIGHTS + layout.points)
        means, reciprocals = load_eight(law, MEANS), 1 / load_eight(law, SCALES)
        start = (_of_row(outcomes.low, row) - means) * reciprocals
        end = (_of_row(outcomes.high, row) - means) * reciprocals
        masses, at_start, at_end = normal_masses(start, end)
        masses = weights * masses
        by_mean = weights * (at_end - at_start) * reciprocals * _of_row(work.deviations, b)
        by_scale = weights * (end * at_end - start * at_start)
    total = of_point + total_of(masses)
    chance: float = total + outcomes.floors[row] if is_known else 1.0
    pull = is_known / chance
    for first in range(0, layout.points, 8):
        own = where(magnitude(lanes_of(_LANES) - (point - first)) < 0.5, 1.0 + 0.0 * masses, 0.0)
        store(
            by_out,
            at + first,
            weight * _limited(load_eight(law, WEIGHTS + first) * (total - own) * pull),
        )
    if layout.components:
        at += layout.points
        store(by_out, at, weight * _limited((weights * total - masses) * pull))
        store(by_out, at + COMPONENTS, weight * _limited(by_mean * pull))
        store(by_out, at + 2 * COMPONENTS, weight * _limited(by_scale * pull))
    by_out[b * layout.padded] = 0.0
    if outcomes.learns_blanks:
        write_blank(layout, work, b, law)
        chance *= (1 - law[BLANK] if is_known else law[BLANK]) + 1e-30
        miss = law[BLANK] - (not is_known)
        by_out[b * layout.padded] = weight * miss if abs(miss) > _NEGLIGIBLE else 0.0
    return chance
