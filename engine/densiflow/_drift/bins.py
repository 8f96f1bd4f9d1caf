"""The bins of each column's histograms, and the counting of rows into them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._data.rounding import exact_step
from densiflow._drift import counts as slots
from densiflow._drift.context import FAR_OUT, Fits
from densiflow._drift.counts import FIT_BINS, NEW_LABELS, RARE_LABELS, VALUE_BINS, WIDTH
from densiflow._part import Part
from densiflow._schema.base import Support
from densiflow._types import Array, Indices, Mask

UNUSED = 1e300  # an edge beyond the last
LEAST_COMMON = 5  # rows of a label that gets a bin. With fewer, its count is mostly luck
_TAIL = np.array([0.002, 0.005, 0.012])
_VALUE_LEVELS = np.r_[_TAIL, np.linspace(0.025, 0.975, 39), 1 - _TAIL]
_HEAVY_VALUES = VALUE_BINS - 3 - len(_VALUE_LEVELS)  # the commonest, which also get an edge below
_GAIN_LEVELS = np.array([0.002, 0.005, 0.01, 0.02, 0.04, 0.07, 0.12, *np.arange(2, 10) / 10])
_LOW_PLACES = np.array([0.001, 0.005, FAR_OUT, 0.06, 0.14, 0.25, 0.37])
_PLACE_LEVELS = np.r_[_LOW_PLACES, 0.5, 1 - _LOW_PLACES[::-1]]
_GAIN_STEP, _PLACE_STEP = 0.05, 0.02  # finer differences come from the fit, and not from the rows
_UNROUNDED_DIGITS = 3  # below its spread's first, at which a column with no step is watched
_NOT_COUNTED = WIDTH  # a slot beyond the last


def _padded(edges: Array, bins: int) -> Array:
    return np.append(edges, np.full(bins - 1 - len(edges), UNUSED))


def _edges_at(values: Array, levels: Array, heavy: int = 0) -> Array:
    """Each lies halfway between two values, so that rounding moves no cell across one."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    cuts = np.cumsum(counts).searchsorted(levels * counts.sum())
    commonest = cuts[np.argsort(-counts[cuts], kind="stable")] if len(counts) else cuts[:0]
    below = np.array(list(dict.fromkeys(commonest.tolist()))[:heavy], np.int64)
    cuts = np.union1d(cuts, below[counts[below] > counts.sum() / VALUE_BINS] - 1)
    cuts = cuts[(cuts >= 0) & (cuts < len(distinct) - 1)]
    return np.asarray(distinct[cuts] / 2 + distinct[cuts + 1] / 2)


def _value_edges(values: Array, ends: Sequence[float]) -> Array:
    """The first bin and the last are for values beyond all the fitted ones."""
    margin = 1e-6 * (ends[1] - ends[0]) + 1e-12 * max(map(abs, ends)) + 1e-300
    inner = _edges_at(values, _VALUE_LEVELS, _HEAVY_VALUES)
    return np.array([ends[0] - margin, *inner, ends[1] + margin])


def _commonest_labels(codes: Array, labels: int) -> Array:
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=labels)
    commonest = np.argsort(-counts, kind="stable")[:RARE_LABELS]
    return commonest[counts[commonest] >= LEAST_COMMON].astype(float)


def _gain_edges(gains: Array, values: Array, support: Support, common: Array) -> Array:
    gains = gains[np.isin(values, common)] if support.labels else gains
    return _edges_at(_GAIN_STEP * np.rint(gains / _GAIN_STEP), _GAIN_LEVELS)


def _place_edges(places: Array, support: Support) -> Array:
    is_central = (np.abs(places - 0.5) < 0.5 - 2 * FAR_OUT) & (not support.is_time)
    rounded = np.where(is_central, _PLACE_STEP * np.rint(places / _PLACE_STEP), places)
    return _edges_at(rounded, _PLACE_LEVELS)


def _last_digit(values: Array, support: Support) -> float:
    """Its worth, such as 0.01; or 0 if precision is not watched."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if support.labels or support.is_time or len(distinct) < 2:
        return 0.0
    decimals = exact_step(distinct, counts.astype(float), support.unit).decimals
    if support.unit or decimals >= 0:
        return support.unit or 10.0**-decimals
    return 10.0 ** (math.floor(math.log10(np.ptp(distinct))) - _UNROUNDED_DIGITS)


def earlier_dates(supports: Sequence[Support]) -> dict[int, int]:
    """For each column of dates but the first, the one before it."""
    dates = [j for j, support in enumerate(supports) if support.is_time]
    return dict(zip(dates[1:], dates, strict=False))


def with_gaps(fits: Fits, values: Array, supports: Sequence[Support]) -> Fits:
    for j, earlier in earlier_dates(supports).items():
        fits.places[:, j] = values[:, j] - values[:, earlier]
    return fits


def _is_whole(values: Array) -> Mask:
    return np.asarray(np.abs(values - np.rint(values)) <= 1e-6 + 2e-7 * np.abs(values))


def _digit_bins(values: Array, last_digit: float) -> Array:
    units = values / (last_digit or math.nan)
    return np.asarray(0 * units + _is_whole(units) + (_is_whole(units) & _is_whole(units / 10)))


def _ratio_bins(values: Array, centres: Array, places: Array, last_digit: float) -> Array:
    """A ratio to next to nothing would say little."""
    is_counted = (np.abs(places - 0.5) > 0.5 - FAR_OUT) & (np.abs(centres) > 2 * last_digit)
    octaves = np.log2(np.where(is_counted, values / centres, np.nan))
    octaves[np.abs(octaves) > slots.RATIO_OCTAVES] = np.nan
    return np.asarray(np.rint((octaves + slots.RATIO_OCTAVES) * slots.BINS_PER_OCTAVE))


@dataclass(frozen=True, eq=False)
class Bins(Part):
    kind = "drift-bins"
    values: Array  # each number's edges, or each category's commonest labels
    gains: Array
    places: Array
    last_digits: Array

    def check(self) -> None:
        self.require_shapes(values="nv", gains="nf", places="nf", last_digits="n")
        sizes = self.values.shape[1] + 1, self.gains.shape[1] + 1
        self.require(sizes == (VALUE_BINS, FIT_BINS), "it has the wrong number of bins")

    @property
    def dimension(self) -> int:
        return len(self.values)

    @classmethod
    def fitted(
        cls,
        values: Array,
        fits: Fits,
        supports: Sequence[Support],
        ranges: Sequence[Sequence[float]],
    ) -> "Bins":
        by_value = [
            _commonest_labels(own, support.labels) if support.labels else _value_edges(own, ends)
            for own, support, ends in zip(values.T, supports, ranges, strict=True)
        ]
        by_gain = map(_gain_edges, fits.gains.T, values.T, supports, by_value)
        by_place = map(_place_edges, fits.places.T, supports)
        return cls(
            np.array([_padded(edges, VALUE_BINS) for edges in by_value]),
            np.array([_padded(edges, FIT_BINS) for edges in by_gain]),
            np.array([_padded(edges, FIT_BINS) for edges in by_place]),
            np.array(list(map(_last_digit, values.T, supports))),
        )

    @cached_property
    def used_values(self) -> list[Array]:
        return [own[own < UNUSED] for own in self.values]

    def _value_bins(self, j: int, values: Array, labels: int) -> Array:
        if not labels:
            return np.asarray(self.used_values[j].searchsorted(values) + 0 * np.sign(values))
        by_code = np.r_[np.full(labels, float(RARE_LABELS)), NEW_LABELS]
        commonest = self.used_values[j].astype(np.int64)
        by_code[commonest] = np.arange(len(commonest))
        return np.asarray(by_code[np.fmin(values, labels).astype(np.int64)] + 0 * values)

    def slots_of(self, j: int, values: Array, is_sent: Mask, fits: Fits, labels: int) -> Indices:
        """(histograms, rows): where each of column j's cells is counted, or else at `WIDTH`."""
        gains, places, centres = (own[:, j] for own in fits)
        value_bins = self._value_bins(j, values, labels)
        if labels:  # how well a rare label fits depends on whether its own row was fitted
            gains = np.where(value_bins < RARE_LABELS, gains, np.nan)
        found = [
            slots.BLANKS.start + np.where(is_sent, np.isnan(values), np.nan),
            slots.VALUES.start + value_bins,
            slots.GAINS.start + self.gains[j].searchsorted(gains) + 0 * gains,
        ]
        if not labels:
            found += [
                slots.PLACES.start + self.places[j].searchsorted(places) + 0 * places,
                slots.RATIOS.start + _ratio_bins(values, centres, places, self.last_digits[j]),
                slots.DIGITS.start + _digit_bins(values, self.last_digits[j]),
            ]
        return np.fmin(found, _NOT_COUNTED).astype(np.int64)
