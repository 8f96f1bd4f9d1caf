"""Which fold a fitted row is in, as a function of the row, so that the model need not store it."""

import numpy as np

from densiflow._rows.ties import first_copy, row_hashes
from densiflow._types import Array, Indices


def _canonical(values: Array) -> Array:
    return np.nan_to_num(values, nan=-1e300)


def copies_are_duplicates(values: Array) -> bool:
    """Whether the columns are so fine that equal rows are one observation, repeated.

    Such copies must share a fold. In a coarse table they must not, or a fold would miss a whole
    kind of row.
    """
    sizes = np.bincount(first_copy(_canonical(values)))
    distinct = max(len(np.unique(column)) for column in values.T)
    return bool(
        distinct >= max(np.count_nonzero(sizes) / 4, 50) and sizes.max() <= 0.05 * len(values)
    )


def folds_of(
    values: Array, positions: Indices, count: int, salt: int, *, by_content: bool
) -> Indices:
    if by_content:
        keys = np.c_[_canonical(values), np.full((len(values), 2), float(salt))]
        return np.asarray((row_hashes(keys) >> np.uint64(20)) % np.uint64(count)).astype(np.int64)
    # Each run of `count` rows is dealt out from a random fold, which keeps the folds level.
    runs, places = np.divmod(positions, count)
    starts = folds_of(runs[:, None].astype(float), runs, count, salt, by_content=True)
    return np.asarray((starts + places) % count)
