"""Lets a host see how long a computation will take, and stop it between two blocks."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

T = TypeVar("T")
R = TypeVar("R")


class Outlook(NamedTuple):
    """What a loop's pace so far suggests. Work after the loop is not counted."""

    measured_seconds: float
    remaining_seconds: float


Watcher = Callable[[Outlook | None], None]
"""Called between blocks, from any of the computation's threads. It stops them all by raising."""

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_repeats: ContextVar[int] = ContextVar("repeats", default=0)  # of the current step, still to come


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def is_watched() -> bool:
    return _watcher.get() is not None


def checkpoint() -> None:
    """The computation may stop here."""
    if watcher := _watcher.get():
        watcher(None)


class Stopwatch:
    """Of one loop over blocks of like cost."""

    def __init__(self, count: int) -> None:
        self._count, self._start = count, time.monotonic()
        self._watcher, self._repeats = _watcher.get(), _repeats.get()

    def checkpoint(self, begun: int) -> None:
        """Blocks that have begun count as done, so the outlook errs on the short side."""
        if self._watcher is None:
            return
        seconds = time.monotonic() - self._start
        blocks_left = self._count - begun + self._count * self._repeats
        self._watcher(Outlook(seconds, seconds * blocks_left / begun) if begun else None)


def in_turn(function: Callable[[T], R], steps: Sequence[T]) -> list[R]:
    """`map` over steps of like cost. A loop within one then speaks for those after it too."""
    stopwatch, outer, results = Stopwatch(len(steps)), _repeats.get(), []
    for done, step in enumerate(steps):
        stopwatch.checkpoint(done)
        token = _repeats.set(len(steps) - done - 1 + len(steps) * outer)
        try:
            results.append(function(step))
        finally:
            _repeats.reset(token)
    return results
