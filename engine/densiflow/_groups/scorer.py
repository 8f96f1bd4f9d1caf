"""Rows that are odd for their group, or for their moment.

One wrong reading makes its neighbours look wrong too, and so does a real jump. So where rows have
an order, a cell is only as surprising as it is from the side that it suits better. A
group's first and last rows have only one side, so they are also judged without their neighbour.
"""

from collections.abc import Iterator

import numpy as np

from densiflow._conditionals.columns import Cells, Folds
from densiflow._diagnostics.checking.unlikely import chances_of_mistakes
from densiflow._diagnostics.conditional_scorer import ConditionalScorer
from densiflow._diagnostics.surprise import surprises
from densiflow._diagnostics.tail import TailTable
from densiflow._distribution import (
    EXPECTED_COVERAGE,
    MOST_REASONS,
    EncodedReason,
    EncodedSuspect,
    OutlierScores,
)
from densiflow._groups.context import BOTH, EARLIER, LATER, Company, ContextLayout, Sides
from densiflow._groups.distribution import in_batches
from densiflow._types import Array, Indices, Mask

_NOTABLE = 2.0  # a surprise below this is no further reason
_ORDINARY = -50.0  # the surprise of a row with no cell to judge
_MOST_SURPRISE = 30.0
_NEAR_THE_FLOOR = 1000.0
"""Every law keeps a small share for any value at all. A cell with a greater ratio than this rests
on that share, which itself stands for mistakes, so its ratio says too little."""
_LEAST_CHANCE = 0.02  # of a cell that is looked into
_VOUCHED = 0.1  # the chance of a mistake, given the mates, under which the row alone has no say


def _views(layout: ContextLayout, company: Company, at: Indices) -> Iterator[tuple[Sides, Mask]]:
    """Each with the rows that are judged by it."""
    if layout.time < 0:
        yield BOTH, company.has_mates(at, BOTH)
        return
    for sides, other in ((EARLIER, LATER), (LATER, EARLIER)):
        yield sides, company.has_mates(at, sides)
        beyond = sides._replace(skips=True)
        yield beyond, company.has_mates(at, beyond) & ~company.has_mates(at, other)


def cell_surprises(layout: ContextLayout, company: Company, at: Indices, folds: Folds) -> Array:
    """(rows, columns), with minus infinity for a cell of which the mates say nothing."""
    model, judged = layout.conditionals, np.union1d(layout.recalled, layout.constants)
    least = np.full((len(at), layout.table.dimension), np.inf)
    for sides, is_seen in _views(layout, company, at):
        for some in in_batches(np.flatnonzero(is_seen)):
            rows = company.rows(at[some], sides)
            is_judged = np.zeros(rows.shape, bool)
            is_judged[:, judged] = ~np.isnan(rows[:, judged])

            def run(
                block: slice, some: Indices = some, rows: Array = rows, is_judged: Mask = is_judged
            ) -> None:
                cells, own = Cells.where(is_judged[block]), some[block]
                found = surprises(model, model.inputs(rows[block]), cells, folds.take(own))
                places = own[cells.rows], cells.columns
                least[places] = np.minimum(least[places], found)

            model.in_blocks(run, len(some), whole_rows=True)
    return np.where(least < np.inf, least, -np.inf)


def row_surprises(by_cell: Array) -> Array:
    judged = np.maximum(np.isfinite(by_cell).sum(axis=1), 1)
    means = np.logaddexp.reduce(by_cell, axis=1) - np.log(judged)
    return np.asarray(np.maximum(means, _ORDINARY))


class GroupedScorer:
    """Of the rows with which the company begins, as `GroupedDistribution` is."""

    def __init__(
        self, alone: ConditionalScorer, layout: ContextLayout, company: Company, tail: TailTable
    ) -> None:
        self._alone, self._layout, self._company, self._tail = alone, layout, company, tail

    def _expectations(
        self, cells: Cells, folds: Folds
    ) -> Iterator[tuple[float, float, list[float]]]:
        """Each cell's tail probability, its best value, and what was expected of it."""
        model = self._layout.conditionals
        rows = model.inputs(self._company.rows(cells.rows, BOTH))

        def run(block: slice) -> Iterator[tuple[float, float, list[float]]]:
            own = Cells(np.arange(block.stop - block.start), cells.columns[block].copy())
            inputs = rows.take(block)
            laws = model.laws(inputs, own, folds.take(cells.rows[block]))
            tails, best = laws.tails(inputs.values[own.at]), laws.best()
            return zip(tails.tolist(), best.tolist(), laws.expected(EXPECTED_COVERAGE), strict=True)

        for found in model.in_blocks(run, len(cells.rows), whole_rows=True):
            yield from found

    def _reasons(self, at: Indices, by_cell: Array, folds: Folds) -> list[list[EncodedReason]]:
        named = (-by_cell[at]).argsort(axis=1)[:, :MOST_REASONS]
        is_named = np.take_along_axis(by_cell[at], named, axis=1) > _NOTABLE
        is_named[:, 0] = True
        places, _ = is_named.nonzero()
        cells = Cells(at[places], named[is_named])
        reasons: list[list[EncodedReason]] = [[] for _ in at]
        found = zip(places, cells.columns.tolist(), self._expectations(cells, folds), strict=True)
        for place, j, (tail, _, expected) in found:
            reasons[place].append(EncodedReason(j, tail, expected))
        return reasons

    def scores(self, values: Array, fitted_from: int | None, *, explain: bool) -> OutlierScores:
        """A row with mates has two chances to be odd, and its tail probability allows for that."""
        alone = self._alone.scores(values, fitted_from, explain=explain)
        folds = self._alone.folds_of(values, fitted_from)
        by_cell = cell_surprises(self._layout, self._company, np.arange(len(values)), folds)
        is_judged = np.isfinite(by_cell).any(axis=1)
        beside_mates = self._tail.surprisals(-row_surprises(by_cell)) * is_judged
        scores = np.maximum(alone.score, beside_mates)
        scores -= np.log(2 - np.exp(-scores)) * is_judged
        if (reasons := alone.reasons) is not None:
            for at in in_batches(np.flatnonzero(is_judged & (beside_mates > alone.score - 1))):
                for row, own in zip(at.tolist(), self._reasons(at, by_cell, folds), strict=True):
                    reasons[row] = own
        return OutlierScores(scores, np.exp(-scores), reasons, alone.later_dates)

    def suspects(
        self, values: Array, is_blank: Mask, folds_by: Array | None, first_row: int
    ) -> list[EncodedSuspect]:
        folds = self._alone.folds_of(values, None if folds_by is None else first_row)
        by_cell = cell_surprises(self._layout, self._company, np.arange(len(values)), folds)
        by_cell[np.isnan(values)] = -np.inf
        ratios = np.exp(np.minimum(by_cell, _MOST_SURPRISE))
        ratios *= 1 + np.minimum(ratios / _NEAR_THE_FLOOR, 10)
        chances = chances_of_mistakes(ratios, np.isfinite(by_cell))
        rows = np.flatnonzero(chances.sum(axis=1) > _LEAST_CHANCE)
        cells = Cells(rows, chances[rows].argmax(axis=1))
        found = zip(
            rows.tolist(), cells.columns.tolist(), self._expectations(cells, folds), strict=True
        )
        beside_mates = [
            EncodedSuspect(
                row, j, chances[row, j], chances[row].sum(), [], best, expected, is_by_mates=True
            )
            for row, j, (_, best, expected) in found
            if best != values[row, j]
        ]
        # The mates cannot vouch for a constant, which is one value however many rows repeat it.
        is_vouched = np.isfinite(by_cell) & (chances < _VOUCHED)
        is_vouched[:, self._layout.constants] = False
        alone = self._alone.suspects(values, is_blank, folds_by, first_row)
        return [*(s for s in alone if s.relation or not is_vouched[s.row, s.column]), *beside_mates]

    def scores_at(self, tail_probabilities: Array) -> Array:
        return self._alone.scores_at(tail_probabilities)
