"""Dates, instants and times of day, encoded as seconds."""

import re
import zoneinfo
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import ConfigDict, Field, field_validator

from densiflow._errors import DataError, Notice, quoted
from densiflow._schema import date_guesses
from densiflow._schema.base import (
    ASKED_FOR,
    CellCodes,
    ColumnSample,
    ParsedType,
    Support,
    refuse_cell,
    words_of,
    written_sample,
)
from densiflow._schema.date_layout import Layout, laid_out, learned_layout
from densiflow._schema.date_numbers import (
    BIRTH_NAMES,
    DATE_NAMES,
    READABLE,
    clock_numbers,
    form_of,
    recognise_numbers,
    seconds_of_clock_numbers,
)
from densiflow._schema.date_text import DAY, POSIX_LATEST_YEAR, Moments, read_moments
from densiflow._schema.number import Number
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._tables.zones import offset_minutes, offsets_on_the_clock
from densiflow._types import Array, Mask

Step = Literal["month", "day", "minute", "second", "millisecond", "microsecond"]

_YEAR = 365.2425 * DAY
_PLAIN_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.0{1,6})?)?Z?)?", re.ASCII)
_SECONDS: dict[Step, float] = {
    "month": _YEAR / 12,  # months are encoded as if they were of equal length
    "day": DAY,
    "minute": 60.0,
    "second": 1.0,
    "millisecond": 1e-3,
    "microsecond": 1e-6,
}
_UNITS = dict(zip(_SECONDS, ("M", "D", "m", "s", "ms", "us"), strict=True))
_FIRST, _END = -62135596800.0, 253402300800.0  # of the years 1 to 9999
_NEVER = 221845392000.0  # the year 9000. A later date stands for "still open"
_NEEDED = {
    "minute": "minute",
    "second": "second",
    "millisecond": "fraction",
    "microsecond": "fraction",
}
_SERIAL_OF_1970 = 25_569  # spreadsheets count days from the end of 1899
_COMPACT: Layout = ("year", "0000"), ("month", "00"), ("day", "00")
_OFFSET: Layout = (("zone", "Z"),)
_zone_names = cache(zoneinfo.available_timezones)
_ORDINAL_LIKE = re.compile(r"\d{4}-?\d{3}")  # as invoice numbers often are


def _moments(seconds: Array) -> np.ndarray:
    return np.round(np.nan_to_num(seconds) * 1e6).astype("i8").astype("M8[us]")


def _step(seconds: Array) -> Step:
    moments = _moments(seconds)
    return next(s for s, unit in _UNITS.items() if (moments.astype(f"M8[{unit}]") == moments).all())


def _zone_of_type(arrow_type: str | None) -> str | None:
    match = re.search(r"tz=(.+/.+)\]", arrow_type or "")
    return match[1] if match and match[1] in _zone_names() else None


def _guess(code: str, name: str, guess: str, option: str) -> Notice:
    return Notice(code, f"In {quoted([name])}, {guess} {option} changes that.", columns=(name,))


class Datetime(ParsedType):
    options: ClassVar[tuple[str, ...]] = ("day_first", "latest_year", "time_zone")

    type: Literal["datetime"] = "datetime"
    step: Step = "second"
    """The coarsest that holds every value."""
    shown: Step = Field("second", alias="written")
    """The finest that the cells spell out."""
    has_date: bool = True
    day_first: bool = True
    latest_year: int = Field(POSIX_LATEST_YEAR, ge=100, le=9999)
    """A year of two digits is among the hundred that end with this."""
    zone: int | None = Field(None, gt=-DAY, lt=DAY)
    """The commonest offset from UTC, in seconds, if the cells have any."""
    time_zone: str | None = None
    """If the offset changes with the seasons: the zone on whose clock the times are modelled."""
    form: Literal["text", "compact", "serial"] = "text"
    """The last two are numbers: 20240301, or 930 for a time; and a spreadsheet's count of days."""
    never: float | None = Field(None, ge=_NEVER, lt=_END)
    """The time by which the column says that something has not happened."""
    horizon: float | None = None
    """Where that is encoded: beyond the other times, but near enough not to swamp their scale."""
    layout: Layout = ()

    model_config = ConfigDict(serialize_by_alias=True)

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None and name not in _zone_names():
            raise ValueError("there is no such zone; one is `Europe/Berlin`")
        return name

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        if not sample.known:
            return None
        if sample.column.is_numeric:
            return recognise_numbers(sample)
        for labels in (sample.labels[:: len(sample.labels) // 20 + 1], sample.labels):
            moments = read_moments(pa.chunked_array([labels], pa.string()))
            order = moments.day_first is not False
            read = ~np.isnan(moments.seconds(day_first=order, zone=0, has_date=moments.has_date))
            if not read.any():
                return None
        if sample.counts[read].sum() < READABLE * sample.known:
            return None
        is_called_so = sample.mentions("day", "doy", *DATE_NAMES)
        if sample.share_of_labels(_ORDINAL_LIKE.fullmatch) > 0.5 and not is_called_so:
            return None
        if (
            sample.mentions("version", "release", "build")
            and len(moments.short_years)
            and not is_called_so
        ):
            return None
        return "it holds dates" if moments.has_date else "it holds times of day"

    @classmethod
    def _guesses(
        cls, name: str, column: Column, moments: Moments, given: dict[str, Any]
    ) -> Iterator[tuple[dict[str, Any], Notice | None]]:
        """Each field that the cells leave in doubt, and what to say of it."""
        if column.is_numeric and not column.blanks.all():
            fields, what = form_of(column.numbers()[~column.blanks])
            notice = _guess(
                "guessed-date-numbers",
                name,
                f"the numbers were read as {what}.",
                'The type "number"',
            )
            is_asked = given.get("reason") == ASKED_FOR
            yield fields, None if is_asked else notice
            return
        if moments.day_first is None and "day_first" not in given:
            guess = (
                "no date shows whether the day or the month comes first. They were read day first;"
            )
            yield (
                {},
                _guess(
                    "guessed-date-order", name, guess, '{"type": "datetime", "day_first": false}'
                ),
            )
        if len(moments.short_years) and "latest_year" not in given:
            are_births = not set(BIRTH_NAMES).isdisjoint(words_of(name))
            latest = date_guesses.latest_year(moments.short_years, are_births=are_births)
            years = latest - (latest - moments.short_years) % 100
            guess = (
                f"years have two digits. They were read as {years.min():.0f} to {years.max():.0f};"
            )
            option = f'{{"type": "datetime", "latest_year": {latest - 100}}}'
            yield {"latest_year": latest}, _guess("guessed-century", name, guess, option)

    def _on_its_own_clock(self, name: str, moments: Moments, notices: list[Notice]) -> Self:
        offsets = moments.fields["zone"]
        instants = self._seconds(moments, 0)
        is_zoned = (np.abs(offsets) < DAY) & (instants < _NEVER)
        if self.time_zone or not self.has_date or len(np.unique(offsets[is_zoned])) < 2:
            return self
        if zone := date_guesses.zone_with(instants[is_zoned], offsets[is_zoned]):
            guess = f"the offsets change as the clocks of {zone} do, so those clocks were used;"
            notices.append(_guess("guessed-time-zone", name, guess, "its type's `time_zone`"))
        return self.model_copy(update={"time_zone": zone})

    @classmethod
    def learn(
        cls,
        name: str,
        column: Column,
        notices: list[Notice],
        dialect: Dialect = PLAIN,
        **fields: Any,
    ) -> Self:
        moments = read_moments(column.texts())
        zones, counts = np.unique(moments.fields["zone"], return_counts=True)
        counts[~(np.abs(zones) < DAY)] = 0
        observed: dict[str, Any] = {
            "has_date": moments.has_date or column.is_numeric,
            "day_first": moments.day_first is not False,
            "zone": int(zones[counts.argmax()]) if counts.any() else None,
            "time_zone": _zone_of_type(dialect.style_of(name).arrow_type),
        }
        for guessed, notice in cls._guesses(name, column, moments, fields):
            observed |= guessed
            notices += [notice] if notice else []
        learned = cls(**observed | fields)._on_its_own_clock(name, moments, notices)
        seconds = learned._read(column)
        if np.isnan(seconds).all():
            refuse_cell(name, column, ~column.blanks, "a date or a time", DataError)
        is_never = (seconds >= _NEVER) & (seconds < _NEVER).any()
        step = _step(seconds[~is_never])
        if not learned.has_date:
            step = min(step, "minute", key=_SECONDS.__getitem__)
        spelled: dict[Step, Array] = {
            "day": np.fmax(moments.fields["day"], moments.fields["first"]),
            "minute": moments.fields["minute"],
            "second": moments.fields["second"],
        }
        units = [unit for unit, parts in spelled.items() if not np.isnan(parts).all()]
        found = {
            "step": step,
            "shown": min([step, *units], key=_SECONDS.__getitem__),
            "never": min(float(np.median(seconds[is_never])), _END - 1e-3)
            if is_never.any()
            else None,
        }
        learned = learned.model_copy(update=found)
        if learned.never:
            low, high = np.nanmin(others := seconds[~is_never]), np.nanmax(others)
            horizon = round((high + max(high - low, _YEAR)) / _SECONDS[step]) * _SECONDS[step]
            learned = learned.model_copy(update={"horizon": float(horizon)})
        return learned._with_spelling_of(column, dialect)

    def _with_spelling_of(self, column: Column, dialect: Dialect) -> Self:
        cells, needs = written_sample(column), _NEEDED.get(self.step, "")
        layout = (
            ()
            if column.is_numeric
            else learned_layout(cells, day_first=self.day_first, needs=needs)
        )
        return self.model_copy(update={"layout": layout})

    @property
    def support(self) -> Support:
        unit = _SECONDS[self.step]
        if not self.has_date:
            return Support(unit=unit, cycles=(DAY,), limits=(0, DAY - unit))
        cycles = tuple(period for period in (DAY, 7 * DAY, _YEAR) if period > unit)
        last = self.horizon or _END - DAY
        return Support(unit=unit, cycles=cycles, is_time=True, limits=(_FIRST, last))

    @property
    def _is_a_clock_number(self) -> bool:
        return self.form == "compact" and not self.has_date

    def _seconds(self, moments: Moments, zone: float) -> Array:
        return moments.seconds(
            day_first=self.day_first,
            zone=zone,
            has_date=self.has_date,
            latest_year=self.latest_year,
        )

    def _on_the_clock(self, column: Column) -> Array:
        """Seconds since 1970, as its own clock counts them."""
        moments = read_moments(column.texts())
        seconds = self._seconds(moments, 0 if self.time_zone else self.zone or 0)
        if self.form == "serial":
            serials = Number().set_aside(column).numbers()
            counted = np.round((serials - _SERIAL_OF_1970) * DAY)
            counted[~((counted >= _FIRST) & (counted < _END))] = np.nan
            seconds = np.where(np.isnan(counted), seconds, counted)
        if self._is_a_clock_number:
            numbers = Number().set_aside(column).numbers()
            seconds = np.where(np.isnan(numbers), seconds, seconds_of_clock_numbers(numbers))
        if self.time_zone and (is_zoned := ~np.isnan(moments.fields["zone"] + seconds)).any():
            zone = zoneinfo.ZoneInfo(self.time_zone)
            seconds[is_zoned] += 60 * offset_minutes(seconds[is_zoned].astype(np.int64), zone)
        return seconds

    def _read(self, column: Column) -> Array:
        seconds = self._on_the_clock(column)
        values = seconds
        if self.step == "month":
            months = _moments(seconds).astype("M8[M]").astype("i8")
            values = np.where(np.isnan(seconds), np.nan, months * _SECONDS["month"])
        if self.horizon is None:
            return values
        before = np.minimum(values, self.horizon - _SECONDS[self.step])
        return np.where(seconds >= _NEVER, self.horizon, before)

    @property
    def expects(self) -> str:
        return "a date (such as 2024-03-01)" if self.has_date else "a time (such as 09:30)"

    def cell_codes(self, name: str) -> CellCodes:
        any_form = super().cell_codes(name)
        is_plain = (
            self.has_date
            and not (self.zone or self.time_zone or self.never)
            and self.step != "month"
        )

        def encode(cell: Any) -> float:
            if is_plain and type(cell) is str and _PLAIN_ISO.fullmatch(cell):
                return datetime.fromisoformat(cell).replace(tzinfo=UTC).timestamp()
            return any_form[cell]

        return CellCodes(encode)

    def _offsets(self, moments: np.ndarray) -> np.ndarray:
        """In minutes."""
        if self.time_zone is None:
            return np.full(len(moments), (self.zone or 0) // 60)
        seconds = moments.astype("M8[s]").astype(np.int64)
        return offsets_on_the_clock(seconds, zoneinfo.ZoneInfo(self.time_zone))

    def _in_layout(self, layout: Layout, moments: np.ndarray, is_blank: Mask) -> Any:
        return pc.if_else(is_blank, None, laid_out(layout, moments, self._offsets(moments)))

    def decode(self, values: Array) -> Column:
        steps = np.round(np.nan_to_num(values) / _SECONDS[self.step]).astype("i8")
        moments: Any = steps.astype(f"M8[{_UNITS[self.step]}]").astype("M8[us]")
        is_blank = np.isnan(values)
        if self.never and self.horizon is not None:
            is_never = values > self.horizon - _SECONDS[self.step] / 2
            moments[is_never] = np.datetime64(round(self.never * 1000), "ms")
        if self.form == "serial":
            serials = np.where(is_blank, np.nan, moments.astype("i8") / 1e6 / DAY + _SERIAL_OF_1970)
            return Column.of_numbers(serials, "integer" if _SECONDS[self.step] >= DAY else None)
        if self._is_a_clock_number:
            return Column.of_numbers(clock_numbers(values), "integer")
        if self.form == "compact":
            texts = self._in_layout(_COMPACT, moments, is_blank)
            return Column(texts.cast(pa.float64()), None, "integer")
        unit: Any = _UNITS[self.shown]
        texts = pa.array(np.datetime_as_string(moments, unit), pa.string(), mask=is_blank)
        if not self.has_date:
            texts = pc.utf8_slice_codeunits(texts, len("1970-01-01T"))
        if self.zone is not None:
            texts = pc.binary_join_element_wise(
                texts, self._in_layout(_OFFSET, moments, is_blank), ""
            )
        return Column(texts, None, "datetime")

    def written(self, column: Column) -> Any:
        if not self.layout:
            return super().written(column)
        seconds = self._on_the_clock(column)
        return self._in_layout(self.layout, _moments(seconds), np.isnan(seconds))

    def as_sent(self, column: Column) -> Column:
        if self.form != "text" and column.is_numeric:
            return Column(column.values, None, self.decode(np.empty(0)).declared)
        return Column(column.texts(), None, "datetime")

    def native(self, column: Column) -> Any:
        seconds = self._on_the_clock(column)
        moments, is_blank = _moments(seconds), np.isnan(seconds)
        if not self.has_date:
            return pa.array(moments.astype("i8") % round(DAY * 1e6), pa.time64("us"), mask=is_blank)
        if self.zone is not None:
            offsets = self._offsets(moments)
            zone = self.time_zone or (
                f"{int(self.zone / 3600):+03}:{abs(self.zone) // 60 % 60:02}"
                if self.zone
                else "UTC"
            )
            return pa.array(
                moments - offsets.astype("m8[m]"), pa.timestamp("us", zone), mask=is_blank
            )
        has_time = _SECONDS[self.shown] < DAY or (
            (np.nan_to_num(seconds) % DAY).any() and self.form == "serial"
        )
        return pa.array(moments if has_time else moments.astype("M8[D]"), mask=is_blank)

    def describe(self) -> dict[str, Any]:
        about = {"type": self.type, "reason": self.reason, "step": self.step, "form": self.form}
        return about | ({"time_zone": self.time_zone} if self.time_zone else {})
