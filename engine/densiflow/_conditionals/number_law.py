"""The law of a number: points, and normal components in the three spaces, kept to its range."""

import math

import numpy as np
from scipy import special

from densiflow._conditionals.cell_laws import LEAK, CellLaws, with_exceptions
from densiflow._conditionals.mixtures import (
    MEANS,
    REACH,
    SCALES,
    WEIGHTS,
    by_component,
    normal_masses,
)
from densiflow._marginals.encoders import COMPONENT_SPACES, COMPONENTS, EncoderRecord
from densiflow._marginals.intervals import ON_STEP, bin_of, edges_of, position_in
from densiflow._marginals.spaces import Places, clipped, count_below, places_of, value_at
from densiflow._numerics.compile import subroutine
from densiflow._numerics.elementary import tail_quantile
from densiflow._numerics.lanes import Lanes, element, load_eight, onward, store, total_of, where
from densiflow._types import Array

FAR = 1e300  # stands for an open end, since infinities would give NaN
_TINY = 1e-300
_BROAD, _BROAD_SCALE = 1e-12, 1.3  # a last component, so that no interval is impossible
_HALVINGS = 22  # of a quantile's bracket, to under a millionth of it
_INSET = 1e-3  # of a step: how far inside its range a value is kept, so that it rounds inward
MEAN_NODES = special.ndtri((np.arange(12) + 0.5) / 12)
MEAN_NODES /= MEAN_NODES.std()


@subroutine
def normal_below(z: float) -> float:
    return 0.5 * math.erfc(-z * math.sqrt(0.5))


@subroutine
def normal_mass(a: float, b: float) -> float:
    if not a < b:
        return 0.0
    if a > 0:  # the lower tail keeps its precision
        a, b = -b, -a
    return normal_below(b) - normal_below(a)


@subroutine
def _broad_mass(low: Places, high: Places) -> float:
    return normal_mass(low[0] / _BROAD_SCALE, high[0] / _BROAD_SCALE)


@subroutine
def _law_at(laws: CellLaws, i: int, group: int) -> int:
    at: int = group * laws.parameters.shape[1] + laws.cells[i].law_at
    return at


@subroutine
def _component_masses(encoder: EncoderRecord, law: Array, low: Places, high: Places) -> Lanes:
    means, reciprocals = load_eight(law, MEANS), 1 / load_eight(law, SCALES)
    a = (by_component(low) - means) * reciprocals
    b = (by_component(high) - means) * reciprocals
    weights = load_eight(law, WEIGHTS + encoder.point_count)
    return where(b > a, weights * normal_masses(a, b)[0], 0.0)


@subroutine
def _point_mass(encoder: EncoderRecord, law: Array, low: float, high: float) -> float:
    total = 0.0
    for p in range(encoder.point_count):
        total += law[WEIGHTS + p] if low <= encoder.points[p] <= high else 0.0
    return total


@subroutine
def _ends(encoder: EncoderRecord, low: float, high: float) -> tuple[Places, Places]:
    """In each space, what the recordable values from `low` to `high` stand for."""
    start, end = edges_of(encoder, low, high)
    return places_of(encoder.spaces, start, False)[0], places_of(encoder.spaces, end, True)[0]


@subroutine
def _apply_rules(encoder: EncoderRecord, laws: CellLaws, i: int) -> None:
    """Where the rules leave nothing of the usual range, they come first."""
    cell, reach = laws.cells[i], laws.parameters[0, laws.cells[i].law_at + REACH]
    room = reach * (encoder.usual_high - encoder.usual_low) if reach else 0.0
    low, high = encoder.usual_low - room, encoder.usual_high + room
    if room:  # a column keeps its sign
        low = 0.0 if low < 0 <= encoder.usual_low else low
        high = 0.0 if high > 0 >= encoder.usual_high else high
    low, high = low if low > cell.low else cell.low, high if high < cell.high else cell.high
    if not low <= high:
        low, high = cell.low, cell.high
    cell.low = clipped(low, encoder.limit_low, encoder.limit_high)
    cell.high = clipped(high, encoder.limit_low, encoder.limit_high)
    if not math.isnan(cell.exact):
        nearest = bin_of(encoder, cell.exact)[0]
        cell.exact = nearest if abs(nearest - cell.exact) <= cell.slack else cell.exact
    elif cell.is_ruled:
        start, end = edges_of(encoder, cell.low, cell.high)
        if start >= end:
            cell.exact = cell.low if cell.low < cell.high else cell.high
    cell.slack *= 2


@subroutine
def settle(encoder: EncoderRecord, laws: CellLaws, first: int, stop: int) -> None:
    """Finds the range and the totals of each of a run of cells of one column."""
    low, high, start, end, broad = math.nan, math.nan, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0
    for i in range(first, stop):
        _apply_rules(encoder, laws, i)
        cell = laws.cells[i]
        if cell.low != low or cell.high != high:
            low, high = cell.low, cell.high
            start, end = _ends(encoder, low, high)
            broad = _BROAD * _broad_mass(start, end)
        for group in range(len(laws.totals)):
            law = onward(laws.parameters, _law_at(laws, i, group))
            smooth = total_of(_component_masses(encoder, law, start, end)) + broad
            laws.totals[group, i] = _point_mass(encoder, law, low, high) + smooth + _TINY


@subroutine
def is_exact(laws: CellLaws, i: int, value: float) -> bool:
    """Whether it is the one that the rules fix."""
    return bool(abs(value - laws.cells[i].exact) <= laws.cells[i].slack)


@subroutine
def chances(
    encoder: EncoderRecord,
    laws: CellLaws,
    i: int,
    value: float,
    interval: tuple[float, float, Places, Places],
    by_group: Array,
) -> None:
    """Of the value's interval."""
    cell, (nearest, _, low, high) = laws.cells[i], interval
    point, broad = position_in(encoder.points, nearest), _broad_mass(low, high)
    slack = ON_STEP * encoder.lattice.step
    is_inside = cell.low - slack <= nearest <= cell.high + slack
    for group in range(len(laws.totals)):
        law = onward(laws.parameters, _law_at(laws, i, group))
        free = total_of(_component_masses(encoder, law, low, high)) + _BROAD * broad
        free += law[WEIGHTS + point] if point >= 0 else 0.0
        kept = free / laws.totals[group, i] if is_inside else 0.0
        outside = 1 - laws.totals[group, i]
        if not math.isnan(cell.exact):
            kept, outside = 1.0 if is_exact(laws, i, value) else 0.0, 1.0
        kept = with_exceptions(kept, free, outside, cell.exception_share)
        by_group[group] = (1 - LEAK) * kept + LEAK * (free + broad) / 2 + _TINY


@subroutine
def _share_within(
    encoder: EncoderRecord,
    laws: CellLaws,
    i: int,
    values: tuple[float, float],
    start: Places,
    end: Places,
) -> float:
    total, broad = 0.0, _BROAD * _broad_mass(start, end)
    for group in range(len(laws.totals)):
        law = onward(laws.parameters, _law_at(laws, i, group))
        mass = total_of(_component_masses(encoder, law, start, end)) + broad
        total += (mass + _point_mass(encoder, law, values[0], values[1])) / laws.totals[group, i]
    return total / len(laws.totals)


@subroutine
def _overlap(laws: CellLaws, i: int, low: float, high: float) -> tuple[float, float]:
    cell = laws.cells[i]
    return cell.low if low < cell.low else low, cell.high if high > cell.high else high


@subroutine
def between(encoder: EncoderRecord, laws: CellLaws, i: int, low: float, high: float) -> float:
    if not math.isnan(laws.cells[i].exact):
        return 1.0 if low <= laws.cells[i].exact <= high else 0.0
    low, high = _overlap(laws, i, low, high)
    if not low <= high:
        return 0.0
    start, end = _ends(encoder, low, high)
    return clipped(_share_within(encoder, laws, i, (low, high), start, end), 0.0, 1.0)


@subroutine
def _recordable(encoder: EncoderRecord, value: float, low: float, high: float) -> float:
    """The nearest value that can be recorded, kept within the ends."""
    if encoder.lattice.step or len(encoder.levels):
        start, end = edges_of(encoder, low, high)
        inset = _INSET * encoder.lattice.step
        low, high = start + inset, math.nextafter(end - inset, -math.inf)
    return bin_of(encoder, clipped(value, low, high))[0]


@subroutine
def quantile(encoder: EncoderRecord, laws: CellLaws, i: int, level: float) -> float:
    """By bisection on the normal score."""
    cell = laws.cells[i]
    if not math.isnan(cell.exact):
        return float(cell.exact)
    start, end = _ends(encoder, cell.low, cell.high)
    low, high = start[0], end[0]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        value = value_at(encoder.spaces, 0, middle)
        places = places_of(encoder.spaces, value, True)[0]
        if _share_within(encoder, laws, i, (cell.low, value), start, places) < level:
            low = middle
        else:
            high = middle
    least, value = value_at(encoder.spaces, 0, low), value_at(encoder.spaces, 0, high)
    if len(encoder.masses) and not encoder.lattice.step:  # land on one, and not just beside it
        k = count_below(encoder.masses, least, False)
        if k < len(encoder.masses) and encoder.masses[k] <= value:
            value = encoder.masses[k]
    return _recordable(encoder, value, cell.low, cell.high)


@subroutine
def mean(encoder: EncoderRecord, laws: CellLaws, i: int, rough: bool) -> float:
    """By quadrature on each component, with the mass outside the range moved to its ends. A rough
    one takes only each component's median, at a twelfth of the cost."""
    cell, total, nodes = laws.cells[i], 0.0, 1 if rough else len(MEAN_NODES)
    if not math.isnan(cell.exact):
        return float(cell.exact)
    for group in range(len(laws.totals)):
        law = onward(laws.parameters, _law_at(laws, i, group))
        for p in range(encoder.point_count):
            total += law[WEIGHTS + p] * encoder.points[p]
        for k in range(COMPONENTS):
            weight = law[WEIGHTS + encoder.point_count + k] / nodes
            for node in range(nodes):
                place = law[MEANS + k] + (0.0 if rough else MEAN_NODES[node]) * law[SCALES + k]
                value = value_at(encoder.spaces, COMPONENT_SPACES[k], place)
                total += weight * clipped(value, cell.low, cell.high)
    return clipped(total / len(laws.totals), cell.low, cell.high)


@subroutine
def _normal_within(a: float, b: float, uniform: float) -> float:
    sign = -1.0 if a > 0 else 1.0  # the lower tail keeps its precision
    start = normal_below(sign * a)
    level = clipped(start + uniform * (normal_below(sign * b) - start), _TINY, 1 - 1e-16)
    if level > 0.5:
        sign, level = -sign, 1 - level
    return -sign * tail_quantile(math.log(level))


@subroutine
def try_draw(
    encoder: EncoderRecord,
    laws: CellLaws,
    i: int,
    ends: tuple[float, float],
    uniform: float,
    normal: float,
) -> float:
    """From the first group's law as if it had no ends; NaN unless that falls between them. With
    `draw` for those that fail, the law is exactly that of `draw`, which costs far more."""
    if not math.isnan(laws.cells[i].exact):
        return float(laws.cells[i].exact)
    low, high = _overlap(laws, i, ends[0], ends[1])
    law, left = onward(laws.parameters, _law_at(laws, i, 0)), uniform
    choice = 0
    for k in range(encoder.point_count + COMPONENTS - 1):
        left -= element(law, WEIGHTS + k)
        choice += left >= 0
    if choice < encoder.point_count:
        return encoder.points[choice] if low <= encoder.points[choice] <= high else math.nan
    k = choice - encoder.point_count
    value = value_at(encoder.spaces, COMPONENT_SPACES[k], law[MEANS + k] + law[SCALES + k] * normal)
    start, end = edges_of(encoder, low, high)
    return _recordable(encoder, value, low, high) if start <= value <= end else math.nan


@subroutine
def draw(
    encoder: EncoderRecord, laws: CellLaws, i: int, low: float, high: float, randoms: Array
) -> float:
    """From the first group's law, between two ends. `randoms` holds two uniform numbers, and then
    room for the components' masses. No rule may fix the cell."""
    low, high = _overlap(laws, i, low, high)
    law, (start, end) = onward(laws.parameters, _law_at(laws, i, 0)), _ends(encoder, low, high)
    masses = _component_masses(encoder, law, start, end)
    total = _point_mass(encoder, law, low, high) + total_of(masses)
    left = randoms[0] * (total + _BROAD * _broad_mass(start, end) if total < 1e-3 else total)
    for p in range(encoder.point_count):
        left -= law[WEIGHTS + p] if low <= encoder.points[p] <= high else 0.0
        if left < 0:
            return float(encoder.points[p])
    space, centre, scale = 0, 0.0, _BROAD_SCALE
    store(randoms, 2, masses)
    for k in range(COMPONENTS):
        left -= randoms[2 + k]
        if left < 0:
            space, centre, scale = COMPONENT_SPACES[k], law[MEANS + k], law[SCALES + k]
            break
    z = _normal_within((start[space] - centre) / scale, (end[space] - centre) / scale, randoms[1])
    return _recordable(encoder, value_at(encoder.spaces, space, centre + scale * z), low, high)


@subroutine
def tail(encoder: EncoderRecord, laws: CellLaws, i: int, value: float) -> float:
    """Twice the chance of a value at least as far out on its own side."""
    nearest = laws.cells[i].exact if is_exact(laws, i, value) else bin_of(encoder, value)[0]
    below, above = between(encoder, laws, i, -FAR, nearest), between(encoder, laws, i, nearest, FAR)
    score = abs(places_of(encoder.spaces, value, True)[0][0])
    least = LEAK * normal_below(-score / _BROAD_SCALE) + _TINY
    return clipped(2 * (below if below < above else above), least, 1.0)
