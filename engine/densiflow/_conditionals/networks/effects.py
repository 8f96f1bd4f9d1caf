"""Each label's own effect on a number, for a category that has too many labels to embed well.

It is the one-way random-effects model, on what the regression leaves of the number. Effects have a
variance t between labels, and rows a variance s within one. A label whose n rows have the mean r
shifts the centre by k r, and leaves the variance s + (1 - k) t, where k = n t / (n t + s). A fitted
row gets the effect that the other folds show, so its own value never vouches for it.

Where labels differ in their noise, each has its own s: its rows' squares and those of two imagined
rows that have the common s, over n. A network alone is slow to learn that of a rare label.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from densiflow._marginals.spaces import SPACES
from densiflow._part import Part
from densiflow._types import Array, Array32, Indices

_MOST_BLUR = 0.05  # nats a row, in any space: about the error of that estimate
_IMAGINED_ROWS = 2.0
_STUDENT_ROWS = 4.0  # a variance from n rows gives 90% intervals that are short by this over n
_PASSES, _WORST_SQUARE = 3, 16.0  # see `with_own_variances`
_STUDENT_DEGREES = 6  # of the law by which variances are judged, so that no wild row decides
_LEAST_WITHIN = 1e-6  # of the variance between labels


class EffectTable(NamedTuple):
    owner: int = -1  # the category's place in the layout's `reads`; -1 if there is none
    labels: int = 0
    shifts: Array = np.empty(0)  # (folds + 1, labels, SPACES): without each fold, and then with all
    variances: Array = np.empty(0)


class Spread(NamedTuple):
    """Of residuals, in each space."""

    between: Array
    within: Array
    gain: Array  # in log-likelihood, from telling the labels apart
    labels: int  # that have rows


def spread_of(codes: Indices, residuals: Array) -> Spread:
    """By the analysis of variance, from (rows, SPACES)."""
    counts = np.bincount(codes)
    sums = np.column_stack([np.bincount(codes, column) for column in residuals.T])[counts > 0]
    counts, rows = counts[counts > 0, None], len(codes)
    total, labels = residuals.var(axis=0) + 1e-30, len(counts)
    if not 1 < labels < rows - 1:
        return Spread(np.zeros(SPACES), total, np.zeros(SPACES), labels)
    squares = counts * (sums / counts - residuals.mean(axis=0)) ** 2
    within = np.maximum(
        (rows * total - squares.sum(axis=0)) / (rows - labels), _LEAST_WITHIN * total
    )
    usual_count = (rows - (counts**2).sum() / rows) / (labels - 1)
    between = np.clip((squares.sum(axis=0) / (labels - 1) - within) / usual_count, 0, 2 * total)
    of_means = within + counts * between
    losses = (np.log(of_means) + squares / of_means).sum(axis=0) + (rows - labels) * (
        np.log(within) + 1
    )
    return Spread(between, within, (rows * (np.log(total) + 1) - losses) / 2, labels)


def _entropies(residuals: Array) -> Array:
    """In each space, up to a constant: by the spacings of Vasicek (1976)."""
    ordered, gap = np.sort(residuals, axis=0), max(math.isqrt(len(residuals)), 1)
    return np.asarray(np.log(ordered[gap:] - ordered[:-gap] + 1e-9).mean(axis=0))


def _totals(codes: Indices, values: Array, folds: Indices, shape: tuple[int, ...]) -> Array32:
    """(folds, labels, columns)"""
    cells = folds * shape[1] + codes
    totals = [np.bincount(cells, column, shape[0] * shape[1]) for column in values.T]
    return np.column_stack(totals).reshape(*shape, -1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Effects(Part):
    kind = "label-effects"
    column: int
    counts: Array32  # (folds, labels)
    sums: Array32  # (folds, labels, SPACES), of residuals
    between: Array
    within: Array
    squares: Array32 = field(default_factory=lambda: np.empty(0, np.float32))
    """Like `sums`, of what the shifts leave. Empty if every label has the same variance."""

    def check(self) -> None:
        is_valid = self.squares.shape in ((0,), self.sums.shape) and (self.squares >= 0).all()
        self.require(is_valid, "its squares are invalid")
        self.require_shapes(counts="fk", sums="fk3", between="3", within="3")
        is_valid = self.counts.min() >= 0 and self.between.min() >= 0 and self.within.min() > 0
        self.require(is_valid and type(self.column) is int, "a count or a variance is negative")

    @classmethod
    def fitted(
        cls, column: int, codes: Indices, residuals: Array, folds: Indices, shape: tuple[int, int]
    ) -> "Effects":
        """`shape` is the number of folds and of labels."""
        counts, spread = (
            _totals(codes, np.ones((len(codes), 1)), folds, shape),
            spread_of(codes, residuals),
        )
        sums = _totals(codes, residuals, folds, shape)
        return cls(column, counts[..., 0].copy(), sums, spread.between, spread.within)

    def _held_out(self, codes: Indices, residuals: Array, folds: Indices) -> tuple[Array, Array]:
        """What the other folds' shifts leave of each residual, and the variance that they give."""
        table = self.table(0)
        shifts = table.shifts.reshape(-1, table.labels, SPACES)[folds, codes]
        return residuals - shifts, table.variances.reshape(-1, table.labels, SPACES)[folds, codes]

    def with_own_variances(self, codes: Indices, residuals: Array, folds: Indices) -> "Effects":
        """Each pass clips a residual by its label's latest variance, so a noisy label's grows."""
        own, (left, common) = self, self._held_out(codes, residuals, folds)
        for _ in range(_PASSES):
            most = _WORST_SQUARE * own._held_out(codes, residuals, folds)[1]
            squares = np.minimum(left**2, most) * self.within / common
            own = replace(self, squares=_totals(codes, squares, folds, self.counts.shape))
        return own

    def log_likelihoods(self, codes: Indices, residuals: Array, folds: Indices) -> Array:
        """Held out, in each space, and up to a constant."""
        left, variances = self._held_out(codes, residuals, folds)
        ratios = left**2 / ((_STUDENT_DEGREES - 2) * variances)
        return np.asarray(
            -(np.log(variances) + (_STUDENT_DEGREES + 1) * np.log1p(ratios)).sum(axis=0) / 2
        )

    def sharpens(self, codes: Indices, residuals: Array, folds: Indices) -> bool:
        """Whether it raises the entropy of the residuals in no space. It can blur residuals that
        take only a few values, although their variance falls."""
        shifted, _ = self._held_out(codes, residuals, folds)
        return bool((_entropies(shifted) - _entropies(residuals)).max() < _MOST_BLUR)

    def table(self, owner: int) -> EffectTable:
        def without_each_fold(parts: Array32) -> Array:
            total = parts.sum(axis=0, dtype=float, keepdims=True)
            return np.concatenate([total - parts, total])

        counts, sums = without_each_fold(self.counts[..., None]), without_each_fold(self.sums)
        per_row = self.between / (counts * self.between + self.within)
        variances = self.within * (1 + per_row)
        if len(self.squares):
            squares = without_each_fold(self.squares) + _IMAGINED_ROWS * self.within
            rows = np.maximum(counts, _IMAGINED_ROWS)
            variances += squares / rows * (1 + _STUDENT_ROWS / rows) - self.within
        return EffectTable(owner, counts.shape[1], (per_row * sums).ravel(), variances.ravel())
