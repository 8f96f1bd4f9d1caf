"""Which fold a fitted row is in, as a function of the row, so that the model need not store it."""

import numpy as np

from densiflow._data.ties import canonical, row_hashes
from densiflow._types import Array, Indices


def folds_of(
    values: Array, positions: Indices, count: int, salt: int, *, by_content: bool
) -> Indices:
    if by_content:
        keys = np.c_[canonical(values), np.full((len(values), 2), float(salt))]
        return np.asarray((row_hashes(keys) >> np.uint64(20)) % np.uint64(count)).astype(np.int64)
    # Each run of `count` rows is dealt out from a random fold, which keeps the folds level.
    runs, places = np.divmod(positions, count)
    starts = folds_of(runs[:, None].astype(float), runs, count, salt, by_content=True)
    return np.asarray((starts + places) % count)
