"""The streamed rows of an untyped fit, treated as its held rows were."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from densiflow._data.rows import Rows
from densiflow._data.ties import copies_are_duplicates, row_hashes
from densiflow._methods.standard_rows import StandardRows
from densiflow._types import Array, Indices


class StreamedRows:
    """A copy of a held row gets that row's fold, a draw of a chain the fold of the next that is
    held, and any other row the fold `unheld`."""

    def __init__(self, data: Rows, folds: Indices, unheld: int, rng: np.random.Generator) -> None:
        assert data.stream
        self._data, self._stream, self._rng = data, data.stream, rng
        self._folds, self._unheld = folds, unheld

    @cached_property
    def _twins(self) -> tuple[np.ndarray, Indices] | None:
        if not copies_are_duplicates(self._data.recorded[:200_000]):
            return None
        hashes = row_hashes(self._data.recorded)
        order = np.lexsort((self._folds, hashes))
        return hashes[order], self._folds[order]

    def values(self, k: int, dequantised: Sequence[int]) -> tuple[Array, Array, Indices]:
        """Batch k with these columns dequantised, and its weights and folds."""
        values, weights, positions = self._stream[k]
        folds = np.full(len(values), self._unheld)
        if self._data.serial:
            folds = self._folds[self._data.positions[:-1].searchsorted(positions)]
        elif self._twins:
            (known, their_folds), hashes = self._twins, row_hashes(values)
            at = known[:-1].searchsorted(hashes)
            folds = np.where(known[at] == hashes, their_folds[at], folds)
        for j in dequantised:
            values[:, j] = self._data.ties[j].dequantise(
                values[:, j], self._data.limits[j], self._rng
            )
        return values, weights, folds


class StreamedPoints(StreamedRows):
    _data: StandardRows

    def points(self, k: int) -> tuple[Array, Array, Indices]:
        """Batch k in the units of the held `points` and `weights`. Blanks stay NaN."""
        data = self._data
        values, weights, folds = self.values(k, range(data.dimension))
        is_blank = np.isnan(values)
        points = data.chain.forward(np.where(is_blank, data.dequantised[0], values))[0]
        points[is_blank] = np.nan
        return points, weights * (data.weights.sum() / data.relative_weights.sum()), folds
