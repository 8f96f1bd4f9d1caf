"""Dates, instants and times of day, encoded as seconds."""

from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field

from densiflow._errors import DataError, Notice, QueryError, counted, quoted
from densiflow._schema.base import ColumnSample, ColumnType, ErrorType, Support, refuse_cell
from densiflow._schema.date_text import DAY, read_moments
from densiflow._tables.column import Column
from densiflow._tables.writing import written_texts
from densiflow._types import Array

Step = Literal["month", "day", "minute", "second", "millisecond", "microsecond"]

_YEAR = 365.2425 * DAY
_SECONDS: dict[Step, float] = {
    "month": _YEAR / 12,  # months are encoded as if they were of equal length
    "day": DAY,
    "minute": 60.0,
    "second": 1.0,
    "millisecond": 1e-3,
    "microsecond": 1e-6,
}
_UNITS = dict(zip(_SECONDS, ("M", "D", "m", "s", "ms", "us"), strict=True))
_READABLE = 0.95  # of a column's cells, for it to be one of dates
_FIRST, _LAST = -62135596800.0, 253402214400.0  # the years 1 and 9999


def _moments(seconds: Array) -> np.ndarray:
    return np.round(np.nan_to_num(seconds) * 1e6).astype("i8").astype("M8[us]")


def _step(seconds: Array) -> Step:
    moments = _moments(seconds)
    return next(s for s, unit in _UNITS.items() if (moments.astype(f"M8[{unit}]") == moments).all())


class Datetime(ColumnType):
    options: ClassVar[tuple[str, ...]] = ("day_first",)

    type: Literal["datetime"] = "datetime"
    step: Step = "second"
    """The coarsest that holds every value."""
    written: Step = "second"
    """The finest that the cells spell out."""
    has_date: bool = True
    day_first: bool = True
    zone: int | None = Field(None, gt=-DAY, lt=DAY)
    """The commonest offset from UTC, in seconds, if the cells have any."""

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        if sample.column.is_numeric or not sample.known:
            return None
        for labels in (sample.labels[:: len(sample.labels) // 20 + 1], sample.labels):
            moments = read_moments(pa.chunked_array([labels], pa.string()))
            order = moments.day_first is not False
            read = ~np.isnan(moments.seconds(day_first=order, zone=0, has_date=moments.has_date))
            if not read.any():
                return None
        if sample.counts[read].sum() < _READABLE * sample.known:
            return None
        return "it holds dates" if moments.has_date else "it holds times of day"

    @classmethod
    def learn(cls, name: str, column: Column, notices: list[Notice], **fields: Any) -> Self:
        moments = read_moments(column.texts())
        if moments.day_first is None and "day_first" not in fields:
            message = (
                f"In {quoted([name])}, no date shows whether the day or the month comes first. "
                'They were read day first; {"type": "datetime", "day_first": false} changes that.'
            )
            notices.append(Notice("guessed-date-order", message))
        zones, counts = np.unique(moments.fields["zone"], return_counts=True)
        counts[~(np.abs(zones) < DAY)] = 0
        observed = {
            "has_date": moments.has_date,
            "day_first": moments.day_first is not False,
            "zone": int(zones[counts.argmax()]) if counts.any() else None,
        }
        learned = cls(**observed | fields)
        seconds = moments.seconds(
            day_first=learned.day_first, zone=learned.zone or 0, has_date=learned.has_date
        )
        if np.isnan(seconds).all():
            refuse_cell(name, column, ~column.blanks, "a date or a time", DataError)
        step = (
            _step(seconds)
            if learned.has_date
            else min(_step(seconds), "minute", key=_SECONDS.__getitem__)
        )
        spelled: dict[Step, Array] = {
            "day": np.fmax(moments.fields["day"], moments.fields["first"]),
            "minute": moments.fields["minute"],
            "second": moments.fields["second"],
        }
        shown = [unit for unit, parts in spelled.items() if not np.isnan(parts).all()]
        written = min([step, *shown], key=_SECONDS.__getitem__)
        return learned.model_copy(update={"step": step, "written": written})

    @property
    def support(self) -> Support:
        unit = _SECONDS[self.step]
        if not self.has_date:
            return Support(unit=unit, cycles=(DAY,), limits=(0, DAY - unit))
        cycles = tuple(period for period in (DAY, 7 * DAY, _YEAR) if period > unit)
        return Support(unit=unit, cycles=cycles, is_time=True, limits=(_FIRST, _LAST))

    def _read(self, column: Column) -> Array:
        seconds = read_moments(column.texts()).seconds(
            day_first=self.day_first, zone=self.zone or 0, has_date=self.has_date
        )
        if self.step != "month":
            return seconds
        months = _moments(seconds).astype("M8[M]").astype("i8")
        return np.where(np.isnan(seconds), np.nan, months * _SECONDS["month"])

    @property
    def expects(self) -> str:
        return "a date (such as 2024-03-01)" if self.has_date else "a time (such as 09:30)"

    def set_aside(self, column: Column) -> Column:
        wrong = np.isnan(self._read(column)) & ~column.empties
        if not (wrong.any() or column.has_words):
            return column
        values = pc.if_else(wrong, None, column.texts())
        return replace(column, values=values, spelling=None, written=written_texts(column))

    def encode(self, name: str, column: Column, error: ErrorType = QueryError) -> Array:
        seconds = self._read(column)
        if (wrong := np.isnan(seconds) & ~column.blanks).any():
            refuse_cell(name, column, wrong, self.expects, error)
        return seconds

    def unreadable_are_blank(self, name: str, column: Column, notices: list[Notice]) -> Array:
        seconds = self._read(column)
        if (wrong := np.isnan(seconds) & ~column.blanks).any():
            row = int(wrong.argmax())
            message = (
                f"Column {quoted([name])} has {counted(int(wrong.sum()), 'value')} that cannot be "
                f"read as dates, first {quoted([column.texts()[row].as_py()])} in row "
                f"{column.row_numbers(row)}. They count as missing."
            )
            notices.append(Notice("stray-text", message, columns=(name,)))
        return seconds

    def decode(self, values: Array) -> Column:
        steps = np.round(np.nan_to_num(values) / _SECONDS[self.step]).astype("i8")
        moments: Any = steps.astype(f"M8[{_UNITS[self.step]}]")
        unit: Any = _UNITS[self.written]
        texts = pa.array(np.datetime_as_string(moments, unit), pa.string(), mask=np.isnan(values))
        if not self.has_date:
            texts = pc.utf8_slice_codeunits(texts, len("1970-01-01T"))
        if self.zone is not None:
            hours, minutes = divmod(abs(self.zone) // 60, 60)
            zone = f"{'-' if self.zone < 0 else '+'}{hours:02}:{minutes:02}" if self.zone else "Z"
            texts = pc.binary_join_element_wise(texts, zone, "")
        return Column(texts, None, "datetime")

    def as_sent(self, column: Column) -> Column:
        return Column(column.texts(), None, "datetime")

    def describe(self) -> dict[str, Any]:
        return {"type": self.type, "reason": self.reason, "step": self.step}
