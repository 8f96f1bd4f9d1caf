"""How a column lays its dates out, learned from its cells so as to write new ones."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._schema.date_text import MONTHS, WEEKDAYS, match_of

Field = Literal[
    "text",
    "year",
    "short_year",
    "week_year",
    "month",
    "name",
    "week",
    "day",
    "ordinal",
    "week_day",
    "weekday",
    "hour",
    "hour_of_12",
    "minute",
    "second",
    "fraction",
    "half",
    "zone",
]
Layout = tuple[tuple[Field, str], ...]
"""Each field with an example of its form, such as `00`, `Jan`, `a.m.` or `+00:00`."""

_NUMBERS = ("month", "day", "hour", "hour_of_12")  # which some columns do not pad


def _in_case_of(example: str, word: str) -> str:
    return word.upper() if example.isupper() else word.lower() if example.islower() else word


def _field(match: re.Match[str], group: str, text: str, *, day_first: bool) -> tuple[Any, str]:
    """With an example that is the same for all the cells of one layout."""
    fields = match.groupdict()
    if group in ("first", "next"):
        return "day" if (group == "first") == day_first else "month", "00"
    if group == "year":
        return "week_year" if fields.get("week") else "year" if len(
            text
        ) > 2 else "short_year", "00"
    if group == "hour":
        return "hour_of_12" if fields.get("half") else "hour", "00"
    if group in ("name", "weekday"):
        word = (MONTHS if group == "name" else WEEKDAYS)[0]
        return group, _in_case_of(
            text, word if len(text) > 4 or (text[-1] in "eyEY" and len(text) == 4) else word[:3]
        )
    if group == "half":
        return group, text.replace("p", "a").replace("P", "A")
    if group == "zone":
        return group, re.sub(r"\d", "0", text.replace("-", "+"))
    return group, {"ordinal": "000", "week_day": "0", "fraction": "0"}.get(group, "00")


def _layout_of(text: str, *, day_first: bool) -> tuple[Layout, list[str]] | None:
    """And the cell's own text for each field."""
    if not (match := match_of(text)):
        return None
    indent = len(text) - len(text.lstrip())
    spans = sorted((match.span(name), name) for name, part in match.groupdict().items() if part)
    fields: list[tuple[Any, str]] = []
    texts, place = [], 0
    for (start, end), group in spans:
        between, own = text[place : indent + start], text[indent + start : indent + end]
        fields += [("text", between), _field(match, group, own, day_first=day_first)]
        texts += [between, own]
        place = indent + end
    return (*fields, ("text", text[place:])), [*texts, ""]


def learned_layout(cells: Sequence[str], *, day_first: bool, needs: str) -> Layout:
    """The commonest that has the field which the column `needs`. Empty if no cell is a date."""
    found = [pair for cell in cells if (pair := _layout_of(cell, day_first=day_first))]
    counts = Counter(layout for layout, _ in found)
    if not counts:
        return ()
    best = max(counts, key=lambda layout: (needs in dict(layout), counts[layout]))
    by_field = zip(*(texts for layout, texts in found if layout == best), strict=True)
    layout: list[tuple[Field, str]] = []
    for (field, example), texts in zip(best, by_field, strict=True):
        if field == "fraction":
            layout.append((field, "0" * max(map(len, texts))))
        elif field in _NUMBERS:
            layout.append((field, "0" * min(map(len, texts))))
        elif example:
            layout.append((field, example))
    return tuple(layout)


def _numbers(moments: np.ndarray) -> dict[str, np.ndarray]:
    days, months, years = (moments.astype(f"M8[{unit}]") for unit in "DMY")
    seconds, fraction = np.divmod((moments - days).astype(np.int64), 10**6)
    weekday = (days.astype(np.int64) + 3) % 7
    thursdays = days + (3 - weekday).astype("m8[D]")  # a week belongs to the year of its Thursday
    week_years = thursdays.astype("M8[Y]")
    return {
        "year": years.astype(np.int64) + 1970,
        "short_year": (years.astype(np.int64) + 1970) % 100,
        "week_year": week_years.astype(np.int64) + 1970,
        "month": months.astype(np.int64) % 12 + 1,
        "week": (thursdays - week_years).astype(np.int64) // 7 + 1,
        "day": (days - months).astype(np.int64) + 1,
        "ordinal": (days - years).astype(np.int64) + 1,
        "week_day": weekday + 1,
        "hour": seconds // 3600,
        "hour_of_12": (seconds // 3600 + 11) % 12 + 1,
        "minute": seconds // 60 % 60,
        "second": seconds % 60,
        "fraction": fraction,
    }


def _offset(minutes: int, example: str) -> str:
    if not (minutes or example.startswith("+")):
        return example
    sign, (hours, rest) = "-" if minutes < 0 else "+", divmod(abs(minutes), 60)
    if example == "+00" and not rest:
        return f"{sign}{hours:02}"
    return f"{sign}{hours:02}{'' if example == '+0000' else ':'}{rest:02}"


def _padded(numbers: np.ndarray, width: int) -> Any:
    return pc.utf8_lpad(pa.array(numbers).cast(pa.string()), width, "0")


def _written(field: Field, example: str, numbers: dict[str, np.ndarray]) -> Any:
    if field == "text":
        return example
    if field in ("name", "weekday"):
        words, key = (MONTHS, "month") if field == "name" else (WEEKDAYS, "week_day")
        spelled = [_in_case_of(example, word if len(example) > 3 else word[:3]) for word in words]
        return pa.array(spelled).take(numbers[key] - 1)
    if field == "half":
        halves = [example, example.replace("a", "p").replace("A", "P")]
        return pa.array(halves).take(numbers["hour"] // 12)
    if field == "zone":
        offsets, places = np.unique(numbers["zone"], return_inverse=True)
        return pa.array([_offset(m, example) for m in offsets.tolist()], pa.string()).take(places)
    if field == "fraction":
        digits = pc.utf8_rpad(_padded(numbers[field], 6), len(example), "0")
        return pc.utf8_slice_codeunits(digits, 0, len(example))
    return _padded(numbers[field], 4 if field in ("year", "week_year") else len(example))


def laid_out(layout: Layout, moments: np.ndarray, offset_minutes: np.ndarray) -> Any:
    """Arrow strings, from datetimes in microseconds."""
    numbers = _numbers(moments) | {"zone": offset_minutes}
    pieces = [_written(field, example, numbers) for field, example in layout]
    return pc.binary_join_element_wise(*pieces, pa.repeat("", len(moments)), "")
