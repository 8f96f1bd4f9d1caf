"""Cells that are far likelier as mistakes than as the truth.

With R_j the exponential of cell j's surprise, and r_j its column's rate of mistakes, the chance
that it is its row's wrong cell is r_j R_j / (1 + sum_k r_k R_k). The rates are estimated from the
rows by EM, each drawn toward the table's. So a clean table gets low ones, and few findings.
"""

from collections.abc import Iterator

import numpy as np

from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._diagnostics.checking.guesses import guesses, joint_log_chances
from densiflow._diagnostics.surprise import surprises
from densiflow._distribution import EncodedSuspect
from densiflow._marginals.encoders import LabelEncoder
from densiflow._marginals.inputs import Inputs
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask

# Before its rows are seen, a table is taken to have shown so many mistakes in so many cells.
_PRIOR_MISTAKES = 0.2
_PRIOR_CELLS = 5000
_COLUMN_PRIOR = 2.0  # mistakes at the table's rate, that a column is taken to have shown
_ROUNDS = 30  # of EM
_LEAST_CHANCE = 0.02  # of a row that is looked into
_NOTABLE = 3.0  # nats of surprise from which the joint law is asked as well
_MOST_SURPRISE = 30.0  # nats; beyond, every cell is as sure to be wrong
_JOINT_WEIGHT = 0.5  # the two laws count alike
_ALLOWANCE = 1.0  # nats by which two sound estimates differ
_FEW_ROWS = 3.5  # a label that has no more is judged as a new one
_NEW_LABEL = 0.3  # of mistakes in a category, those that give one
_NEVER_NEW = 0.02  # rows with a new label, that a column without a rare one is taken to have
_LABEL_REACH = 1.5  # times a label's rows: the greatest ratio that they can show
_RIVAL = 0.1  # the chance from which another cell of the row is named too
_BLOCK = 256  # rows whose suggestions are made at once


def chances_of_mistakes(ratios: Array, is_known: Mask) -> Array:
    cells = is_known.sum(axis=0)
    rates = np.full(len(cells), _PRIOR_MISTAKES / _PRIOR_CELLS)
    for _ in range(_ROUNDS):
        mistakes = rates * (1 / (1 + ratios @ rates) @ ratios)
        pooled = (mistakes.sum() + _PRIOR_MISTAKES) / (cells.sum() + _PRIOR_CELLS)
        rates = (mistakes + _COLUMN_PRIOR) / (cells + _COLUMN_PRIOR / pooled)
    return np.asarray(ratios * rates / (1 + ratios @ rates)[:, None])


def _greatest_ratios(model: Conditionals, values: Array, fitted_rows: int) -> Array:
    """A label's rows cannot show that it is out of place less than once in about as many. And the
    networks know nothing of a rare or a new label: it is as likely as the share of the rows that
    had a label of their own (Good, 1953)."""
    greatest = np.full(values.shape, np.inf)
    for j, encoder in enumerate(model.encoders):
        if isinstance(encoder, LabelEncoder):
            shares = encoder.probabilities
            is_rare = shares <= _FEW_ROWS / fitted_rows
            of_new = _NEW_LABEL / (shares[is_rare].sum() + _NEVER_NEW / fitted_rows)
            by_label = np.where(is_rare, of_new, _LABEL_REACH * fitted_rows * shares)
            codes = np.fmin(values[:, j], len(shares)).astype(int)
            greatest[:, j] = np.append(by_label, of_new)[codes]
    return greatest


def _second_opinion(model: Conditionals, rows: Inputs, cells: Cells, folds: Folds) -> Array:
    """By how much less the joint law gains from the best value than the cell's own law says. A
    network can be sure of itself in a row that is like no other, where no value would fit."""
    laws, recorded = model.laws(rows, cells, folds), rows.values[cells.rows]
    mended, each = recorded.copy(), np.arange(len(recorded))
    mended[each, cells.columns] = best = laws.best()
    by_cell = np.log(laws.chances(best) / laws.chances(rows.values[cells.at])).mean(axis=1)
    after, before = (
        joint_log_chances(model, own, folds.take(cells.rows)) for own in (mended, recorded)
    )
    return np.asarray(np.fmin(after - before - by_cell + _ALLOWANCE, 0) * _JOINT_WEIGHT)


def unlikely_cells(
    model: Conditionals,
    schema: Schema,
    fitted_rows: int,
    values: Array,
    folds: Folds,
    is_excused: Mask | None,
) -> Iterator[EncodedSuspect]:
    """At most one in a row."""
    is_known, ratios = ~np.isnan(values), np.zeros(values.shape)
    is_known &= True if is_excused is None else ~is_excused

    def run(block: slice) -> None:
        rows, cells = model.inputs(values[block]), Cells.where(is_known[block])
        found = surprises(model, rows, cells, folds.take(block))
        if (is_notable := found > _NOTABLE).any():
            notable = Cells(cells.rows[is_notable], cells.columns[is_notable])
            found[is_notable] += _second_opinion(model, rows, notable, folds.take(block))
        ratios[block][cells.at] = np.exp(np.minimum(found, _MOST_SURPRISE))

    model.in_blocks(run, len(values), whole_rows=True)
    chances = chances_of_mistakes(
        np.minimum(ratios, _greatest_ratios(model, values, fitted_rows)), is_known
    )
    all_rows = np.flatnonzero(chances.sum(axis=1) > _LEAST_CHANCE)
    all_rows = all_rows[chances[all_rows].argmax(axis=1).argsort(kind="stable")]
    for start in range(0, len(all_rows), _BLOCK):
        rows = all_rows[start : start + _BLOCK]
        cells = Cells(np.arange(len(rows)), chances[rows].argmax(axis=1))
        with np.errstate(all="ignore"):
            found = guesses(model, schema, model.inputs(values[rows]), cells, folds.take(rows))
        for k, (row, j) in enumerate(zip(rows.tolist(), cells.columns.tolist(), strict=True)):
            own = chances[row]
            rivals = [other for other in np.flatnonzero(own > _RIVAL).tolist() if other != j]
            yield EncodedSuspect(
                row, j, own[j], own.sum(), rivals, found.suggestions[k], found.expected[k]
            )
