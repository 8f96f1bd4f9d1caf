"""Instants in the local time of their zone.

Arrow reads zones from the system alone. Slim images lack names such as US/Eastern, and Windows has
none, so Python's `zoneinfo` is used, which falls back on the `tzdata` package.
"""

import datetime
from typing import Any

import numpy as np
import pyarrow as pa

_DAY = 86_400
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_SECONDS = (-719_160 * _DAY, 2_932_894 * _DAY)  # two days within the years 1 to 9999


def _look_up(seconds: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    distinct, places = np.unique(seconds.clip(*_SECONDS), return_inverse=True)
    moments = (_EPOCH + datetime.timedelta(seconds=second) for second in distinct.tolist())
    offsets = [moment.astimezone(zone).utcoffset() for moment in moments]
    return np.array(offsets, "m8[s]").astype(int)[places]


def offset_minutes(seconds: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """Each day is looked up once, unless the clocks change on it."""
    seconds = seconds.clip(*_SECONDS)
    midnights = seconds // _DAY * _DAY
    offsets = _look_up(midnights, zone)
    changing = offsets != _look_up(midnights + _DAY, zone)
    offsets[changing] = _look_up(seconds[changing], zone)
    return np.asarray(np.round(offsets / 60), int)


def offsets_on_the_clock(local_seconds: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """In minutes. An hour that the clocks skip or repeat has one of its two offsets."""
    nearly = local_seconds - 60 * offset_minutes(local_seconds, zone)
    return offset_minutes(nearly, zone)


def _suffix(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def local_texts(moments: np.ndarray, unit: Any, zone_name: str) -> np.ndarray:
    """ISO 8601 with an offset, from datetimes in UTC."""
    zone = pa.scalar(0, pa.timestamp("s", zone_name)).as_py().tzinfo
    minutes = offset_minutes(moments.astype("M8[s]").astype(int), zone)
    distinct, places = np.unique(minutes, return_inverse=True)
    suffixes = np.array([_suffix(offset) for offset in distinct.tolist()], str)
    local = moments.astype(f"M8[{unit}]") + minutes.astype("m8[m]")
    return np.strings.add(np.datetime_as_string(local, unit), suffixes[places])
