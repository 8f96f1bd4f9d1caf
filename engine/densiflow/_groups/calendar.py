"""Months differ in length, so the step from one month's date to the next is counted in months."""

import numpy as np

from densiflow._types import Array

_DAY = 86_400.0


def _months(seconds: Array) -> Array:
    moments = np.nan_to_num(seconds).astype(np.int64).astype("M8[s]")
    return np.asarray(moments.astype("M8[M]").astype(np.int64) + 0 * seconds)


def _seconds(months: Array) -> Array:
    moments = np.nan_to_num(months).astype(np.int64).astype("M8[M]")
    return np.asarray(moments.astype("M8[s]").astype(np.int64) + 0 * months)


def month_offset(times: Array) -> Array:
    """The seconds from its month's start, if they are the same for all these dates; or else empty.
    A month's last day counts as the day before the next."""
    times = np.unique(times[~np.isnan(times)])
    for offsets in (times - _seconds(_months(times + later)) for later in (0, _DAY)):
        if len(times) > 2 and np.ptp(offsets) == 0:
            return np.asarray(offsets[:1])
    return np.empty(0)


def gaps_between(earlier: Array, later: Array, offset: Array) -> Array:
    if not len(offset):
        return later - earlier
    return _months(later - offset) - _months(earlier - offset)


def advanced(times: Array, gaps: Array, offset: Array) -> Array:
    return _seconds(_months(times - offset) + gaps) + offset if len(offset) else times + gaps
