"""The rows of a long table that a fit does not hold, dealt at random into batches on disk."""

import tempfile
import weakref
from typing import NamedTuple

import numpy as np

from densiflow._errors import DataError
from densiflow._types import Array, Indices


class StreamBatch(NamedTuple):
    recorded: Array  # NaN for blanks
    relative_weights: Array  # on the scale of the held rows'
    positions: Indices


class Stream:
    """Each batch is a uniform sample, however the table was sorted."""

    def __init__(self, columns: int, batches: int, rng: np.random.Generator) -> None:
        self.count, self.incomplete, self.ranges = 0, 0, np.full((2, columns), np.nan)
        self._rng, self._width = rng, columns + 2
        self._pieces: list[list[tuple[int, int]]] = [[] for _ in range(batches)]
        self._file = tempfile.TemporaryFile(prefix="densiflow-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return len(self._pieces)

    def add(self, batch: StreamBatch) -> None:
        if not (count := len(batch.relative_weights)):
            return
        edges = self.count + np.arange(len(self) + 1) * count // len(self)
        for k, start, end in zip(self._rng.permutation(len(self)), edges, edges[1:], strict=False):
            self._pieces[k].append((int(start), int(end - start)))
        try:
            self._file.write(np.column_stack(batch)[self._rng.permutation(count)].data)
            self._file.flush()
        except OSError as error:
            raise DataError(
                f"The table is too long to hold, and its rows cannot be written to a temporary "
                f"file: {error.strerror}. Make room, or point TMPDIR at a larger disk."
            ) from None
        self.count += count
        self.incomplete += int(np.isnan(batch.recorded).any(axis=1).sum())
        self.ranges[0] = np.fmin.reduce(np.r_[self.ranges[:1], batch.recorded])
        self.ranges[1] = np.fmax.reduce(np.r_[self.ranges[1:], batch.recorded])

    def __getitem__(self, k: int) -> StreamBatch:
        parts = [np.empty(0)]
        for start, count in self._pieces[k]:
            self._file.seek(8 * self._width * start)
            parts.append(np.frombuffer(self._file.read(8 * self._width * count)))
        rows = np.concatenate(parts).reshape(-1, self._width)
        rows = rows[np.random.default_rng(k).permutation(len(rows))]
        return StreamBatch(rows[:, :-2].copy(), rows[:, -2].copy(), rows[:, -1].astype(np.int64))
