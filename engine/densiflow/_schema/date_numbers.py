"""Which columns of numbers hold dates, or times of day."""

import numpy as np

from densiflow._schema.base import ColumnSample
from densiflow._schema.date_guesses import are_recent_serials
from densiflow._types import Array

READABLE = 0.95  # of a column's cells, for it to be one of dates
_MOSTLY = 0.9  # of a whole column, whose sample had that share
_LIKELY_SERIALS = 10_000, 60_000  # the years 1927 to 2064
_LIKELY_COMPACT = 1900_01_01, 2100_12_31
BIRTH_NAMES = (
    *("birth", "birthday", "birthdate", "dob", "born"),
    *("geboren", "geburtsdatum", "naissance", "nacimiento"),
)
_EVENT_NAMES = (
    *("ordered", "shipped", "delivered", "created", "updated", "opened", "closed", "hired"),
    *("joined", "admitted", "discharged", "started", "ended", "start", "end", "deadline", "day"),
    *("month", "when", "on", "at"),
)
DATE_NAMES = "date", "datum", "fecha", "data", "datetime", "timestamp", *BIRTH_NAMES[1:]
_CLOCK_NAMES = (
    *("time", "hhmm", "clock", "uhrzeit", "heure", "hora"),
    *("start", "end", "departure", "arrival", "opens", "closes"),
)
_LEAST_TIMES = 25  # distinct ones, from 1:00. So many other numbers would not all end in 00 to 59
_LEAST_HOURS, _LEAST_MINUTES = 4, 3  # distinct ones, so that years and round prices are no times
_LATE_MINUTE = 45  # that some have, as the rooms on the floors of a house do not


def _is_called_a_date(sample: ColumnSample) -> bool:
    """Not `sales to date`, or `days since start date`."""
    is_amount = sample.mentions("to", "since", "days", "id", "key", "per")
    outer_words = {*sample.words[:1], *sample.words[-1:]} - {"data"}
    return not is_amount and not outer_words.isdisjoint(DATE_NAMES)


def are_compact(numbers: Array) -> bool:
    """Whether they are like 20240301."""
    year, month, day = numbers // 10_000, numbers // 100 % 100, numbers % 100
    is_likely = ((numbers >= _LIKELY_COMPACT[0]) & (numbers <= _LIKELY_COMPACT[1])) | (year == 9999)
    is_date = is_likely & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (day % 1 == 0)
    return bool(len(numbers) and is_date.mean() >= READABLE)


def seconds_of_clock_numbers(numbers: Array) -> Array:
    """Since midnight, for numbers such as 930 and 1745; NaN for others. 2400 is midnight too."""
    with np.errstate(invalid="ignore"):  # of infinite ones
        hours, minutes = np.divmod(numbers, 100)
    is_a_time = (numbers >= 0) & (numbers <= 2400) & (minutes < 60) & (minutes % 1 == 0)
    return np.where(is_a_time, 3600 * (hours % 24) + 60 * minutes, np.nan)


def clock_numbers(seconds: Array) -> Array:
    hours, minutes = np.divmod(np.rint(seconds / 60), 60)
    return np.asarray(100 * (hours % 24) + minutes)


def are_clock_numbers(numbers: Array, share: float = READABLE) -> bool:
    return bool(len(numbers) and np.mean(~np.isnan(seconds_of_clock_numbers(numbers))) >= share)


def _must_be_clock_numbers(numbers: Array) -> bool:
    telling = np.unique(numbers[numbers >= 100])
    are_times = are_clock_numbers(numbers) and are_clock_numbers(telling)
    if not are_times or len(telling) < _LEAST_TIMES:
        return False
    hours, minutes = map(np.unique, np.divmod(telling, 100))
    is_varied = len(hours) >= _LEAST_HOURS and len(minutes) >= _LEAST_MINUTES
    return bool(is_varied and minutes.max() >= _LATE_MINUTE)


def form_of(numbers: Array) -> tuple[dict[str, str | bool], str]:
    """How numbers are read that are known to be dates or times: the type's fields, and in words."""
    if are_compact(numbers):
        return {"form": "compact"}, "dates, year first"
    if are_clock_numbers(numbers, _MOSTLY):
        return {"form": "compact", "has_date": False}, "times of day, so 930 is 9:30"
    return {"form": "serial"}, "a spreadsheet's dates, in days from 1900"


def recognise_numbers(sample: ColumnSample) -> str | None:
    if sample.column.declared == "category" or sample.is_codes or len(sample.counts) < 3:
        return None
    if are_compact(sample.numbers) and not sample.is_called("id", "no", "number", "code"):
        return "its numbers are dates, such as 20240301"
    if sample.mentions(*_CLOCK_NAMES) and _must_be_clock_numbers(sample.numbers):
        return "its numbers are times of day, such as 930 and 1745"
    is_an_event = sample.is_called(*_EVENT_NAMES) and len(sample.words) <= 2
    if is_an_event and are_recent_serials(sample.numbers):
        return "its name and its range suit dates, as a spreadsheet counts them"
    if not _is_called_a_date(sample):
        return None
    low, high = np.quantile(sample.numbers, [0.02, 0.98])
    if _LIKELY_SERIALS[0] < low and high < _LIKELY_SERIALS[1]:
        return "its name says that it holds dates, as a spreadsheet counts them"
    return None
