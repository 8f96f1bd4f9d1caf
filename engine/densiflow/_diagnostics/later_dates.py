"""Time passes, so a new row's date may well come after every fitted one."""

from collections.abc import Sequence

import numpy as np

from densiflow._marginals.encoders import Encoders
from densiflow._types import Array, Mask

_YEAR = 365.25 * 86_400
_RECENT = 0.1  # of a column's range


class LaterDates:
    """A date is excused if it is later by no more than its column's range, or a year. But where
    columns end together, as those of ordering and delivery do, the others must be recent too."""

    def __init__(self, encoders: Encoders, dates: Sequence[int]) -> None:
        self._columns = np.array(dates, np.int64)
        firsts, self._lasts = encoders.usual_ranges[:, self._columns]
        spans = self._lasts - firsts
        self._horizons = self._lasts + np.maximum(spans, _YEAR)
        self._recent = self._lasts - _RECENT * spans
        gaps = np.abs(self._lasts[:, None] - self._lasts)
        self._end_together = gaps <= _RECENT * np.minimum(spans[:, None], spans)

    def excused(self, values: Array) -> Mask | None:
        """(rows, columns), or None if no cell is."""
        dates = values[:, self._columns]
        if not np.count_nonzero(is_later := dates > self._lasts):
            return None
        has_old_partner = (dates < self._recent) @ self._end_together
        is_excused = np.zeros(values.shape, bool)
        is_excused[:, self._columns] = is_later & (dates <= self._horizons) & ~has_old_partner
        return is_excused if is_excused.any() else None
