"""Encoded rows as the networks' inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiflow._marginals.encoders import Cells, ColumnEncoder
from densiflow._marginals.spaces import SPACES
from densiflow._numerics.threads import in_parallel
from densiflow._types import Array, Array32, Indices, Mask

_SUMMARY_LABELS = 4  # the commonest, which stand for a category in correlations
_THREADED_ROWS = 20_000  # on fewer, threads cost more than they save


class Inputs(NamedTuple):
    starts: Indices  # column j's features run from starts[j] to starts[j + 1]
    slots: np.ndarray  # (rows, features): a row of a network's first layer, within the column's
    sizes: Array32  # (rows, features): what that row is multiplied by
    places: Array  # (rows, columns, SPACES): where each number lies
    known: Mask  # (rows, columns)

    @classmethod
    def unknown(cls, encoders: Sequence[ColumnEncoder], rows: int) -> "Inputs":
        starts = np.cumsum([0, *(encoder.feature_count for encoder in encoders)])
        return cls(
            starts,
            np.zeros((rows, starts[-1]), np.uint16),
            np.zeros((rows, starts[-1]), np.float32),
            np.zeros((rows, len(encoders), SPACES)),
            np.zeros((rows, len(encoders)), bool),
        )

    def put(self, j: int, encoder: ColumnEncoder, values: Array) -> Cells:
        cells = encoder.cells(values)
        encoder.features(values, cells, int(self.starts[j]), self.slots, self.sizes)
        if encoder.component_count:
            self.places[:, j] = (cells.low + cells.high).T / 2
        self.known[:, j] = cells.known
        return cells

    def take(self, rows: Indices | slice) -> "Inputs":
        return Inputs(
            self.starts, self.slots[rows], self.sizes[rows], self.places[rows], self.known[rows]
        )

    def summaries(self, encoders: Sequence[ColumnEncoder]) -> tuple[Array, Indices]:
        """A few standardised numbers for each cell, whose correlations show what columns are
        related; and the column of each. They are 0 for blanks."""
        parts, owners = [], []
        for j, encoder in enumerate(encoders):
            if encoder.component_count:
                features = [self.places[:, j, 0], np.abs(self.places[:, j, 0])]
            else:
                count = min(max(encoder.point_count - 1, 1), _SUMMARY_LABELS)
                features = [self.slots[:, self.starts[j]] == k for k in range(count)]
            known = self.known[:, j]
            for part in features if known.any() else features[:0]:
                centred = np.where(known, part - part[known].mean(), 0.0)
                parts.append(centred / (centred.std() + 1e-9))
                owners.append(j)
        return np.array(parts).reshape(-1, len(self.known)).T, np.array(owners, np.int64)


def inputs_of(encoders: Sequence[ColumnEncoder], values: Array) -> tuple[Inputs, list[Cells]]:
    inputs = Inputs.unknown(encoders, len(values))
    columns = np.ascontiguousarray(values.T)
    each = in_parallel if len(values) > _THREADED_ROWS else map
    return inputs, list(
        each(lambda j: inputs.put(j, encoders[j], columns[j]), range(len(encoders)))
    )
