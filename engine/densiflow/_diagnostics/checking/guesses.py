"""What a suspect cell may really have been, if it is wrong."""

import math
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.cell_laws import LEAK
from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._diagnostics.checking.slips import meant_values
from densiflow._diagnostics.surprise import stray_chances
from densiflow._distribution import EXPECTED_COVERAGE
from densiflow._marginals.inputs import Inputs
from densiflow._marginals.intervals import intervals
from densiflow._schema.schema import Schema
from densiflow._types import Array

_STRAY = 0.5  # the share of mistakes that have nothing to do with the true value
_SURE = 0.7  # the chance that a guess is the true value, for it to be suggested


class Guesses(NamedTuple):
    """Of some cells, given the rest of their rows."""

    values: Array  # the likeliest true ones
    chances: Array  # of those values, by the cells' laws
    mistakes: Array  # the chance that a mistake would give what is recorded
    suggestions: Array  # the values where they are sure enough, and elsewhere NaN
    is_slip: Array  # the chance that it is a slip of the hand, if it is wrong
    expected: list[list[float]]


def guesses(
    model: Conditionals, schema: Schema, rows: Inputs, cells: Cells, folds: Folds
) -> Guesses:
    laws, recorded = model.laws(rows, cells, folds), rows.values[cells.at]
    strays, best = _STRAY * stray_chances(model, cells.columns, recorded), laws.best()
    options = [
        {own: 0.0} | meant_values(schema.type_at(j), value)
        for j, value, own in zip(
            cells.columns.tolist(), recorded.tolist(), best.tolist(), strict=True
        )
    ]
    owners = np.arange(len(options)).repeat(list(map(len, options)))
    values = np.array([value for own in options for value in own])
    slips = np.array([chance for own in options for chance in own.values()])
    repeated = Cells(cells.rows[owners], cells.columns[owners])
    chances = model.laws(rows, repeated, folds).chances(values).mean(axis=1)
    slips *= np.abs(_recordable(model, repeated, values) - values) <= 1e-9 * np.abs(values)
    of_slips = np.bincount(owners, slips * chances, len(options))
    mistakes = of_slips + strays
    shares = (slips + strays[owners]) * chances / mistakes[owners] * (values != recorded[owners])
    order = np.lexsort((shares, owners))
    chosen = order[np.diff(owners[order], append=len(options)) > 0]
    suggestions = np.where(shares[chosen] > _SURE, values[chosen], np.nan)
    expected = laws.expected(EXPECTED_COVERAGE)
    return Guesses(
        values[chosen], chances[chosen], mistakes, suggestions, of_slips / mistakes, expected
    )


def joint_log_chances(model: Conditionals, values: Array, folds: Folds) -> Array:
    """Of rows, by the joint law. An answer to a skipped question counts as any broken rule does."""
    cells = Cells.where(~np.isnan(values))
    laws = model.laws(model.inputs(values), cells, folds, model.chain_ranks, chained=True)
    terms = np.log(laws.chances(values[cells.at]).mean(axis=1))
    is_skipped = model.rule_set.broken(values, by_skips=True) & ~model.broken(values)
    return np.asarray(np.bincount(cells.rows, terms, len(values)) + math.log(LEAK) * is_skipped)


def _recordable(model: Conditionals, cells: Cells, values: Array) -> Array:
    """The values that the columns can record."""
    nearest = values.copy()
    for j in np.unique(cells.columns).tolist():
        nearest[cells.columns == j] = intervals(model.packed, j, values[cells.columns == j]).nearest
    return nearest
