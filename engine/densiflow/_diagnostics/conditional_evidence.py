"""The evidence for a typed model's report, from each fold's networks and the rows they did not
see."""

from typing import Any

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._conditionals.base import PartialRows
from densiflow._conditionals.columns import Conditionals
from densiflow._data.rows import Rows
from densiflow._diagnostics.prototypes import coordinates, squared_distances
from densiflow._diagnostics.report import NEAR_ROWS, ROWS, Measurements, report_on
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices


def _independent_scores(conditionals: Conditionals, values: Array, folds: Indices) -> Array:
    nothing_known = PartialRows(conditionals.encoders, np.full(values.shape, np.nan))
    with np.errstate(all="ignore"):
        terms = [
            joint.log_terms(conditionals.law(j, nothing_known, folds[None]), column)
            for j, column in enumerate(values.T)
        ]
    return np.asarray(sum(terms))


def _levels(
    conditionals: Conditionals, values: Array, folds: Indices, rng: np.random.Generator
) -> Array:
    """A cell that its law gives a whole step gets a random place within it."""
    uniforms = rng.random(values.shape)

    def run(block: slice) -> Array:
        rows = PartialRows(conditionals.encoders, values[block])
        levels = np.empty(rows.values.shape)
        for j, column in enumerate(rows.values.T):
            law = conditionals.law(j, rows, folds[None, block])
            low, high = law.below(column, inclusive=False), law.below(column, inclusive=True)
            levels[:, j] = np.where(
                np.isnan(column), np.nan, low + uniforms[block, j] * (high - low)
            )
        return levels

    return np.concatenate(conditionals.in_blocks(run, len(values)))


def _distances(
    law: JointLaw, values: Array, folds: Indices, rng: np.random.Generator
) -> list[Array]:
    """To the rows that the first fold's networks learned from: of those networks' samples, and of
    the rows that they did not see."""
    encoders, blank = law.conditionals.encoders, np.full((NEAR_ROWS, law.dimension), np.nan)

    def points(rows: Array) -> Array:
        return np.nan_to_num(coordinates(encoders, PartialRows(encoders, rows).inputs))

    samples = joint.sample(law.conditionals, blank, rng, law.has_blanks, fold=0)
    seen, unseen = points(values[folds != 0]), values[folds == 0][:NEAR_ROWS]
    return [
        np.sqrt(squared_distances(points(rows), seen).min(axis=1)) for rows in (samples, unseen)
    ]


def conditional_report(
    law: JointLaw,
    schema: Schema,
    data: Rows,
    folds: Indices,
    held_out: Array,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """From rows in a random order."""
    values, folds = data.recorded[:ROWS], folds[:ROWS]
    samples = law.sample(ROWS, rng, blanks=True)
    levels = _levels(law.conditionals, values, folds, rng)
    sample_distances, row_distances = _distances(law, values, folds, rng)
    measured = Measurements(
        values=values,
        weights=data.relative_weights[:ROWS],
        gains=held_out[:ROWS] - _independent_scores(law.conditionals, values, folds),
        levels=levels,
        blank_shares=law.blank_shares,
        samples=samples,
        sample_distances=sample_distances,
        row_distances=row_distances,
    )
    return report_on(measured, law.conditionals.encoders, schema)
