"""Means and covariances from draws, but for those that a heavy tail makes infinite."""

from collections.abc import Iterable

import numpy as np

from densiflow._types import Array


def moments(batches: Iterable[Array], tail_indices: Array) -> tuple[Array, Array]:
    """A product of columns has a mean only if their tail indices add up to less than 1. Any other
    is NaN, and so are the moments of a column whose index is NaN."""
    count, origin = 0, np.zeros(len(tail_indices))
    sums, products = np.zeros(len(tail_indices)), np.zeros((len(tail_indices),) * 2)
    for batch in batches:
        origin = origin if count else np.median(batch, axis=0)  # so no digits cancel
        count += len(batch)
        sums += (batch - origin).sum(axis=0)
        products += (batch - origin).T @ (batch - origin)
    covariance = products / count - np.outer(sums, sums) / count**2
    exists = np.add.outer(tail_indices, tail_indices) < 1
    mean = np.where(tail_indices < 1, origin + sums / count, np.nan)
    return mean, np.where(exists, covariance, np.nan)
