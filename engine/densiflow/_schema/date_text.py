"""Dates and times as people write them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from densiflow._types import Array

DAY = 86_400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = (
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?) ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
_TIME = rf"(?:(?:t|,? +){_CLOCK})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_LAYOUTS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
    r"(?P<year>[12]\d{3})-(?P<month>0[1-9]|1[0-2])",
    rf"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/]{_YEAR}{_TIME}",
    rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{{4}}){_TIME}",
    rf"{_WEEKDAY}(?P<day>\d\d?)[- ]?{_MONTH}[- ,]*{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}}){_TIME}",
    rf"{_MONTH}[- ](?P<year>\d{{4}})",
    _CLOCK,
)
_COMPILED = [re.compile(layout, re.ASCII) for layout in _LAYOUTS]
_FEW = 64  # Arrow compiles a pattern at every call, which costs as much as matching this many
_FIELDS = ("year", "month", "day", "first", "next", "hour", "minute", "second", "zone", "half")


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

    def seconds(self, *, day_first: bool, zone: float, has_date: bool) -> Array:
        """Since 1970, on the clock of `zone`. NaN where the text is no such date or time."""
        f = self.fields
        swapped = (f["first"], f["next"]) if day_first else (f["next"], f["first"])
        day = np.nan_to_num(np.fmax(f["day"], swapped[0]), nan=1)
        month = np.fmax(f["month"], swapped[1])
        hour, minute, second = (np.nan_to_num(f[name]) for name in ("hour", "minute", "second"))
        valid = (hour <= np.where(np.isnan(f["half"]), 24, 12)) & (minute < 60) & (second < 61)
        hour = np.where(np.isnan(f["half"]), hour, hour % 12 + f["half"])
        clock = 3600 * hour + 60 * minute + second + np.nan_to_num(zone - f["zone"])
        if not has_date:
            return np.where(valid & np.isnan(f["year"]) & ~np.isnan(f["hour"]), clock, np.nan)
        months = np.nan_to_num(12 * (f["year"] - 1970) + month - 1).astype("i8").astype("M8[M]")
        start, end = ((months + k).astype("M8[D]").astype("i8") for k in (0, 1))
        valid &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
        return np.where(valid, (start + day - 1) * DAY + clock, np.nan)


def _number(field: str, text: str | None) -> float:
    if not text:
        return np.nan
    if field == "name":
        return _MONTHS.index(text) + 1
    if field == "half":
        return 12 * (text == "pm")
    if field == "zone":
        if text[0] not in "+-":
            return 0
        minutes = int(text[-2:]) if len(text) > 3 else 0
        return (3600 * int(text[1:3]) + 60 * minutes) * (1 if text[0] == "+" else -1)
    if field == "year" and len(text) == 2:  # as POSIX reads them
        return int(text) + (1900 if int(text) > 68 else 2000)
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


def read_moments(texts: Any) -> Moments:
    """From Arrow strings."""
    fields = {name: np.full(len(texts), np.nan) for name in _FIELDS}
    if len(texts) > _FEW:
        _read_many(pc.utf8_lower(pc.utf8_trim_whitespace(texts.combine_chunks())), fields)
        return Moments(fields)
    for row, text in enumerate(texts.to_pylist()):
        matches = (layout.fullmatch((text or "").strip().lower()) for layout in _COMPILED)
        if match := next(filter(None, matches), None):
            for name, part in match.groupdict().items():
                fields["month" if name == "name" else name][row] = _number(name, part)
    return Moments(fields)
