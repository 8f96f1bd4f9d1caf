"""The step to which a column is rounded: the coarsest lattice that holds nearly all its rows.

A density only spreads each value over its step, so any step serves, and the answer must not depend
on the units. A typed column is also written back, so its step must be exact in decimals.
"""

import math
from typing import NamedTuple

import numpy as np

from densiflow._types import Array, Indices

_ON_LATTICE = 0.98  # the share of the rows that must lie on a lattice; the rest are typos or caps
_STEP_NATS = 8.0  # against whole numbers sharing a factor by chance
_FINEST = 1e11  # with more steps than this, values are as good as continuous
_MOST_DECIMALS = 20  # that are tried; a float has fewer digits than this
_TOLERANCE = 0.02  # of a step: enough for minutes that are written as hours to three decimals


class ExactStep(NamedTuple):
    origin: float  # a value on the lattice
    step: float  # 0 if the column is not rounded
    decimals: int  # with which values are written; -1 if that does not apply


def _ballot(values: Array, counts: Array) -> tuple[Array, Array, float]:
    """The distinct values, commonest first; their votes; and the votes that a lattice needs.

    The commonest has no more votes than the next, since a point mass lies on every lattice.
    """
    ranked = np.argsort(-counts, kind="stable")
    votes = np.minimum(counts[ranked], counts[ranked[1]])
    return values[ranked], votes, _ON_LATTICE * votes.sum()


def any_step(values: Array, counts: Array) -> float:
    """From two or more distinct values in rising order, and their counts. 0 if there is none."""
    commonest, votes, needed = _ballot(values, counts)
    offsets = values - commonest[0]
    guesses = set()
    for size in (8, 64, len(values)):
        gaps = np.diff(np.sort(commonest[:size]))
        guesses |= {float(gap) for gap in np.quantile(gaps, [0, 0.1, 0.5], method="lower")}
    finest = max(1e-9 * np.ptp(values), 64 * np.spacing(abs(commonest[0])))
    for step in sorted((guess for guess in guesses if guess >= finest), reverse=True):
        refined = step
        for reach in (4, 64, 4096, np.inf):  # each pass pins the step down for the next
            places = offsets / refined
            whole = np.round(places)
            is_near = (np.abs(places - whole) < _TOLERANCE) & (np.abs(whole) <= reach)
            if (near := whole[is_near]).any():
                refined = float(offsets[is_near] @ near / (near @ near))
        if votes[is_near[values.searchsorted(commonest)]].sum() >= needed:
            return refined
    return 0.0


def _common_factor(ticks: Indices, votes: Array, needed: float) -> tuple[int, int]:
    """Of whole numbers, commonest first: the greatest step that holds `needed` votes, and the place
    of a number on it. The very commonest may be a cap that lies off it."""
    best_step, best_origin = 1, 0
    for origin in range(min(3, len(ticks) - 1)):
        offsets = ticks - ticks[origin]
        for step in np.unique(np.gcd.accumulate(offsets[origin:]))[::-1].tolist():
            if step <= best_step or (len(ticks) - 1) * math.log(step) < _STEP_NATS:
                break
            if votes[offsets % step == 0].sum() >= needed:
                best_step, best_origin = step, origin
    return best_step, best_origin


def exact_step(values: Array, counts: Array, unit: float) -> ExactStep:
    """A multiple of `unit` if there is one, and otherwise of a power of ten."""
    if len(values) == 1:
        return ExactStep(float(values[0]), unit, -1)
    values, votes, needed = _ballot(values, counts)
    if unit:
        units = np.round((values - values[0]) / unit).astype(np.int64)
        factor, origin = _common_factor(units, votes, needed)
        return ExactStep(float(values[origin]), factor * unit, -1)
    largest = np.abs(values).max()
    for decimals in range(_MOST_DECIMALS):
        if largest * 10**decimals > _FINEST:
            break
        scaled = values * 10.0**decimals
        ticks = np.round(scaled)
        is_on = np.abs(scaled - ticks) <= 1e-14 * np.abs(ticks)
        if votes[is_on].sum() >= needed:
            factor, origin = _common_factor(ticks[is_on].astype(np.int64), votes[is_on], needed)
            return ExactStep(float(values[is_on][origin]), factor * 10.0**-decimals, decimals)
    return ExactStep(0.0, 0.0, -1)
