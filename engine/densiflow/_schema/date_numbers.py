"""Which columns of numbers hold dates."""

import numpy as np

from densiflow._schema.base import ColumnSample
from densiflow._schema.date_guesses import are_recent_serials
from densiflow._types import Array

READABLE = 0.95  # of a column's cells, for it to be one of dates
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


def recognise_numbers(sample: ColumnSample) -> str | None:
    if sample.column.declared == "category" or sample.is_codes or len(sample.counts) < 3:
        return None
    if are_compact(sample.numbers) and not sample.is_called("id", "no", "number", "code"):
        return "its numbers are dates, such as 20240301"
    is_an_event = sample.is_called(*_EVENT_NAMES) and len(sample.words) <= 2
    if is_an_event and are_recent_serials(sample.numbers):
        return "its name and its range suit dates, as a spreadsheet counts them"
    if not _is_called_a_date(sample):
        return None
    low, high = np.quantile(sample.numbers, [0.02, 0.98])
    if _LIKELY_SERIALS[0] < low and high < _LIKELY_SERIALS[1]:
        return "its name says that it holds dates, as a spreadsheet counts them"
    return None
