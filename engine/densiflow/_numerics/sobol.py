"""Integration nodes: independently scrambled Sobol' sequences, whose spread gives the error.

The scrambling is seeded, so an estimate repeats exactly.
"""

from functools import lru_cache

import numpy as np

from densiflow._types import Array, Indices

REPLICATES = 16  # independent scramblings, whose spread gives the standard error


@lru_cache(32)
def nodes(dimension: int, each: int) -> Array:
    """`each` points of the open unit cube from each replicate in turn; `each` is a power of 2."""
    from scipy.stats import qmc  # noqa: PLC0415 (half a second, which most programs never need)

    parts = [qmc.Sobol(dimension, rng=seed).random(each) for seed in range(REPLICATES)]
    return np.concatenate(parts) + 2.0**-31


def choose(weights: Array, uniforms: Array) -> Indices:
    running = np.cumsum(weights)
    return np.asarray(np.searchsorted(running[:-1], uniforms * running[-1], side="right"))


def replicate_means(values: Array) -> Array:
    """Average the last axis, which runs over `nodes`, within each replicate."""
    return np.asarray(values.reshape(*values.shape[:-1], REPLICATES, -1).mean(axis=-1))


def mean_and_error(values: Array) -> tuple[Array, Array]:
    means = replicate_means(values)
    return means.mean(axis=-1), means.std(axis=-1, ddof=1) / np.sqrt(REPLICATES)
