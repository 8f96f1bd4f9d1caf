"""Columns that are never below another, or hardly ever."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from densiflow._rules.encoded_table import CHANCE_NATS, EncodedTable, are_few
from densiflow._rules.ordering import Ordering
from densiflow._types import Array

_PROBE_ROWS, _PROBE_EXCEPTIONS = 300, 0.06  # most pairs are ruled out by the first rows
_TAIL_ROWS = 10  # the smallest gaps, whose spacing tells an edge from a tail
_APART = 1.5  # times the span of those gaps: how far short of them a mistake falls
_NEAR_ZERO = 0.06  # of the median gap
_TIME_NATS = 5.0  # dates are few and often ordered, so they need less evidence


def _is_boundary(gaps: Array) -> bool:
    """False if these rising gaps look like a normal tail that has merely not yet reached zero."""
    if gaps[0] == gaps[2] or gaps[0] > 3 * (gaps[_TAIL_ROWS] - gaps[0]):
        return True
    overdue = len(gaps) * special.ndtr(-gaps.mean() / gaps.std())
    skew = np.mean(((gaps - gaps.mean()) / gaps.std()) ** 3)  # scipy.stats is slow to import
    return bool(overdue > 7 or skew > 4 * math.sqrt(6 / len(gaps)))


def _stand_apart(exceptions: Array, gaps: Array) -> bool:
    """False if they merely continue the tail of the gaps."""
    span = gaps[min(_TAIL_ROWS * len(exceptions), len(gaps) - 1)] - gaps[0]
    span = span or float(np.diff(np.unique(gaps)[:2]).sum())  # small counts tie, a step apart
    return bool(gaps[0] - np.median(exceptions) > _APART * span)


def _starts_at_zero(gaps: Array) -> bool:
    """As they do if one column limits the other. Columns of other units merely differ in size."""
    return bool(gaps[len(gaps) // 50] <= _NEAR_ZERO * np.median(gaps))


def _seldom_above(table: EncodedTable) -> Iterator[tuple[int, int]]:
    probe = table.values[:_PROBE_ROWS, table.lines]
    for place, a in enumerate(table.lines):
        above, below = (
            (probe[:, place, None] > probe).sum(axis=0),
            (probe[:, place, None] < probe).sum(axis=0),
        )
        is_seldom = above <= 1 + _PROBE_EXCEPTIONS * below
        yield from ((a, table.lines[k]) for k in np.flatnonzero(is_seldom) if k != place)


def find_orderings(table: EncodedTable) -> Iterator[Ordering]:
    supports = table.schema.supports
    times = sum(supports[j].is_time for j in table.lines)
    for a, b in _seldom_above(table):
        if (is_time := supports[a].is_time) != supports[b].is_time:
            continue
        pairs = table.values[~(table.is_blank[:, a] | table.is_blank[:, b])][:, [a, b]]
        if len(pairs) <= 2 * _TAIL_ROWS:
            continue
        # The rows that would break it, were the two columns unrelated.
        expected = np.sort(pairs[:, 1]).searchsorted(pairs[:, 0]).mean()
        needed = CHANCE_NATS + 2 * math.log(len(table.lines))
        needed = _TIME_NATS + 2 * math.log(times) if is_time else needed
        if expected <= needed:
            continue
        gaps = np.sort(pairs[:, 1] - pairs[:, 0])
        exceptions, gaps = gaps[gaps < 0], gaps[gaps >= 0]
        if count := len(exceptions):
            nats = expected - count - count * math.log(expected / count)
            is_tolerable = nats > needed and are_few(count, expected, 0.0)
            is_tolerable = is_tolerable and (is_time or _starts_at_zero(gaps))
            if not (is_tolerable and _stand_apart(exceptions, gaps)):
                continue
        if len(gaps) > _TAIL_ROWS and gaps.any() and (is_time or _is_boundary(gaps)):
            is_firm = (
                supports[a].unit and supports[b].unit and (gaps == gaps[0]).sum() > CHANCE_NATS
            )
            gap = np.array([gaps[0] if is_firm else 0.0])
            yield Ordering(np.array([a, b]), gap, exception_share=count / (len(pairs) + 1))
