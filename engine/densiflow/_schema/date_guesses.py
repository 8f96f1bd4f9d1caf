"""What a column of dates leaves unsaid: the century of `01.01.58`, and the zone of `+02:00`."""

import datetime
import zoneinfo

import numpy as np

from densiflow._tables.zones import offset_minutes
from densiflow._types import Array

_SOON, _FORESEEN = 10, 40  # years ahead, within which a column of future dates starts and ends
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland"),
)
_FEW_INSTANTS, _MOST_INSTANTS = 8, 2000  # that a zone is tried on: first, and if it passes
_AGREEING = 0.99  # of the instants
_RECENT_SERIALS = 36_526, 49_675  # a spreadsheet's first days of 2000 and of 2036


def are_recent_serials(numbers: Array) -> bool:
    """Whether they could all be dates of our time, as a spreadsheet counts them."""
    first, end = _RECENT_SERIALS
    return bool(len(numbers) and first <= numbers.min() < numbers.max() < end)


def latest_year(short_years: Array, *, are_births: bool) -> int:
    """The last of the hundred years in which these fall. They are kept together, and as near to
    today as they can be without lying far ahead."""
    today = datetime.date.today().year
    if are_births:
        return today
    years = np.unique(short_years).astype(int)
    gaps = np.diff(years, append=years[0] + 100)
    last, span = int(years[gaps.argmax()]), 100 - int(gaps.max())
    last = today - (today - last) % 100
    if last + 100 <= today + _FORESEEN and last + 100 - span <= today + _SOON:
        last += 100
    return last + int(gaps.max()) // 2


def _agrees(name: str, instants: np.ndarray, minutes: np.ndarray, share: float) -> bool:
    return bool(np.mean(offset_minutes(instants, zoneinfo.ZoneInfo(name)) == minutes) >= share)


def zone_with(instants: Array, offsets: Array) -> str | None:
    """One whose clocks had these offsets, in seconds, at these times; None if there is none."""
    order = np.argsort(instants)
    order = order[:: len(order) // _MOST_INSTANTS + 1]
    seconds, minutes = instants[order].astype(np.int64), offsets[order] // 60
    few = slice(None, None, len(order) // _FEW_INSTANTS + 1)

    def fits(name: str) -> bool:
        is_likely = _agrees(name, seconds[few], minutes[few], 0.75)
        return is_likely and _agrees(name, seconds, minutes, _AGREEING)

    if usual := next(filter(fits, _USUAL_ZONES), None):
        return usual
    if len(np.unique(minutes)) > 3:  # no zone has so many, so these are the clocks of many places
        return None
    return next(filter(fits, sorted(zoneinfo.available_timezones())), None)
