"""The values of which a recorded one could be a slip of the hand, and how likely each slip is."""

from collections.abc import Iterator

import numpy as np

from densiflow._rules.near_spellings import edit_distance, is_near
from densiflow._schema.base import ColumnType
from densiflow._schema.datetime import Datetime
from densiflow._tables.column import label_of

# Of mistakes in a number, the shares that are of each sort. The rest could be anything.
_POINT, _FAR_POINT, _SIGN = 0.08, 0.02, 0.03  # the first two, in each direction
_DIGIT, _SWAP, _EXTRA_DIGIT, _LOST_DIGIT = 0.15, 0.08, 0.04, 0.04
_YEAR, _DAY_FOR_MONTH = 0.05, 0.1
_MISSPELT = 0.01  # the chance that a mistake in a label is one particular near spelling
_LONGEST = 15  # digits
_DAY = 86_400


def _retyped(text: str) -> Iterator[tuple[str, float]]:
    places = [k for k, character in enumerate(text) if character.isdigit()]
    for k in places:
        start, end = text[:k], text[k + 1 :]
        others = [digit for digit in "0123456789" if digit != text[k]]
        yield from ((start + digit + end, _DIGIT / 9 / len(places)) for digit in others)
        if k + 1 in places:
            yield start + end[0] + text[k] + end[1:], _SWAP / len(places)
        if len(places) > 1:
            yield (
                start + end,
                _EXTRA_DIGIT / len(places) / (1 if text[k] in (start[-1:], end[:1]) else 10),
            )
        yield from ((start + digit + text[k:], _LOST_DIGIT / len(places)) for digit in "0123456789")


def _of_a_number(value: float) -> Iterator[tuple[float, float]]:
    if len(text := label_of(value)) <= _LONGEST and "e" not in text:
        yield from ((float(other), chance) for other, chance in _retyped(text))
    for power, chance in ((1, _POINT), (2, _FAR_POINT), (3, _FAR_POINT)):
        yield from ((float(f"{value * 10.0**shift:.14g}"), chance) for shift in (power, -power))
    yield -value, _SIGN


def _of_a_date(seconds: float) -> Iterator[tuple[float, float]]:
    days, time = divmod(seconds, _DAY)
    text = str(np.datetime64(int(days), "D"))
    year, month, day = text[:-6], text[-5:-3], text[-2:]
    others = [(other, chance) for other, chance in _retyped(text) if len(other) == len(text)]
    others += [(f"{int(year) + shift:04}-{month}-{day}", _YEAR) for shift in (-1, 1)]
    for other, chance in [*others, (f"{year}-{day}-{month}", _DAY_FOR_MONTH)]:
        try:
            yield float(np.datetime64(other, "D").astype(int)) * _DAY + time, chance
        except ValueError:
            continue


def meant_values(kind: ColumnType, value: float) -> dict[float, float]:
    """Each encoded value that may have been meant, with the chance of this mistake for it."""
    options: Iterator[tuple[float, float]] = iter(())
    if labels := kind.classes:
        own = labels[int(value)] if value < len(labels) else ""
        near = (k for k, label in enumerate(labels) if edit_distance(own, label) <= len(own) / 2)
        options = ((float(k), _MISSPELT) for k in near if is_near(own, labels[k]))
    elif isinstance(kind, Datetime):
        options = _of_a_date(value) if kind.has_date and kind.step != "month" else options
    elif kind.is_linear:
        options = _of_a_number(value)
    meant: dict[float, float] = {}
    for other, chance in options:
        meant[other] = meant.get(other, 0.0) + chance
    meant.pop(value, None)
    return meant
