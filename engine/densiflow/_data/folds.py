"""Deals rows into folds. Copies of one observation always share a fold.

A fit that keeps only its held-out scores deals them level by weight. A model that keeps each fold's
networks must find a fitted row's fold again, and so derives it from the row.
"""

from dataclasses import dataclass

import numpy as np

from densiflow._data.rows import Rows
from densiflow._data.ties import canonical, copies_are_duplicates, row_hashes
from densiflow._types import Array, Indices

_PROBE_ROWS = 100_000  # among so many, every fold must have a row


def balanced_folds(
    groups: Indices, weights: Array, count: int, rng: np.random.Generator
) -> Indices:
    """Deal the groups out at random, heaviest first, so that the folds weigh about the same."""
    _, group_of_row = np.unique(groups, return_inverse=True)
    if group_of_row.max() < count - 1:
        group_of_row = np.arange(len(groups))
    totals = np.bincount(group_of_row, weights).astype(np.float32)
    order = rng.permutation(len(totals))
    order = order[np.argsort(-totals[order], kind="stable")]
    folds = np.empty(len(totals), np.int64)
    folds[order] = np.arange(len(totals)) % count
    return folds[group_of_row]


@dataclass(frozen=True)
class HashedFolds:
    """Part of the model format."""

    count: int
    salt: int
    by_content: bool  # or else by position, where equal rows are separate observations
    block: int = 1  # positions that go together
    blocks: Indices | None = None  # of particular rows that belong together, for their positions

    @classmethod
    def chosen(cls, data: Rows, count: int, rng: np.random.Generator) -> "HashedFolds":
        """With a salt that leaves no fold empty."""
        values, block = data.recorded, data.serial.block if data.serial else 1
        is_dependent = bool(data.serial or data.grouping)
        by_content = not is_dependent and copies_are_duplicates(values[: 2 * _PROBE_ROWS])
        some = slice(None if is_dependent else _PROBE_ROWS)
        while True:
            folds = cls(count, int(rng.integers(2**52)), by_content, block)
            if len(np.unique(folds.of(values[some], data.dealt_by[some]))) == count:
                return folds

    def _hashed(self, values: Array) -> Indices:
        keys = np.c_[canonical(values), np.full((len(values), 2), float(self.salt))]
        hashes = row_hashes(keys) >> np.uint64(20)  # the low bits are the least mixed
        return np.asarray(hashes % np.uint64(self.count)).astype(np.int64)

    def of(self, values: Array, positions: Indices) -> Indices:
        if self.by_content:
            return self._hashed(values)
        positions = positions if self.blocks is None else self.blocks
        # Each run of `count` blocks is dealt out from a random fold, which keeps the folds level.
        runs, places = np.divmod(positions // self.block, self.count)
        return np.asarray((self._hashed(runs[:, None].astype(float)) + places) % self.count)
