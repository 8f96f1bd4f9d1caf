"""The law of rows that are sent together. A row with no mates keeps the ordinary one."""

from collections.abc import Sequence

import numpy as np

from densiflow._answers import Answer
from densiflow._autoregressive import joint
from densiflow._autoregressive.distribution import AutoregressiveDistribution
from densiflow._distribution import Conditioned, Distribution, EncodedPrediction, Given
from densiflow._groups.context import BOTH, EARLIER, Company, ContextLayout
from densiflow._marginals.intervals import intervals
from densiflow._types import Array, Indices, Mask

_ROWS_AT_ONCE = 50_000  # since a row with its context is several times as wide


def in_batches(rows: Indices) -> list[Indices]:
    return [rows[start : start + _ROWS_AT_ONCE] for start in range(0, len(rows), _ROWS_AT_ONCE)]


def _sequel_order(layout: ContextLayout) -> list[int]:
    """The time is the first factor."""
    return sorted(layout.table.order, key=lambda j: j != layout.time)


def sequel_log_density(
    layout: ContextLayout, company: Company, at: Indices, own_folds: Indices | None = None
) -> Array:
    """Of these rows, given the earlier ones of their groups."""
    rows, order = company.rows(at, EARLIER, looks_ahead=False), _sequel_order(layout)
    return np.asarray(joint.ordered_terms(layout.conditionals, rows, order, own_folds).sum(axis=1))


class GroupedDistribution(Distribution):
    """Of particular rows: those with which the company begins. Its methods must be given those."""

    def __init__(
        self, alone: AutoregressiveDistribution, layout: ContextLayout, company: Company
    ) -> None:
        self._alone, self._layout, self._company = alone, layout, company
        self.dimension = alone.dimension

    def condition(self, given: Given, columns: Sequence[int]) -> Conditioned:
        return self._alone.condition(given, columns)

    def log_density(self, values: Array) -> Answer:
        """Their sum is the log-density of the whole groups."""
        follows = self._company.has_mates(np.arange(len(values)), EARLIER)
        of_firsts, log_densities = self._alone.log_density(values[~follows]), np.empty(len(values))
        log_densities[~follows] = of_firsts.values
        for at in in_batches(np.flatnonzero(follows)):
            log_densities[at] = sequel_log_density(self._layout, self._company, at)
        method = joint.LEARNED if follows.any() else of_firsts.method
        return Answer(log_densities, np.zeros(len(values)), method, ())

    def log_widths(self, values: Array) -> Array:
        layout, widths = self._layout, self._alone.log_widths(values)
        follows = self._company.has_mates(np.arange(len(values)), EARLIER)
        for at in in_batches(np.flatnonzero(follows)):
            rows = self._company.rows(at, EARLIER, looks_ahead=False)
            with_context = joint.log_widths(layout.conditionals, rows, _sequel_order(layout))
            widths[at] = with_context[:, : self.dimension]
        return widths

    def _predicted(
        self,
        column: int,
        alone: EncodedPrediction,
        levels: Array,
        folds: Indices | None,
        count: int,
    ) -> EncodedPrediction:
        """The rows' order would give their time away, so that is predicted from each row alone."""
        if column == self._layout.time:
            return alone
        is_forecast = self._layout.time >= 0
        sides = EARLIER if is_forecast else BOTH
        for at in in_batches(np.flatnonzero(self._company.has_mates(np.arange(count), sides))):
            rows = self._company.rows(at, sides, looks_ahead=not is_forecast)
            own_folds = None if folds is None else folds[at]
            found = joint.predict(self._layout.conditionals, column, rows, levels, own_folds)
            for name in ("log_density", "mean", "quantiles", "probabilities"):
                if (answers := getattr(found, name)) is not None and len(answers):
                    getattr(alone, name)[at] = answers
        return alone

    def predict(self, column: int, values: Array, levels: Array) -> EncodedPrediction:
        alone = self._alone.predict(column, values, levels)
        return self._predicted(column, alone, levels, None, len(values))

    def predict_fitted(
        self, column: int, values: Array, levels: Array, first_row: int
    ) -> EncodedPrediction:
        alone = self._alone.predict_fitted(column, values, levels, first_row)
        folds = self._alone.folds.of(values, first_row + np.arange(len(values)))
        return self._predicted(column, alone, levels, folds, len(values))

    def beyond_the_data(self, values: Array) -> Mask:
        return self._alone.beyond_the_data(values)

    def impute(self, values: Array, rng: np.random.Generator | None) -> Array:
        layout, filled = self._layout, values.copy()
        has_blanks = np.isnan(values).any(axis=1)
        has_mates = self._company.has_mates(np.arange(len(values)), BOTH)
        filled[~has_mates] = self._alone.impute(values[~has_mates], rng)
        model, columns = layout.conditionals, layout.table.order
        for at in in_batches(np.flatnonzero(has_blanks & has_mates)):
            rows = self._company.rows(at, BOTH, bridges=True)
            if rng is None:
                guesses = joint.guess_unknown(model, rows, columns)[:, : self.dimension]
                filled[at] = self._toward_lines(at, guesses)
            else:
                filled[at] = joint.draw_unknown(model, rows, rng, columns)[:, : self.dimension]
        return self._agreed(values, filled)

    def _toward_lines(self, at: Indices, guesses: Array) -> Array:
        """Where the rules allow it."""
        layout, moved = self._layout, guesses.copy()
        for j in np.flatnonzero(layout.context.line_shares).tolist():
            line = self._company.bridged[at, layout.near.searchsorted(j)]
            rows = np.flatnonzero(np.isnan(self._company.values[at, j]) & ~np.isnan(line))
            fills = guesses[rows, j] + layout.context.line_shares[j] * (line - guesses[:, j])[rows]
            moved[rows, j] = intervals(layout.table.packed, j, fills).nearest
        return np.where(layout.table.broken(moved)[:, None], guesses, moved)

    def _agreed(self, values: Array, filled: Array) -> Array:
        """A constant that a whole unit lacks gets its first row's fill, if the rules allow."""
        layout, agreed = self._layout, filled.copy()
        for j in layout.constants.tolist():
            blank = np.flatnonzero(np.isnan(values[:, j]))
            units = self._company.membership.units[layout.levels[j], blank]
            _, firsts, which = np.unique(units, return_index=True, return_inverse=True)
            agreed[blank, j] = filled[blank[firsts][which], j]
        return np.where(layout.table.broken(agreed)[:, None], filled, agreed)

    def inapplicable(self, filled: Array, was_blank: Mask) -> Mask:
        return self._alone.inapplicable(filled, was_blank)

    def to_normal(self, values: Array) -> tuple[Array, Array]:
        return self._alone.to_normal(values)

    def from_normal(self, points: Array) -> Array:
        return self._alone.from_normal(points)
