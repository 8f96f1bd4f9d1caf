"""Progress reports and time budgets."""

import time
from collections.abc import Callable

import numpy as np

from densiflow._errors import Notice

Progress = Callable[[float, str], None]
"""Called with the fraction done and the stage. It stops the fit by raising."""


class Pace:
    """Reports progress through a share of the whole job, and keeps its time budget."""

    def __init__(self, progress: Progress | None = None, seconds: float | None = None) -> None:
        self._progress, self._start, self._width, self._prefix = progress, 0.0, 1.0, ""
        self._deadline = time.monotonic() + (np.inf if seconds is None else seconds)
        self._overruns: list[str] = []  # shared with its parts
        self._stage = ""

    def report(self, fraction: float, stage: str) -> None:
        self._stage = stage
        if self._progress:
            self._progress(self._start + self._width * min(fraction, 1.0), self._prefix + stage)

    def part(self, start: float, end: float, label: str = "", *, time_share: float = 1.0) -> "Pace":
        """The pace of a step that may take `time_share` of the time that is left."""
        part, now = Pace(self._progress), time.monotonic()
        part._start, part._width = self._start + self._width * start, self._width * (end - start)
        part._prefix = self._prefix + (f"{label}: " if label else "")
        part._deadline, part._overruns = now + (self._deadline - now) * time_share, self._overruns
        return part

    def out_of_time(self) -> bool:
        """Ask only when there is work left to do: a yes is reported as work that was skipped."""
        if time.monotonic() < self._deadline:
            return False
        self._overruns.append(self._stage)
        return True

    def notices(self) -> list[Notice]:
        message = "The time budget ran out, so this is the best model found by then."
        return [Notice("time-budget", message)] if self._overruns else []
