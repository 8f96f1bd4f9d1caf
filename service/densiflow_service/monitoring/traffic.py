"""Rows that have been answered, waiting to be counted. A request only appends to a list."""

from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from densiflow import DensiflowError, Model, Table
from densiflow.hosting import Question, Tally, as_sent_table, length_of, take_rows, traffic_tally
from densiflow_service.cache import Loaded

_MOST_WAITING_CELLS = 300_000  # which bounds the memory, and the work between two looks
_MOST_WAITING_QUERIES = 100_000


class _Sent(NamedTuple):
    loaded: Loaded
    question: Question
    column: str | None  # that was asked for, and so is not judged
    points: Any
    uncounted_rows: int


class Batch(NamedTuple):
    """What one model was sent."""

    loaded: Loaded
    queries: list[_Sent]

    def tally(self, model: Model, first_row: int) -> tuple[Tally, int]:
        """And the rows that it leaves out. Rows in JSON are counted together, for speed."""
        together, alone = defaultdict[Any, list[_Sent]](list), []
        for sent in self.queries:
            if type(sent.points) is not list:
                alone.append([sent])
            elif sent.points:
                first = sent.points[0]
                form = tuple(first) if type(first) is dict else length_of(first)
                together[sent.question.name, sent.column, type(first), form].append(sent)
        total, uncounted = Tally({}), sum(sent.uncounted_rows for sent in self.queries)
        for alike in (*together.values(), *alone):
            first = alike[0]
            points = (
                first.points if len(alike) == 1 else [row for own in alike for row in own.points]
            )
            uncounted += length_of(points)
            with suppress(DensiflowError):
                total += traffic_tally(model, first.question, first.column, points, first_row)
                uncounted -= length_of(points)
        return total, uncounted


def _thinned(points: Any, count: int, kept: int) -> Any:
    """So many, from all along them."""
    rows = np.linspace(0, count, kept, endpoint=False).astype(np.int64)
    if isinstance(points, Table):
        return take_rows(points, rows)
    return (
        points[rows] if isinstance(points, np.ndarray) else [points[row] for row in rows.tolist()]
    )


class Traffic:
    def __init__(self) -> None:
        self.watched: frozenset[str] = frozenset()
        """The monitored names, and the ids that they stand for."""
        self._waiting: deque[_Sent] = deque(maxlen=_MOST_WAITING_QUERIES)
        self._cells = 0

    def note(self, loaded: Loaded, question: Question, column: str | None, points: Any) -> None:
        if not isinstance(points, list | np.ndarray | Table):
            points = as_sent_table(loaded.model, points)
        count, width = len(points), len(loaded.info.columns)
        kept = min(count, max(_MOST_WAITING_CELLS - self._cells, 0) // width)
        self._cells += kept * width
        if kept < count:
            points = _thinned(points, count, kept) if kept else []
        self._waiting.append(_Sent(loaded, question, column, points, count - kept))

    def take(self) -> Iterator[Batch]:
        by_model = defaultdict[str, list[_Sent]](list)
        for _ in range(len(self._waiting)):
            sent = self._waiting.popleft()
            by_model[sent.loaded.info.id].append(sent)
        self._cells = 0
        return (Batch(queries[0].loaded, queries) for queries in by_model.values())
