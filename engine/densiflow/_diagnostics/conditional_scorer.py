"""The outlier score, and its reasons.

A spoiled cell shows in that cell's surprise, and a row from another population in its distance
from the data. Distance ranks the bulk of the rows, and a clearly wrong cell outranks it. The sum
is turned into a tail probability on held-out rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from densiflow._conditionals.base import PartialRows
from densiflow._conditionals.columns import Conditionals
from densiflow._data.folds import HashedFolds
from densiflow._diagnostics.prototypes import Prototypes, coordinates
from densiflow._diagnostics.surprise import surprises
from densiflow._diagnostics.tail import TailTable
from densiflow._distribution import EXPECTED_COVERAGE, MOST_REASONS, EncodedReason, OutlierScores
from densiflow._part import Part
from densiflow._types import Array, Indices

_SHOWN = np.array([0.15, 0.4, 0.7, 1.0])  # tails are measured with these shares of the cells known
_CALIBRATION_ROWS = 10_000  # enough to measure tail probabilities down to 1 in 10,000
_BROKEN_RULE = 20.0  # the least surprisal of a row that breaks a rule
_NEAR_SHARE = 0.004  # of the rows: a row's near distance is to the centres that hold so many
_CROWD = 25  # rows: a cluster of fewer cannot make a remote row ordinary
_CANDIDATES = 3  # cells that are tried as the culprit; each costs a pass over the row
_NOTABLE = 2.0  # a surprise below this needs no second look, and is no further reason


def _evidence(
    model: Conditionals,
    centres: tuple[Prototypes, ...],
    masses: Array,
    rows: PartialRows,
    folds: Indices,
) -> tuple[Array, Array]:
    """Each cell's surprise; and each row's mean surprise, near distance and far distance."""
    cells = surprises(model, rows, folds)
    known = np.maximum(np.isfinite(cells).sum(axis=1), 1)
    spoiled = np.maximum(special.logsumexp(cells, axis=1) - np.log(known), -50)
    points, distances = coordinates(model.encoders, rows.inputs), np.zeros((2, *folds.shape))
    for fold, prototypes in enumerate(centres):
        groups, at = np.nonzero(folds == fold)
        distances[:, groups, at] = prototypes.distances(points[at], masses)
    return cells, np.array([spoiled, *np.log(distances.mean(axis=1) + 1e-3)])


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
        size = coordinates(
            model.encoders, PartialRows(model.encoders, np.empty((0, model.dimension))).inputs
        ).shape[1]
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
        points = coordinates(model.encoders, PartialRows(model.encoders, values).inputs)
        centres = tuple(
            Prototypes.fitted(points[folds != f], weights[folds != f]) for f in range(model.folds)
        )
        masses = np.array([_NEAR_SHARE, np.clip(_CROWD / len(values), 0.02, 0.1)])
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
                return _evidence(
                    model,
                    centres,
                    masses,
                    PartialRows(model.encoders, some[rows]),
                    folds[None, rows],
                )[1]

            measures = np.hstack(model.in_blocks(run, len(used)))
            distance_tails = tuple(
                TailTable.of(-measure, weights[used]) for measure in measures[1:]
            )
            shown.append(known)
            tails.append(
                (*distance_tails, TailTable.of(-_fused(distance_tails, measures), weights[used]))
            )
        return cls(centres, masses, np.array(shown), tuple(tails))

    def surprisals(
        self, model: Conditionals, rows: PartialRows, folds: Indices
    ) -> tuple[Array, Array]:
        """Minus the logarithm of each row's tail probability; and each cell's surprise."""
        cells, measures = _evidence(model, self.centres, self.masses, rows, folds)
        known, surprisals = np.isfinite(cells).sum(axis=1), np.zeros(len(rows))
        for share, (*distance_tails, fused) in zip(
            np.eye(len(self.shown)), self.tails, strict=True
        ):
            if (weights := np.interp(known, self.shown, share)).any():
                surprisals += weights * fused.surprisals(-_fused(tuple(distance_tails), measures))
        surprisals[known == 0] = 0.0
        return np.where(
            model.broken(rows.values), np.logaddexp(surprisals, _BROKEN_RULE), surprisals
        ), cells


def _culprits_first(
    model: Conditionals, rows: PartialRows, folds: Indices, cells: Array
) -> tuple[Indices, Array]:
    """One wrong cell makes its neighbours look wrong too. Of the most surprising cells, the culprit
    is the one without which the rest of the row is least surprising.

    Returns the culprits, and the other cells' surprises once it is set aside.
    """
    ranked = np.argsort(-cells, axis=1)[:, :_CANDIDATES]
    culprits, rest = ranked[:, 0].copy(), np.full(cells.shape, -np.inf)
    tops = np.take_along_axis(cells, ranked, 1)
    doubtful, least = np.flatnonzero((tops > _NOTABLE).sum(axis=1) > 1), np.full(len(cells), np.inf)
    for candidates, candidate_surprises in zip(ranked.T, tops.T, strict=True):
        if not len(some := doubtful[candidate_surprises[doubtful] > _NOTABLE / 2]):
            break
        shown = np.arange(model.dimension) != candidates[some, None]
        others = surprises(model, rows.take(some), folds[:, some], shown)
        left = np.logaddexp(0, others - _NOTABLE).sum(axis=1) - 0.5 * candidate_surprises[some]
        better = left < least[some]
        at = some[better]
        culprits[at], least[at], rest[at] = candidates[at], left[better], others[better]
    return culprits, rest


def _reasons(
    model: Conditionals, rows: PartialRows, folds: Indices, cells: Array
) -> list[list[EncodedReason]]:
    """The culprit, and any cell that is still surprising without it."""
    culprits, rest = _culprits_first(model, rows, folds, cells)
    others = np.argsort(-rest, axis=1)[:, : MOST_REASONS - 1]
    named = np.c_[
        np.where(np.isfinite(cells).any(axis=1), culprits, -1),
        np.where(np.take_along_axis(rest, others, 1) > _NOTABLE, others, -1),
    ]
    reasons: list[list[EncodedReason]] = [[] for _ in range(len(rows))]
    for columns in named.T:
        for j in np.unique(columns[columns >= 0]).tolist():
            some = np.flatnonzero(columns == j)
            law = model.law(
                j,
                rows.take(some),
                folds[:, some],
                np.arange(model.dimension) != culprits[some, None],
            )
            tails, expected = (
                law.tails(rows.values[some, j]).tolist(),
                law.expected(EXPECTED_COVERAGE),
            )
            for row, tail, ends in zip(some.tolist(), tails, expected, strict=True):
                reasons[row].append(EncodedReason(j, tail, ends))
    return reasons


class ConditionalScorer:
    def __init__(
        self, conditionals: Conditionals, calibration: OutlierCalibration, folds: HashedFolds
    ) -> None:
        self._conditionals, self._calibration, self._folds = conditionals, calibration, folds

    def scores(self, values: Array, fitted_from: int | None, *, explain: bool) -> OutlierScores:
        """A fitted row is judged by the fold that did not see it, and any other by all of them."""
        model = self._conditionals
        if fitted_from is None:
            all_folds = model.every_fold(len(values))
        else:
            all_folds = self._folds.of(values, fitted_from + np.arange(len(values)))[None]

        def run(block: slice) -> tuple[Array, list[list[EncodedReason]]]:
            rows = PartialRows(model.encoders, values[block])
            folds = np.ascontiguousarray(all_folds[:, block])
            scores, cells = self._calibration.surprisals(model, rows, folds)
            return scores, _reasons(model, rows, folds, cells) if explain else []

        blocks = model.in_blocks(run, len(values))
        scores = np.concatenate([np.empty(0), *(scores for scores, _ in blocks)])
        reasons = [row for _, rows in blocks for row in rows] if explain else None
        return OutlierScores(scores, np.exp(-scores), reasons)

    def scores_at(self, tail_probabilities: Array) -> Array:
        return np.asarray(-np.log(np.maximum(tail_probabilities, np.finfo(float).tiny)))
