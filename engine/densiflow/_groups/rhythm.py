"""A series' usual course through its day, its week and its year."""

from dataclasses import dataclass

import numpy as np

from densiflow._part import Part
from densiflow._types import Array

_BINS = 48  # of each period
_ROUNDS = 3  # of backfitting, since a week's course holds a day's
_LEAST_ROWS = 2.0  # a bin with few more is drawn well toward the mean


def _bins(times: Array, period: float) -> np.ndarray:
    return np.asarray(np.nan_to_num(times % period) / period * _BINS).astype(np.int64) % _BINS


@dataclass(frozen=True, eq=False)
class Rhythm(Part):
    kind = "rhythm"
    periods: Array  # the shortest first
    means: Array  # of each trait
    courses: Array  # (periods, bins, traits): they add up to its usual distance from its mean

    def check(self) -> None:
        self.require_shapes(periods="p", means="k", courses="pbk")
        self.require(self.courses.shape[1] == _BINS and (self.periods > 0).all(), "it is invalid")

    @classmethod
    def fitted(cls, periods: Array, times: Array, traits: Array) -> "Rhythm":
        means, is_known = np.nanmean(traits, axis=0), ~np.isnan(traits)
        left, courses = np.nan_to_num(traits - means), np.zeros((len(periods), _BINS, len(means)))
        for _ in range(_ROUNDS):
            for period, course in zip(periods.tolist(), courses, strict=True):
                bins = _bins(times, period)
                left += course[bins] * is_known
                for k in range(len(means)):
                    counts = np.bincount(bins, is_known[:, k], _BINS) + _LEAST_ROWS
                    course[:, k] = np.bincount(bins, left[:, k], _BINS) / counts
                left -= course[bins] * is_known
        return cls(periods, means, courses)

    def usual_traits(self, times: Array) -> Array:
        courses = zip(self.periods.tolist(), self.courses, strict=True)
        return np.asarray(self.means + sum(course[_bins(times, p)] for p, course in courses))
