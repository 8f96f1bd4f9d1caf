"""Conditions and marginals of the joint law, by importance sampling.

The masked networks propose values for the columns that are given regions, and for the unknown
columns that come before any known one in the order. The chain then weighs each proposal.
Later columns need neither: the chain draws them exactly.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.columns import Conditionals, Folds
from densiflow._distribution import Regions
from densiflow._types import Array


class Particles(NamedTuple):
    values: Array  # unknown beyond the last column that anything was said of
    log_chances: Array  # of the regions, by the masked networks alone
    log_weights: Array  # their mean is the joint law's density of the known cells and the regions


def leading(conditionals: Conditionals, columns: Sequence[int]) -> list[int]:
    """The order, as far as the last of these."""
    return conditionals.order[: max((conditionals.order.index(j) + 1 for j in columns), default=0)]


def weighed(
    conditionals: Conditionals,
    start: Array,
    regions: Regions,
    seed: int,
    *,
    by_chain: bool = True,
    late: Collection[int] = (),
) -> Particles:
    """One particle for each row of `start`, all of which know the same columns.

    The regions of the columns `late` are met last, and not first.
    """
    known = np.flatnonzero(~np.isnan(start[:1]).all(axis=0)).tolist()
    lead = leading(conditionals, [*known, *regions])
    hidden = [j for j in lead if j not in known and j not in regions and by_chain]

    def run(block: slice) -> Particles:
        rng, rows = np.random.default_rng([seed, block.start]), conditionals.inputs(start[block])
        chances, weights = np.zeros((2, len(rows.values)))

        def any_fold() -> Folds:  # a product of means is the mean over every choice of folds
            return conditionals.any_fold(len(rows.values), rng)

        early = [j for j in lead if j in regions and j not in late]
        for j in [*early, *(j for j in lead if j in hidden or j in late)]:
            laws = conditionals.masked_law(j, rows, any_fold())
            conditionals.put(rows, j, laws.draw(rng, regions.get(j)))
            weights -= laws.log_terms(rows.values[:, j])
            if j in regions:
                chances += np.log(laws.mass(regions[j]))
        for j in lead if by_chain else ():
            laws = conditionals.chained_law(j, rows, any_fold() if hidden or regions else None)
            weights += laws.log_terms(rows.values[:, j])
        weights = weights + chances if by_chain else chances
        return Particles(rows.values, chances, np.where(np.isfinite(weights), weights, -np.inf))

    none = Particles(start[:0], np.empty(0), np.empty(0))
    return Particles(
        *map(np.concatenate, zip(none, *conditionals.in_blocks(run, len(start)), strict=True))
    )


def log_mean(log_weights: Array) -> tuple[Array, Array]:
    """Along the last axis, with its standard error."""
    peak = np.maximum(log_weights.max(axis=-1), -1e300)
    weights = np.exp(log_weights - peak[..., None])
    mean = weights.mean(axis=-1)
    with np.errstate(divide="ignore"):
        return peak + np.log(mean), weights.std(axis=-1) / np.sqrt(weights.shape[-1]) / np.maximum(
            mean, 1e-300
        )
