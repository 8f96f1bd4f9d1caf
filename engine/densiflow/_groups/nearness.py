"""How near whole groups lie to the fitted ones."""

import numpy as np

from densiflow._conditionals.columns import Conditionals
from densiflow._diagnostics.prototypes import Coordinates, nearest_distances
from densiflow._groups.copying import Copier
from densiflow._groups.grouped_rows import GroupedRows
from densiflow._types import Array, Indices, Mask

_MOST_ROWS, _DRAWN_ROWS = 30_000, 3000


def _centres(table: Conditionals, values: Array, units: Indices) -> Array:
    """Each group's mean row, and the logarithm of its size."""
    points = np.nan_to_num(Coordinates(table.packed).of(table.inputs(values)))
    _, units, sizes = np.unique(units, return_inverse=True, return_counts=True)
    totals = np.column_stack([np.bincount(units, column) for column in points.T])
    return np.column_stack([totals / sizes[:, None], np.log(sizes)])


def group_distances(
    data: GroupedRows, copier: Copier, rng: np.random.Generator
) -> tuple[Array, Array]:
    """To the groups that the first fold's networks learned from: of those networks' groups, and of
    the groups that they did not see."""
    units = data.membership.units[0]

    def centres(is_chosen: Mask) -> Array:
        rows = np.flatnonzero(is_chosen)
        last = np.sort(units[rows])[:_MOST_ROWS][-1]
        rows = rows[units[rows] <= last]
        return _centres(data.table, data.values[rows], units[rows])

    seen, unseen = centres(data.folds != 0), centres(data.folds == 0)
    copy = copier.sample(min(len(units), _DRAWN_ROWS), rng, blanks=True, fold=0)
    drawn = _centres(data.table, copy.values, copy.units[0])
    return nearest_distances(drawn, seen), nearest_distances(unseen[:_DRAWN_ROWS], seen)
