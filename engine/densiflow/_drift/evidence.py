"""Every test of every column, each with its share of the chance of a false alarm."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from densiflow._drift import counts as slots
from densiflow._drift.bins import UNUSED, Bins
from densiflow._drift.counts import NEW_LABELS, Counts
from densiflow._drift.two_samples import (
    NOTHING,
    Outcome,
    both_ends,
    excess,
    far_cells,
    low_ends,
    other_shares,
    runs,
    shift,
    trend,
)
from densiflow._rules.base import Relation
from densiflow._schema.base import Support
from densiflow._types import Array, Mask

Aspect = Literal["blanks", "new-labels", "digits", "values", "shift", "gains", "places", "rule"]

_RULES_SHARE = 0.1  # of the chance of a false alarm
_MARGIN = 1.2  # for the tests' approximations, and for what the fit learned from all its rows
_RULE_ALLOWANCE = 2.0  # exceptions: a rule was kept because these very rows had few
_LATER, _COVERED = 0.02, 0.8  # see `_is_a_stretch_of_time`
_MIXED_UP, _MOST_GAIN = 0.2, 8.0  # the share of cells that the test of gains is best at finding
_EITHER = np.eye(2, dtype=bool)


class Evidence(NamedTuple):
    column: int
    aspect: Aspect
    nats: float  # against chance, having allowed for all the tests that were made
    size: float  # as a share of the rows
    bins: Mask | None
    rule: int = -1
    clears: bool = False  # an equation that still holds, which a change in this column would break


class _Test(NamedTuple):
    aspect: Aspect
    weight: float  # among its column's tests
    outcome: Outcome
    cells: float  # of the batch, that it was about


def _used(counts: Array, edges: Array) -> Array:
    return counts[: np.count_nonzero(edges < UNUSED) + 1]


def _is_a_stretch_of_time(before: Array, after: Array) -> bool:
    """A batch's dates are mostly later than the fitted ones, or lie close together."""
    present = np.flatnonzero(after[1:]) + 1
    covered = before[present[0] : present[-1] + 1].sum() if len(present) else 0
    return bool(after[-1] > _LATER * after.sum() or covered < _COVERED * before.sum())


def _label_tests(before: Array, after: Array) -> Iterator[_Test]:
    is_new = np.arange(len(before)) == NEW_LABELS
    yield _Test("new-labels", 1, excess(before, after, is_new[None]), after.sum())
    before, after = before * ~is_new, after * ~is_new
    each = np.eye(len(before), dtype=bool)[before + after > 0]
    sets = np.r_[each, ~each] if len(each) > 2 else each
    yield _Test("values", 2, excess(before, after, sets), after.sum())
    if len(each) > 2 and after.any():
        yield _Test("values", 1.5, other_shares(before, after), after.sum())


def _number_tests(before: Array, after: Array, support: Support) -> Iterator[_Test]:
    if support.is_time and _is_a_stretch_of_time(before, after):
        yield _Test("values", 1, excess(before, after, low_ends(len(before))[:1]), after.sum())
        return
    yield _Test("values", 3, excess(before, after, np.eye(len(before), dtype=bool)), after.sum())
    yield _Test("values", 1, excess(before, after, runs(len(before))), after.sum())
    yield _Test("values", 1.5, far_cells(before, after), after.sum())
    yield _Test("shift", 1.5, shift(before, after), after.sum())


def _signs_of_a_mix_up(edges: Array) -> Array:
    """For each bin of gains, the log-likelihood ratio for some cells' being those of other rows.
    Such a cell is exp(-gain) times as likely as one that is in its place."""
    edges = np.clip(edges[edges < UNUSED], -_MOST_GAIN, _MOST_GAIN)
    if len(edges) < 2:
        return -np.arange(len(edges) + 1.0)
    ends = np.r_[2 * edges[0] - edges[1], edges, 2 * edges[-1] - edges[-2]]
    return np.asarray(np.log1p(_MIXED_UP * np.expm1(-(ends[1:] + ends[:-1]) / 2)))


def _column_tests(
    j: int, before: Array, after: Array, bins: Bins, support: Support
) -> Iterator[_Test]:
    def pair(part: slice, edges: Array | None = None) -> tuple[Array, Array]:
        if edges is None:
            return before[part], after[part]
        return _used(before[part], edges), _used(after[part], edges)

    blanks = pair(slots.BLANKS)
    yield _Test("blanks", 1, excess(*blanks, _EITHER[int(not blanks[0][1]) :]), blanks[1].sum())
    if support.labels:
        yield from _label_tests(*pair(slots.VALUES))
    else:
        yield from _number_tests(*pair(slots.VALUES, bins.values[j]), support)
        digits = pair(slots.DIGITS)
        yield _Test("digits", 0.5, excess(*digits, both_ends(3)), digits[1].sum())
    gains, places = pair(slots.GAINS, bins.gains[j]), pair(slots.PLACES, bins.places[j])
    yield _Test("gains", 1, excess(*gains, low_ends(len(gains[0]))[:10]), gains[1].sum())
    yield _Test("gains", 4, trend(*gains, _signs_of_a_mix_up(bins.gains[j])), gains[1].sum())
    yield _Test("places", 3, far_cells(*places), places[1].sum())
    yield _Test("places", 1.5, shift(*places), places[1].sum())


def _allowing_for(nats: float, share: float) -> float:
    """Bonferroni's bound, for a test that has this share of the chance of a false alarm."""
    return nats + math.log(share / _MARGIN)


def all_evidence(
    reference: Counts,
    batch: Counts,
    bins: Bins,
    supports: Sequence[Support],
    relations: Sequence[Relation],
    skipped: int | None,
) -> list[Evidence]:
    """The values of the column that is `skipped` are what the batch was chosen by."""
    tests = [
        (j, test)
        for j, support in enumerate(supports)
        for test in _column_tests(j, reference.cells[j], batch.cells[j], bins, support)
        if test.cells and test.outcome is not NOTHING and j != skipped
    ]
    total = sum(test.weight for _, test in tests) / (1 - _RULES_SHARE * bool(relations))
    found = [
        Evidence(
            j,
            test.aspect,
            _allowing_for(test.outcome.nats, test.weight / total),
            test.outcome.size * test.cells / batch.rows,
            test.outcome.bins,
        )
        for j, test in tests
    ]
    for k, relation in enumerate(relations):
        before = reference.rules[k] + [0, _RULE_ALLOWANCE]
        outcome = excess(before, batch.rules[k], _EITHER[1:])
        nats = _allowing_for(outcome.nats, _RULES_SHARE / len(relations))
        size = outcome.size * batch.rules[k].sum() / batch.rows
        is_intact = batch.rules[k].any() and not size
        clears = bool(is_intact and relation.kind in ("linear", "formula"))
        found += [Evidence(j, "rule", nats, size, None, k, clears) for j in relation.columns]
    return found
