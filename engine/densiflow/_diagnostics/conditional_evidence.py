"""The evidence for a typed model's report, from each fold's networks and the rows they did not
see."""

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._data.rows import Rows
from densiflow._diagnostics.prototypes import Coordinates, nearest_distances
from densiflow._diagnostics.report import NEAR_ROWS, ROWS, Measurements
from densiflow._types import Array, Indices

_SAMPLES_PER_ROW = 3  # so that most of a comparison's noise is the data's own


def _levels(
    conditionals: Conditionals, values: Array, folds: Indices, rng: np.random.Generator
) -> Array:
    """A cell that its law gives a whole step gets a random place within it."""
    uniforms, levels = rng.random(values.shape), np.full(values.shape, np.nan)

    def run(block: slice) -> None:
        rows, cells = conditionals.inputs(values[block]), Cells.where(~np.isnan(values[block]))
        laws, own = (
            conditionals.laws(rows, cells, Folds.held_out(folds[block])),
            rows.values[cells.at],
        )
        low, high = laws.below(own, inclusive=False), laws.below(own, inclusive=True)
        levels[block][cells.at] = low + uniforms[block][cells.at] * (high - low)

    conditionals.in_blocks(run, len(values), whole_rows=True)
    return levels


def _distances(
    law: JointLaw, values: Array, folds: Indices, rng: np.random.Generator
) -> list[Array]:
    """To the rows that the first fold's networks learned from: of those networks' samples, and of
    the rows that they did not see."""
    coordinates, blank = (
        Coordinates(law.conditionals.packed),
        np.full((min(max(len(values), NEAR_ROWS // 3), NEAR_ROWS), law.dimension), np.nan),
    )

    def points(rows: Array) -> Array:
        return np.nan_to_num(coordinates.of(law.conditionals.inputs(rows)))

    samples = joint.sample(law.conditionals, blank, rng, law.has_blanks, fold=0)
    seen, unseen = points(values[folds != 0]), values[folds == 0][:NEAR_ROWS]
    return [nearest_distances(rows, seen) for rows in (points(samples), points(unseen))]


def sample_count(rows: int) -> int:
    return int(np.clip(_SAMPLES_PER_ROW * rows, NEAR_ROWS, ROWS))


def conditional_measurements(
    law: JointLaw,
    data: Rows,
    folds: Indices,
    held_out: Array,
    samples: Array,
    rng: np.random.Generator,
) -> Measurements:
    """From rows in a random order."""
    values, folds = data.recorded[:ROWS], folds[:ROWS]
    levels = _levels(law.conditionals, values, folds, rng)
    sample_distances, row_distances = _distances(law, values, folds, rng)
    return Measurements(
        values=values,
        weights=data.relative_weights[:ROWS],
        gains=held_out[:ROWS] - joint.lone_terms(law.conditionals, values, folds).sum(axis=1),
        levels=levels,
        blank_shares=law.blank_shares,
        samples=samples,
        sample_distances=sample_distances,
        row_distances=row_distances,
        grouping=data.grouping and data.grouping.take(np.arange(len(values))),
    )
