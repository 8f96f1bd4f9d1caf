"""Draws from which an answer is estimated. They are seeded, so the answer repeats exactly."""

from collections.abc import Iterator, Sequence

import numpy as np

from densiflow._distribution import Conditioned
from densiflow._numerics.watching import checkpoint
from densiflow._types import Array

_CELLS_AT_ONCE = 1 << 20  # 8 MB
_FEWER_IF_INTEGRATED = 16  # each density is then an integral


def batches(law: Conditioned, columns: Sequence[int], count: int) -> Iterator[Array]:
    rng, step = np.random.default_rng(0), max(_CELLS_AT_ONCE // len(columns), 1)
    for start in range(0, count, step):
        checkpoint()
        yield law.sample(min(step, count - start), rng, columns, blanks=False)


def own_log_densities(law: Conditioned, columns: Sequence[int], count: int) -> tuple[Array, Array]:
    """So many draws, or fewer if that is slow; and the log-density at each."""
    count = count // _FEWER_IF_INTEGRATED if law.integrates else count
    draws = np.concatenate(list(batches(law, columns, count)))
    values = law.rough_log_density(draws)
    return draws[np.isfinite(values)], values[np.isfinite(values)]
