"""What every method takes and returns."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from densiflow._densities.base import Density
from densiflow._errors import Notice
from densiflow._rows.rows import FOLDS, Rows
from densiflow._types import Array, Mask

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


@dataclass(frozen=True)
class Fitted:
    density: Density
    held_out: Array
    """Each row's log-density under a fit that did not see it; NaN where it was not scored."""
    details: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    recorded: bool = False
    """Whether `held_out` is at the rows as they were recorded, and not as they were spread."""


class Method(BaseModel):
    """A method's options. The API's schema and the docs are made from these declarations."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    keeps_bounds: ClassVar[bool] = False
    """Whether its density stays within the rows' range by itself, without a map for bounds."""
    takes_thin_data: ClassVar[bool] = False
    """Whether it can fit columns that are linear functions of others."""

    def check(self, columns: tuple[str, ...]) -> None:
        """Refuse options that do not suit these columns."""

    def prepared(self, data: Rows) -> Rows:
        return data.standardised(open_bounds=not self.keeps_bounds)

    def fit(self, data: Rows, rng: np.random.Generator, pace: Pace) -> Fitted:
        raise NotImplementedError


def held_out_masks(data: Rows, enough: int) -> Iterator[Mask]:
    """Each fold's rows, until `enough` rows have been held out."""
    for fold in range(min(FOLDS, -(-enough * FOLDS // len(data.points)))):
        yield data.folds == fold


def mean_score(held_out: Array, weights: Array) -> float:
    scored = ~np.isnan(held_out)
    return float(np.average(np.maximum(held_out[scored], -1e6), weights=weights[scored]))
