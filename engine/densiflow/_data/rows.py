"""The rows that are fitted: floats, with their weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from densiflow._data.dealing import Grouping
from densiflow._data.randomness import Purpose, random_stream
from densiflow._data.serial import SerialDependence
from densiflow._data.stream import Stream
from densiflow._data.ties import Ties
from densiflow._data.weights import effective_rows
from densiflow._errors import Notice
from densiflow._types import Array, Indices, Mask

_BY_ROW = ("recorded", "dequantised", "relative_weights", "groups", "positions", "labels")


def least_rows(columns: int) -> int:
    return max(10, 2 * columns)


@dataclass(frozen=True)
class Rows:
    """Validated once, on entry."""

    names: tuple[str, ...]
    limits: Array  # (n, 2), infinite where there is no bound
    ties: tuple[Ties, ...]  # of each column, if the fit is untyped
    recorded: Array  # in the user's units
    dequantised: Array  # as recorded, but spread over the intervals that repeated values stand for
    relative_weights: Array  # the user's weights, of which the largest is 1
    groups: Indices  # rows of one group are copies, and must share a fold
    positions: Indices  # where each row stands in the user's table
    labels: Indices  # the index of each row's category
    seed: int
    notices: tuple[Notice, ...]  # what was left out or assumed
    stream: Stream | None = None  # the other rows, if these are a sample of a long table
    serial: SerialDependence | None = None  # if the rows follow one another
    grouping: Grouping | None = None  # if the rows belong together
    blank_shares: Mapping[str, float] = field(default_factory=dict)  # in the user's table

    def rng(self, purpose: Purpose, member: int = 0) -> np.random.Generator:
        return random_stream(self.seed, purpose, member)

    @property
    def dimension(self) -> int:
        return len(self.names)

    @property
    def count(self) -> int:
        """With those that are not held."""
        return len(self.recorded) + (self.stream.count if self.stream else 0)

    @property
    def effective_count(self) -> float:
        """How many independent rows of equal weight would carry as much information."""
        if self.serial:
            return self.serial.effective_rows
        count = self.count * (self.grouping.independence if self.grouping else 1)
        return effective_rows(self.relative_weights) * count / len(self.recorded)

    @property
    def independence(self) -> float:
        """What a row is worth, if the rows depend on one another."""
        if self.grouping:
            return self.grouping.independence
        return self.effective_count / self.count if self.serial else 1.0

    @property
    def dealt_by(self) -> Indices:
        """What `HashedFolds` takes for the rows' positions."""
        return self.grouping.blocks if self.grouping else self.positions

    @cached_property
    def blocks(self) -> Indices:
        """Rows of one block are held out together: copies, a group, or a stretch of a chain."""
        if self.grouping:
            return np.asarray(np.unique(self.grouping.blocks, return_inverse=True)[1])
        if self.serial is None:
            return self.groups
        _, first, which = np.unique(self.groups, return_index=True, return_inverse=True)
        return np.asarray(self.positions[first][which] // self.serial.block)

    @cached_property
    def has_blocks(self) -> bool:
        return bool(np.bincount(self.blocks).max() > 1)

    def where(self, keep: Mask | Indices) -> Self:
        kept = {name: getattr(self, name)[keep] for name in _BY_ROW}
        return replace(self, **kept, grouping=self.grouping and self.grouping.take(keep))

    def resampled(self, counts: Array) -> Self:
        """With each row counted so many times. A stream is left behind."""
        weights = self.relative_weights * counts
        return replace(self, relative_weights=weights / weights.max(), stream=None)

    def noting(self, *notices: Notice) -> Self:
        return replace(self, notices=(*self.notices, *notices))
