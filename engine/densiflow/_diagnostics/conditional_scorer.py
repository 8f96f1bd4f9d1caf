"""The outlier score, and its reasons.

A spoiled cell shows in that cell's surprise, and a row from another population in its distance
from the data. Distance ranks the bulk of the rows, and a clearly wrong cell outranks it. The sum
is turned into a tail probability on held-out rows.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._data.folds import HashedFolds
from densiflow._diagnostics.checking.blame import Blame
from densiflow._diagnostics.checking.unlikely import unlikely_cells
from densiflow._diagnostics.later_dates import LaterDates
from densiflow._diagnostics.prototypes import Coordinates, Prototypes, Ruler
from densiflow._diagnostics.surprise import surprises
from densiflow._diagnostics.tail import TailTable
from densiflow._distribution import (
    EXPECTED_COVERAGE,
    MOST_REASONS,
    EncodedReason,
    EncodedSuspect,
    OutlierScores,
)
from densiflow._marginals.inputs import Inputs
from densiflow._part import Part
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask

_SHOWN = np.array([0.15, 0.4, 0.7, 1.0])  # tails are measured with these shares of the cells known
_CALIBRATION_ROWS = 10_000  # enough to measure tail probabilities down to 1 in 10,000
_LEVELS = 60  # of each table of tails, between which it is interpolated
_BROKEN_RULE = 20.0  # the least surprisal of a row that breaks a rule
_CERTAINTY = 2.0  # among those, the weight of how surely the exception is a mistake
_NEAR_SHARE = 0.004  # of the rows: a row's near distance is to the centres that hold so many
_CROWD = 25  # rows: a cluster of fewer cannot make a remote row ordinary
_LEAST_DISTANCE = 1e-3
_EXCUSED = -2.0  # the surprise of an ordinary cell
_CANDIDATES = 3  # cells that are tried as the culprit; each costs a pass over the row
_NOTABLE = 2.0  # a surprise below this needs no second look, and is no further reason


def _evidence(
    model: Conditionals, ruler: Ruler, rows: Inputs, folds: Folds, is_later: Mask | None = None
) -> tuple[Array, Array]:
    """Each cell's surprise, with minus infinity for a blank; and each row's mean surprise, near
    distance and far distance. `is_later` marks the dates that are excused."""
    is_filled = ~np.isnan(rows.values)
    cells, by_cell = Cells.where(is_filled), np.full(rows.values.shape, -np.inf)
    by_cell[cells.at] = surprises(model, rows, cells, folds)
    if is_later is not None:
        by_cell[is_later] = np.minimum(by_cell[is_later], _EXCUSED)
    measures = np.empty((3, len(by_cell)))
    spoiled = np.logaddexp.reduce(by_cell, axis=1) - np.log(np.maximum(is_filled.sum(axis=1), 1))
    measures[0] = np.maximum(spoiled, -50)
    measures[1:] = np.log(ruler.distances(rows, folds.numbers) + _LEAST_DISTANCE)
    if is_later is not None:  # a trend carries such a row away from all the fitted ones
        measures[1:, is_later.any(axis=1)] = math.log(_LEAST_DISTANCE)
    return by_cell, measures


def _fused(tails: tuple[TailTable, ...], measures: Array) -> Array:
    """The near distance counts by its rank, and ever less; the far one once it is well beyond that
    of all but a twentieth of the rows."""
    spoiled, near, far = measures
    remote = np.logaddexp(0, 4 * (far + tails[1].log_densities_at(np.array(0.05)) - 0.5)) / 2
    return np.asarray(np.logaddexp(spoiled, 1.5 * np.log1p(tails[0].surprisals(-near)) + remote))


@dataclass(frozen=True, eq=False)
class OutlierCalibration(Part):
    kind = "yardstick"
    centres: tuple[Prototypes, ...]  # for each fold
    masses: Array  # the shares of the rows that the near and the far distance reach
    shown: Array  # how many cells were known, on average, for each row of `tails`
    tails: tuple[tuple[TailTable, ...], ...]  # of the two distances, and of the fusion

    def check(self) -> None:
        self.require_shapes(shown="k", masses="2")
        self.require(0 < self.masses[0] <= self.masses[1] < 0.9, "its masses are out of range")
        valid = isinstance(self.centres, tuple) and all(
            isinstance(c, Prototypes) for c in self.centres
        )
        valid = valid and isinstance(self.tails, tuple) and len(self.tails) == len(self.shown)
        for row in self.tails if valid else ():
            valid = valid and isinstance(row, tuple) and [type(t) for t in row] == [TailTable] * 3
        self.require(valid and (np.diff(self.shown) > 0).all(), "its parts do not match")

    def check_against(self, model: Conditionals) -> None:
        size = len(Coordinates(model.packed))
        self.require(
            [len(c.scales) for c in self.centres] == [size] * model.folds,
            "it does not match the columns",
        )

    @classmethod
    def fitted(
        cls,
        model: Conditionals,
        values: Array,
        weights: Array,
        folds: Indices,
        rng: np.random.Generator,
    ) -> "OutlierCalibration":
        """From rows in a random order."""
        most = 2 * _CALIBRATION_ROWS
        values, weights, folds = values[:most], weights[:most], folds[:most]
        points = Coordinates(model.packed).of(model.inputs(values))
        centres = tuple(
            Prototypes.fitted(points[folds != f], weights[folds != f]) for f in range(model.folds)
        )
        masses = np.array([_NEAR_SHARE, np.clip(_CROWD / len(values), 0.02, 0.1)])
        ruler = Ruler(model.packed, centres, masses)
        shown, tails = list[float](), list[tuple[TailTable, ...]]()
        for share in _SHOWN:
            count = min(len(values), _CALIBRATION_ROWS if share == 1 else _CALIBRATION_ROWS // 3)
            some = np.where(rng.random((count, model.dimension)) < share, values[:count], np.nan)
            used = np.flatnonzero(~np.isnan(some).all(axis=1))
            known = (~np.isnan(some[used])).sum() / max(len(used), 1)
            if len(used) < 5 or (
                share < 1 and known > (~np.isnan(values)).sum(axis=1).mean() - 0.5
            ):
                continue
            if shown and known <= shown[-1]:
                continue

            def run(block: slice, some: Array = some, used: Indices = used) -> Array:
                rows = used[block]
                own_folds = Folds.held_out(folds[rows])
                return _evidence(model, ruler, model.inputs(some[rows]), own_folds)[1]

            measures = np.hstack(model.in_blocks(run, len(used), whole_rows=True))
            distance_tails = tuple(
                TailTable.of(-measure, weights[used], _LEVELS) for measure in measures[1:]
            )
            shown.append(known)
            tails.append(
                (
                    *distance_tails,
                    TailTable.of(-_fused(distance_tails, measures), weights[used], _LEVELS),
                )
            )
        return cls(centres, masses, np.array(shown), tuple(tails))

    def surprisals(self, measures: Array, known: Indices) -> Array:
        """Minus the logarithm of each row's tail probability, given how many cells it has."""
        places, surprisals = (
            np.interp(known, self.shown, range(len(self.shown))),
            np.zeros(len(known)),
        )
        for k in range(int(places.min()), math.ceil(places.max()) + 1):
            *distance_tails, fused = self.tails[k]
            weights = np.maximum(1 - np.abs(places - k), 0)
            surprisals += weights * fused.surprisals(-_fused(tuple(distance_tails), measures))
        return surprisals * (known > 0)


def _culprits_first(
    model: Conditionals, rows: Inputs, folds: Folds, by_cell: Array
) -> tuple[Indices, Array]:
    """One wrong cell makes its neighbours look wrong too. Of the most surprising cells, the culprit
    is the one without which the rest of the row is least surprising.

    Returns the culprits, and the other cells' surprises once it is set aside.
    """
    each = np.arange(len(by_cell))
    ranked = (-by_cell).argsort(axis=1)[:, :_CANDIDATES]
    tops = by_cell[each[:, None], ranked]
    is_doubtful = (tops > _NOTABLE).sum(axis=1) > 1
    if not is_doubtful.any():
        return ranked[:, 0], np.full(by_cell.shape, -np.inf)
    is_tried = is_doubtful[:, None] & (tops > _NOTABLE / 2)
    # (rows, candidates, columns), by column
    is_other = ranked[:, :, None] != np.arange(model.dimension)
    is_asked = is_tried[:, :, None] & is_other & np.isfinite(by_cell)[:, None]
    columns, trials, at_rows = is_asked.T.nonzero()
    cells = Cells(at_rows.copy(), columns.copy(), ranked[at_rows, trials])
    others = np.full(is_asked.shape, -np.inf)
    others[at_rows, trials, columns] = surprises(model, rows, cells, folds)
    left = np.logaddexp(0, others - _NOTABLE).sum(axis=2) - 0.5 * tops
    best = np.where(is_tried, left, np.inf).argmin(axis=1)
    return ranked[each, best], others[each, best]


def _breach_surprisals(broken: Indices, blamed: list[EncodedSuspect]) -> Array:
    """What these rows gain for breaking a rule. An exception that is likelier true than not, as to
    a mere tendency, gains nothing."""
    surprisals = np.full(len(broken), _BROKEN_RULE)
    for suspect in blamed:
        place, chance = broken.searchsorted(suspect.row), suspect.row_probability
        surprisals[place] = _BROKEN_RULE - _CERTAINTY * math.log(1 - chance) if chance > 0.5 else 0
    return surprisals


def _reasons(
    model: Conditionals, rows: Inputs, folds: Folds, by_cell: Array, blamed: list[EncodedSuspect]
) -> list[list[EncodedReason]]:
    """The culprit, and any cell that is still surprising without it."""
    culprits, rest = _culprits_first(model, rows, folds, by_cell)
    for suspect in blamed:
        if suspect.column != culprits[suspect.row] and not math.isnan(suspect.suggestion):
            culprits[suspect.row], rest[suspect.row] = suspect.column, -np.inf
    each = np.arange(len(by_cell))
    rest[each, culprits] = np.where(np.isfinite(by_cell[each, culprits]), np.inf, -np.inf)
    named = (-rest).argsort(axis=1)[:, :MOST_REASONS]
    at_rows, places = (rest[each[:, None], named] > _NOTABLE).nonzero()
    columns = named[at_rows, places]
    by_column = columns.argsort(kind="stable")
    cells = Cells(at_rows[by_column], columns[by_column], culprits[at_rows[by_column]])
    laws = model.laws(rows, cells, folds)
    tails, expected = laws.tails(rows.values[cells.at]).tolist(), laws.expected(EXPECTED_COVERAGE)
    reasons: list[list[EncodedReason]] = [[] for _ in each]
    for row, j, k in zip(
        at_rows.tolist(), columns.tolist(), by_column.argsort().tolist(), strict=True
    ):
        reasons[row].append(EncodedReason(j, tails[k], expected[k]))
    return reasons


class ConditionalScorer:
    def __init__(
        self,
        conditionals: Conditionals,
        calibration: OutlierCalibration,
        folds: HashedFolds,
        schema: Schema,
        fitted_rows: int,
    ) -> None:
        dates = [j for j, support in enumerate(schema.supports) if support.is_time]
        self._fitted_rows = fitted_rows
        self._schema, self._blame = schema, Blame(conditionals, schema)
        self._conditionals, self._calibration, self._folds = conditionals, calibration, folds
        self._later_dates = LaterDates(conditionals.packed, dates) if dates else None

    @cached_property
    def _ruler(self) -> Ruler:
        return Ruler(self._conditionals.packed, self._calibration.centres, self._calibration.masses)

    def dealt(self, folds: HashedFolds) -> "ConditionalScorer":
        """The same, for fitted rows that are in these folds."""
        scorer = copy.copy(self)
        scorer._folds = folds
        return scorer

    def folds_of(self, values: Array, fitted_from: int | None) -> Folds:
        if fitted_from is None:
            return self._conditionals.every_fold(len(values))
        return Folds.held_out(self._folds.of(values, fitted_from + np.arange(len(values))))

    def suspects(
        self, values: Array, is_blank: Mask, folds_by: Array | None, first_row: int
    ) -> list[EncodedSuspect]:
        folds = (
            self.folds_of(values, None) if folds_by is None else self.folds_of(folds_by, first_row)
        )
        blamed, mended = self._blame.suspects(values, is_blank, folds)
        is_later = self._later_dates.excused(values) if self._later_dates else None
        unlikely = unlikely_cells(
            self._conditionals, self._schema, self._fitted_rows, mended, folds, is_later
        )
        return [*blamed, *self._blame.settled_blanks(mended, is_blank), *unlikely]

    def scores(self, values: Array, fitted_from: int | None, *, explain: bool) -> OutlierScores:
        """A fitted row is judged by the fold that did not see it, and any other by all of them."""
        model = self._conditionals
        all_folds = self.folds_of(values, fitted_from)
        is_later = self._later_dates.excused(values) if self._later_dates else None

        def run(block: slice) -> tuple[Array, list[list[EncodedReason]]]:
            rows, folds = model.inputs(values[block]), all_folds.take(block)
            excused = None if is_later is None else is_later[block]
            by_cell, measures = _evidence(model, self._ruler, rows, folds, excused)
            scores = self._calibration.surprisals(measures, np.isfinite(by_cell).sum(axis=1))
            blamed = list[EncodedSuspect]()
            if len(broken := np.flatnonzero(model.rule_set.broken(rows.values, by_skips=True))):
                blamed = self._blame.first_suspects(rows.values, broken, folds)
                scores[broken] += _breach_surprisals(broken, blamed)
            return scores, _reasons(model, rows, folds, by_cell, blamed) if explain else []

        blocks = model.in_blocks(run, len(values), whole_rows=True)
        scores = np.concatenate([np.empty(0), *(scores for scores, _ in blocks)])
        reasons = [row for _, rows in blocks for row in rows] if explain else None
        counts = [] if is_later is None else is_later.sum(axis=0).tolist()
        later_dates = {j: count for j, count in enumerate(counts) if count}
        return OutlierScores(scores, np.exp(-scores), reasons, later_dates)

    def scores_at(self, tail_probabilities: Array) -> Array:
        return np.asarray(-np.log(np.maximum(tail_probabilities, np.finfo(float).tiny)))
