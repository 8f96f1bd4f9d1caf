"""Outlier scores of a density of numbers: minus the log-density, ranked among held-out rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from densiflow._continuous.densities.completion import patterns
from densiflow._continuous.distribution import ContinuousDistribution
from densiflow._data.ties import row_hashes
from densiflow._diagnostics.tail import TailTable
from densiflow._distribution import (
    EXPECTED_COVERAGE,
    MOST_REASONS,
    EncodedReason,
    EncodedSuspect,
    OutlierScores,
)
from densiflow._numerics.threads import in_parallel, single_threaded_blas
from densiflow._part import Part
from densiflow._types import Array, Indices, Mask

_KEPT_SCORES = 500  # few, so that a model's size does not follow its rows
_CALIBRATION_ROWS = 2000  # samples among which a row with blanks is ranked
_HIGHEST_SCORE = 1e15  # stands for a density of zero, since JSON has no infinity
_BLOCK = 512  # rows whose reasons one thread finds at a time
_SUSPECT_ROW = 0.02  # the tail probability below which a row's cells are checked
_MISTAKES, _WRONG_NATS = 2e-4, 20.0  # the share of wrong cells, and the span of that logarithm
_FURTHER_REASON = 0.01  # the tail probability below which a second cell is named


def _keys(rows: Array) -> Array:
    return np.asarray((row_hashes(rows) >> np.uint64(12)).astype(float))


@dataclass(frozen=True, eq=False)
class UnseenScores(Part):
    """The lowest log-densities that fitted rows got from fits that did not see them."""

    kind = "unseen-scores"
    keys: Array  # each row's hash
    log_densities: Array

    def check(self) -> None:
        self.require_shapes(keys="k", log_densities="k")

    @classmethod
    def of(cls, rows: Array, held_out: Array) -> "UnseenScores":
        lowest = np.argsort(held_out, kind="stable")[:_KEPT_SCORES]
        keys, first = np.unique(_keys(rows[lowest]), return_index=True)
        return cls(keys, np.maximum(held_out[lowest][first], -1e300))

    def instead_of(self, rows: Array, log_densities: Array) -> Array:
        keys = _keys(rows)
        places = self.keys[:-1].searchsorted(keys)
        return np.where(self.keys[places] == keys, self.log_densities[places], log_densities)


class DensityScorer:
    def __init__(
        self, distribution: ContinuousDistribution, tail: TailTable, unseen: UnseenScores | None
    ) -> None:
        self._distribution, self._tail, self._unseen = distribution, tail, unseen

    @cached_property
    def _ordinary(self) -> Array:
        return self._distribution.completer.integrator.draw(
            _CALIBRATION_ROWS, np.random.default_rng(0)
        )

    def _partial_tails(self, values: Array) -> Array:
        """Each row's known cells are ranked among the same cells of the model's own samples."""
        integrator, tails = self._distribution.completer.integrator, np.ones(len(values))
        inside, slopes = integrator.inside(values)
        ordinary_slopes = integrator.inside(integrator.outside(self._ordinary)[0])[1]
        for unknown, rows in patterns(np.isnan(values)):
            if known := np.flatnonzero(~unknown).tolist():
                marginal = integrator.guide.marginal(known)
                ordinary = marginal(self._ordinary[:, known]) + ordinary_slopes[:, known].sum(
                    axis=1
                )
                heights = marginal(inside[rows][:, known]) + slopes[rows].sum(axis=1)
                tails[rows] = TailTable.of(ordinary, np.ones(len(ordinary))).probabilities(heights)
        return tails

    def _reasons_of(
        self, rows: Indices, known: list[int], inside: Array
    ) -> list[list[EncodedReason]]:
        """By the guide, which is too smooth to have learned any one row."""
        integrator, fixed = self._distribution.completer.integrator, inside[rows][:, known]
        weights, means, deviations = integrator.guide.cell_laws(known, fixed)
        scores = (fixed - means) / deviations
        heights = special.logsumexp(np.log(weights / deviations) - scores**2 / 2, axis=0)
        repairs = -np.log1p(fixed**2) - heights  # what the row gains if that cell is a mistake
        tails = 2 * np.minimum(
            *((weights * special.ndtr(side * scores)).sum(axis=0) for side in (1, -1))
        )
        ranked = np.argsort(-repairs, axis=1)[:, :MOST_REASONS]
        weights, means, deviations = (
            np.take_along_axis(a, ranked[None], 2) for a in (weights, means, deviations)
        )
        ends = []
        for level in ((1 - EXPECTED_COVERAGE) / 2, (1 + EXPECTED_COVERAGE) / 2):
            low, high = (means - 3 * deviations).min(axis=0), (means + 3 * deviations).max(axis=0)
            for _ in range(24):
                middle = (low + high) / 2
                short = (weights * special.ndtr((middle - means) / deviations)).sum(axis=0) < level
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            points = np.zeros((len(rows), inside.shape[1]))
            np.put_along_axis(points, np.array(known)[ranked], high, 1)
            ends.append(integrator.outside(points)[0].tolist())
        return [
            [
                EncodedReason(
                    known[k], min(float(tails[i, k]), 1.0), [end[i][known[k]] for end in ends]
                )
                for place, k in enumerate(order)
                if place == 0 or tails[i, k] < _FURTHER_REASON
            ]
            for i, order in enumerate(ranked.tolist())
        ]

    def _reasons(self, values: Array) -> list[list[EncodedReason]]:
        by_row: list[list[EncodedReason]] = [[] for _ in values]
        inside = self._distribution.completer.integrator.inside(values)[0]
        blocks = [
            (rows[start : start + _BLOCK], np.flatnonzero(~unknown).tolist())
            for unknown, rows in patterns(np.isnan(values))
            for start in range(0, 0 if unknown.all() else len(rows), _BLOCK)
        ]

        def run(block: tuple[Indices, list[int]]) -> None:
            with np.errstate(all="ignore"):
                reasons = self._reasons_of(*block, inside)
            for row, of_row in zip(block[0].tolist(), reasons, strict=True):
                by_row[row] = of_row

        with single_threaded_blas():
            in_parallel(run, blocks)
        return by_row

    def scores(self, values: Array, fitted_from: int | None, *, explain: bool) -> OutlierScores:
        """The score is minus the log-density; with blanks, that of an equally rare whole row."""
        partial, heights = np.isnan(values).any(axis=1), np.empty(len(values))
        whole = values[~partial] if partial.any() else values
        heights[~partial] = self._distribution.density.log_density(whole)
        if fitted_from is not None and self._unseen:
            heights[~partial] = self._unseen.instead_of(whole, heights[~partial])
        tails = np.empty(len(values))
        tails[~partial] = self._tail.probabilities(heights[~partial])
        if partial.any():
            tails[partial] = self._partial_tails(values[partial])
            heights[partial] = self._tail.log_densities_at(tails[partial])
        return OutlierScores(
            np.minimum(-heights, _HIGHEST_SCORE), tails, self._reasons(values) if explain else None
        )

    def suspects(
        self, values: Array, is_blank: Mask, folds_by: Array | None, first_row: int
    ) -> list[EncodedSuspect]:
        """A wrong cell is taken to have a tail probability whose logarithm is evenly spread."""
        fitted_from = None if folds_by is None else first_row
        tails = self.scores(values, fitted_from, explain=False).tail_probability
        rows = np.flatnonzero(tails < _SUSPECT_ROW)
        reasons = self.scores(values[rows], fitted_from, explain=True).reasons if len(rows) else []
        suspects = []
        for row, (first, *_) in zip(rows.tolist(), reasons or [], strict=True):
            chance = _MISTAKES / (_MISTAKES + max(first.tail_probability, 1e-12) * _WRONG_NATS)
            suspects.append(
                EncodedSuspect(row, first.column, chance, chance, [], np.nan, first.expected)
            )
        return suspects

    def scores_at(self, tail_probabilities: Array) -> Array:
        return np.minimum(-self._tail.log_densities_at(tail_probabilities), _HIGHEST_SCORE)
