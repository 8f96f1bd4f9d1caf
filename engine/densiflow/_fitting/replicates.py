"""Refits of a density to resamples of its rows, from whose answers bands are made."""

import numpy as np

from densiflow._continuous.densities import Blend
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._methods.base import Refit
from densiflow._pace import Pace

LEAST, MOST = 20, 200  # with fewer, a 90% band's ends are noise; each adds to the model's size


def _resample(data: Rows, rng: np.random.Generator) -> np.ndarray:
    """How often each row counts, by Rubin's (1981) Bayesian bootstrap: no row is lost, and none
    becomes a spike of copies. The rows of a block count alike, so a chain's are drawn in stretches.
    """
    block_of_row = np.unique(data.blocks, return_inverse=True)[1]
    return np.asarray(rng.exponential(size=block_of_row.max() + 1)[block_of_row])


def replicated(refit: Refit, data: Rows, count: int, pace: Pace) -> Blend:
    """As one blend. A time budget stops them once there are enough for a band."""
    densities = []
    for k, rng in enumerate(data.rng(Purpose.REPLICATES).spawn(count)):
        if k >= LEAST and pace.out_of_time():
            break
        pace.report(k / count, "fitting replicates")
        densities.append(refit(_resample(data, rng), rng))
    return Blend(np.full(len(densities), 1 / len(densities)), tuple(densities))
