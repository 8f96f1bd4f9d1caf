"""Lengths of time, encoded as seconds."""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field

from densiflow._errors import DataError, Notice, quoted
from densiflow._schema.base import ColumnSample, ParsedType, Support, refuse_cell, written_sample
from densiflow._schema.duration_text import (
    DurationLayout,
    Smallest,
    is_beyond_a_clock,
    is_two_part,
    seconds_in,
)
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._types import Array

_HEADINGS = (
    *("duration", "elapsed", "length", "runtime", "lap", "laptime", "pace", "split", "wait"),
    *("waiting", "delay", "spent", "taken", "worked", "uptime", "downtime", "overtime"),
    *("dauer", "laufzeit", "fahrzeit", "duree", "duracion", "duracao", "durata", "duur"),
)
_BEFORE_TIME = (
    *("chip", "cycle", "gun", "handle", "handling", "hold", "lead", "net", "play", "processing"),
    *("race", "response", "ride", "run", "running", "talk", "total", "travel", "trip", "watch"),
)
_OF_SECONDS = ("lap", "laptime", "pace", "split", "song", "track", "call", "talk", "hold", "ss")
_READABLE = 0.95  # of a column's cells
_STEPS = 60.0, 1.0, 0.1, 0.01, 1e-3, 1e-6


def _is_called_a_duration(sample: ColumnSample) -> bool:
    return sample.mentions(*_HEADINGS) or (
        sample.mentions("time") and sample.mentions(*_BEFORE_TIME)
    )


class Duration(ParsedType):
    options: ClassVar[tuple[str, ...]] = ("smallest",)

    type: Literal["duration"] = "duration"
    layout: DurationLayout | None = None
    """None if its cells are numbers of seconds, as time deltas are."""
    smallest: Smallest = "minute"
    """The second part of a text such as 4:05."""
    step: float = Field(1.0, gt=0)
    is_signed: bool = False

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        if sample.column.declared == "duration":
            return "its source declares it a duration"
        if sample.column.is_numeric or sample.column.declared == "datetime":
            return None
        if not sample.mostly(lambda text: not math.isnan(seconds_in(text, "minute")), _READABLE):
            return None
        if any(map(is_beyond_a_clock, sample.labels)):
            return "it holds lengths of time"
        is_clock = all(":" in label for label in sample.labels[:5])
        return (
            "its name says that it is a length of time"
            if is_clock and _is_called_a_duration(sample)
            else None
        )

    @classmethod
    def learn(
        cls,
        name: str,
        column: Column,
        notices: list[Notice],
        dialect: Dialect = PLAIN,
        **fields: Any,
    ) -> Self:
        cells = written_sample(column)
        if "smallest" not in fields and (example := next(filter(is_two_part, cells), None)):
            has_fraction = "." in example or "," in example
            is_short = has_fraction or ColumnSample(name, column).mentions(*_OF_SECONDS)
            fields["smallest"] = "second" if is_short else "minute"
            parts = "minutes and seconds" if is_short else "hours and minutes"
            message = (
                f"In {quoted([name])}, {quoted([example])} was read as {parts}. "
                f'{{"type": "duration", "smallest": "{"minute" if is_short else "second"}"}} '
                "changes that."
            )
            notices.append(Notice("guessed-duration", message, columns=(name,)))
        learned = cls(**fields)._with_spelling_of(column, dialect)
        seconds = learned._read(column)
        if not len(known := seconds[~np.isnan(seconds)]):
            refuse_cell(name, column, ~column.blanks, learned.expects, DataError)
        fitting = (s for s in _STEPS if np.allclose(known, np.round(known / s) * s, 0, s / 1000))
        step = next(fitting, _STEPS[-1])
        return learned.model_copy(update={"step": step, "is_signed": bool(known.min() < 0)})

    def _with_spelling_of(self, column: Column, dialect: Dialect) -> Self:
        layout = DurationLayout.of(written_sample(column), self.smallest)
        return self.model_copy(update={"layout": layout})

    @property
    def is_linear(self) -> bool:
        return self.layout is None

    @property
    def support(self) -> Support:
        return Support(unit=self.step, limits=(-math.inf if self.is_signed else 0.0, math.inf))

    @property
    def expects(self) -> str:
        return "a duration (such as 1:05:30)"

    def _read(self, column: Column) -> Array:
        if column.is_numeric:
            return np.where(np.isinf(column.numbers()), np.nan, column.numbers())
        labels, codes = column.labels()
        seconds = (seconds_in(label, self.smallest, bare=True) for label in labels)
        return np.asarray(np.array([*seconds, np.nan])[codes])

    def decode(self, values: Array) -> Column:
        if self.layout is None:
            return Column.of_numbers(np.round(values, 6))
        stepped = Column.of_numbers(np.round(values / self.step) * self.step)
        return Column(stepped.mapped(self.layout.write))

    def written(self, column: Column) -> Any:
        return self.decode(self._read(column)).texts()

    def as_sent(self, column: Column) -> Column:
        return Column(column.texts()) if self.layout else Column.of_numbers(self._read(column))

    def native(self, column: Column) -> Any:
        seconds = self._read(column)
        microseconds = np.round(np.nan_to_num(seconds) * 1e6).astype(np.int64)
        return pa.array(microseconds, pa.duration("us"), mask=np.isnan(seconds))

    def describe(self) -> dict[str, Any]:
        form = "text" if self.layout else "seconds"
        return {"type": self.type, "reason": self.reason, "form": form, "step": self.step}
