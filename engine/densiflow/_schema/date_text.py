"""Dates and times as people write them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from densiflow._types import Array

DAY = 86_400.0
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)
WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_MONTHS = tuple(month[:3].lower() for month in MONTHS)
_MONTH = rf"(?P<name>(?:{'|'.join(_MONTHS)})[a-z]*)\.?"
_SECOND = r"(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?"
_SPACE = "[ \u202f]"
_HALF = r"(?P<half>[ap]\.?m\.?)"
_ZONE = r" ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_CLOCK = rf"(?P<hour>\d{{1,2}}):(?P<minute>\d\d)(?::{_SECOND})?{_SPACE}?{_HALF}?{_ZONE}"
_TIME = rf"(?:(?:t|,? +){_CLOCK})?"
_BASIC_TIME = rf"(?:t(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:{_SECOND})?)?{_ZONE})?"
_HOUR = rf"(?P<hour>\d{{1,2}}) ?{_HALF}"
_WEEKDAY = r"(?:(?P<weekday>(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*),? )?"
_YEAR, _ISO_YEAR = r"(?P<year>\d{4}|\d\d)", r"(?P<year>[12]\d{3})"
_LAYOUTS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
    rf"{_ISO_YEAR}-(?P<month>0[1-9]|1[0-2])",
    rf"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/]{_YEAR}{_TIME}",
    rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}{_TIME}",
    rf"{_WEEKDAY}(?P<day>\d\d?)[- ]?{_MONTH}[- ,]*{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}}){_TIME}",
    rf"{_MONTH}[- ](?P<year>\d{{4}})",
    rf"t?{_CLOCK}",
    _HOUR,
    rf"(?P<year>\d{{4}})-?(?P<month>\d\d)-?(?P<day>\d\d){_BASIC_TIME}",
    rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d){_TIME}",
    rf"{_ISO_YEAR}-?w(?P<week>\d\d)(?:-?(?P<week_day>[1-7]){_TIME})?",
    rf"{_ISO_YEAR}-?w(?P<week>\d\d)-?(?P<week_day>[1-7]){_BASIC_TIME}",
    rf"{_ISO_YEAR}-?(?P<ordinal>\d{{3}}){_TIME}",
    rf"{_ISO_YEAR}-?(?P<ordinal>\d{{3}}){_BASIC_TIME}",
)
_COMPILED = [re.compile(layout, re.ASCII) for layout in _LAYOUTS]
_FEW = 64  # Arrow compiles a pattern at every call, which costs as much as matching this many
_FIELDS = (
    *("year", "month", "week", "day", "first", "next", "ordinal", "week_day", "weekday"),
    *("hour", "minute", "second", "fraction", "zone", "half"),
)
_SHORT = 100_000  # is added to a year of two digits, to tell it from the years of four
POSIX_LATEST_YEAR = 2068


@dataclass(frozen=True)
class Moments:
    """Each text's fields, as numbers. A field that it lacks is NaN; with no layout, all are."""

    fields: dict[str, Array]

    @property
    def has_date(self) -> bool:
        return not np.isnan(self.fields["year"]).all()

    @property
    def day_first(self) -> bool | None:
        """The order of texts such as 01/02/2024, or None if nothing shows it."""
        if (self.fields["first"] > 12).any() or np.isnan(self.fields["first"]).all():
            return True
        return False if (self.fields["next"] > 12).any() else None

    @property
    def short_years(self) -> Array:
        """Those that have only two digits."""
        return np.asarray(self.fields["year"][self.fields["year"] >= _SHORT] - _SHORT)

    def seconds(
        self, *, day_first: bool, zone: float, has_date: bool, latest_year: int = POSIX_LATEST_YEAR
    ) -> Array:
        """Since 1970, on the clock of `zone`. NaN where the text is no such date or time."""
        f = self.fields
        swapped = (f["first"], f["next"]) if day_first else (f["next"], f["first"])
        day = np.nan_to_num(np.fmax(f["day"], swapped[0]), nan=1)
        month = np.fmax(f["month"], swapped[1])
        hour, minute, second = (np.nan_to_num(f[name]) for name in ("hour", "minute", "second"))
        valid = (hour <= np.where(np.isnan(f["half"]), 24, 12)) & (minute < 60) & (second < 61)
        second = second + np.nan_to_num(f["fraction"])
        hour = np.where(np.isnan(f["half"]), hour, hour % 12 + f["half"])
        clock = 3600 * hour + 60 * minute + second + np.nan_to_num(zone - f["zone"])
        if not has_date:
            return np.where(valid & np.isnan(f["year"]) & ~np.isnan(f["hour"]), clock, np.nan)
        year = np.where(
            f["year"] < _SHORT, f["year"], latest_year - (latest_year - f["year"]) % 100
        )
        days = np.fmax(_by_month(year, month, day), _within_year(year, f))
        return np.where(valid, days * DAY + clock, np.nan)


def _first_days(months: Array) -> Array:
    """Both are counted from 1970."""
    return np.nan_to_num(months).astype("i8").astype("M8[M]").astype("M8[D]").astype(float)


def _by_month(year: Array, month: Array, day: Array) -> Array:
    start, end = (_first_days(12 * (year - 1970) + month - 1 + k) for k in (0, 1))
    is_valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    return np.where(is_valid, start + day - 1, np.nan)


def _within_year(year: Array, fields: dict[str, Array]) -> Array:
    """By the number of a day or of a week. The first week has the first Thursday."""
    start, end = (_first_days(12 * (year - 1970 + k)) for k in (0, 1))
    thursday = start + (-start) % 7 + 7 * (fields["week"] - 1)  # 1970 began on one
    by_week = thursday - 4 + np.nan_to_num(fields["week_day"], nan=1)
    by_day = start + fields["ordinal"] - 1
    counted = np.fmax(thursday, by_day)
    return np.where((start <= counted) & (counted < end), np.fmax(by_week, by_day), np.nan)


def _number(field: str, text: str | None) -> float:
    if not text or field == "weekday":
        return np.nan
    if field == "name":
        return _MONTHS.index(text[:3]) + 1
    if field == "half":
        return 12 * (text[0] == "p")
    if field == "zone":
        if text[0] not in "+-":
            return 0
        minutes = int(text[-2:]) if len(text) > 3 else 0
        return (3600 * int(text[1:3]) + 60 * minutes) * (1 if text[0] == "+" else -1)
    if field == "year" and len(text) == 2:
        return _SHORT + int(text)
    if field == "fraction":
        return float(f"0.{text}")
    return float(text)


def _read_many(texts: Any, fields: dict[str, Array]) -> None:
    places = np.arange(len(texts))
    for layout in _LAYOUTS:
        parts = pc.extract_regex(texts, f"^{layout}$")
        matched = parts.is_valid().to_numpy(zero_copy_only=False)
        parts = parts.filter(matched)
        for part in parts.type:
            coded = parts.field(part.name).dictionary_encode()
            numbers = np.array([_number(part.name, text) for text in coded.dictionary.to_pylist()])
            target = fields["month" if part.name == "name" else part.name]
            target[places[matched]] = numbers[coded.indices.to_numpy()]
        texts, places = texts.filter(~matched), places[~matched]
        if not len(places):
            return


def match_of(text: str) -> re.Match[str] | None:
    """Of the text without its padding."""
    plain = text.strip().lower()
    return next(filter(None, (layout.fullmatch(plain) for layout in _COMPILED)), None)


def read_moments(texts: Any) -> Moments:
    """From Arrow strings."""
    fields = {name: np.full(len(texts), np.nan) for name in _FIELDS}
    if len(texts) > _FEW:
        _read_many(pc.utf8_lower(pc.utf8_trim_whitespace(texts.combine_chunks())), fields)
        return Moments(fields)
    for row, text in enumerate(texts.to_pylist()):
        if match := match_of(text or ""):
            for name, part in match.groupdict().items():
                fields["month" if name == "name" else name][row] = _number(name, part)
    return Moments(fields)
