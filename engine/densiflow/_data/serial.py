"""Notices rows that follow from those before them, as a Markov chain's draws do.

Neighbours are also alike in a file that is sorted, or grouped by a label. But there they can be
swapped: a row is as far from the next but one as from the next. A chain wanders, so the next but
one is usually further. That is the test, and the autocorrelation time is the measure.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from densiflow._data.weights import effective_rows
from densiflow._types import Array, Indices

_LEAST_ROWS = 100  # fewer cannot be cut into blocks
_MOST_ROWS, _MOST_COLUMNS = 200_000, 32  # that are examined
_MOST_WALKERS = 1024  # whose draws an ensemble sampler writes in turn
_WEAKEST = 0.2  # the correlation of neighbours; below it, a row repeats too little to matter
_SIGNIFICANT = 3.0  # standard errors
_ONE_WAY = 0.1  # beyond half: the share of steps that rise, or fall, in a column that is sorted
_PERSISTENT = 0.9  # the share of steps that keep their direction, along a sorted column's curve
_BLOCK_TIMES = 10  # autocorrelation times in a block, so that few rows are near its ends
_LEAST_BLOCKS = 25  # five for each fold
_LEAST_TIMES = 10  # in the table: with fewer it is a trend, such as an ordering by place


@dataclass(frozen=True)
class SerialDependence:
    effective_rows: float  # for the mean of the slowest column
    block: int  # places in the table that are held out together

    def spread(self, factor: float) -> "SerialDependence":
        """Of the same rows, as a sample of a table that is so many times as long."""
        return SerialDependence(self.effective_rows, math.ceil(self.block * factor))


def _normal_scores(column: Array) -> Array:
    """Ties share a score, and a blank gets 0."""
    known, scores = ~np.isnan(column), np.zeros(len(column))
    _, which, counts = np.unique(column[known], return_inverse=True, return_counts=True)
    scores[known] = special.ndtri((counts.cumsum() - counts / 2) / known.sum())[which]
    return scores


def _autocorrelations(series: Array) -> Array:
    size = 2 << len(series).bit_length()
    covariances = np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2, size)[: len(series)]
    return np.asarray(covariances / max(covariances[0], 1e-300))


def _autocorrelation_time(correlations: Array) -> float:
    """By Geyer's (1992) initial monotone sequence."""
    pairs = correlations[: len(correlations) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return float(2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1)


def _is_ordered(scores: Array, stride: int) -> bool:
    """Whether it is constant or sorted, even within groups, or is a smooth function of such."""
    steps = np.sign(scores[stride:] - scores[:-stride])
    if len(steps := steps[steps != 0]) < _LEAST_ROWS / 2:
        return True
    chance = 1 / math.sqrt(len(steps))
    is_one_way = abs(np.mean(steps > 0) - 0.5) > _ONE_WAY + chance
    return bool(is_one_way or np.mean(steps[1:] == steps[:-1]) > _PERSISTENT)


def _wanders(scores: Array, stride: int, correlation: float) -> bool:
    """Whether the next row but one is the further, at least half as often beyond chance as in a
    Gaussian autoregression. Rows that stay put, as rejected proposals do, are passed over."""
    first, second, third = scores[: -2 * stride], scores[stride:-stride], scores[2 * stride :]
    further = np.sign(np.abs(third - first) - np.abs(second - first))
    further = further[(further != 0) & (first != second) & (second != third)]
    if correlation < _WEAKEST or not len(further):
        return False
    expected = 2 / math.pi * math.asin(correlation / math.sqrt(3 + 2 * correlation))
    return bool(further.mean() > max(expected / 2, _SIGNIFICANT / math.sqrt(len(further))))


def _stride(correlations: list[Array]) -> int:
    """The lag at which rows are most alike: 1, unless several chains are interleaved."""
    lags = min(_MOST_WALKERS, len(correlations[0]) // _LEAST_BLOCKS)
    return 1 + int(np.median([c[1 : lags + 1] for c in correlations], axis=0).argmax())


def serial_dependence(rows: Array, weights: Array, positions: Indices) -> SerialDependence | None:
    """None unless most columns wander. `positions` are the rows' places in the table."""
    if len(rows) < _LEAST_ROWS:
        return None
    some = rows[:_MOST_ROWS, :: math.ceil(rows.shape[1] / _MOST_COLUMNS)]
    some_weights = weights[:_MOST_ROWS]
    columns = [_normal_scores(column) for column in some.T]
    correlations = [
        _autocorrelations(some_weights * (scores - np.average(scores, weights=some_weights)))
        for scores in columns
    ]
    stride = _stride(correlations)
    free = [j for j, scores in enumerate(columns) if not _is_ordered(scores, stride)]
    wandering = [j for j in free if _wanders(columns[j], stride, correlations[j][stride])]
    if 2 * len(wandering) <= len(free):
        return None
    times = np.array([_autocorrelation_time(correlations[j][::stride]) for j in wandering])
    if np.median(times) * _LEAST_TIMES > len(some):
        return None
    slowest = max(float(times.max()), 1.0)
    length = math.ceil(min(_BLOCK_TIMES * slowest * stride, len(rows) / _LEAST_BLOCKS))
    block = int(np.median(positions[length:] - positions[:-length]))
    return SerialDependence(effective_rows(weights) / slowest, block)


def is_explained_by(labels: Indices, serial: SerialDependence) -> bool:
    """Whether the rows come label by label, and the dependence lasts about as long as a label does.
    They are then groups, such as each town's months. Several long chains with names are not."""
    runs = 1 + np.count_nonzero(np.diff(labels))
    is_grouped = 1 < runs <= min(2 * len(np.unique(labels)), len(labels) / _LEAST_TIMES)
    return bool(is_grouped and serial.effective_rows < _LEAST_TIMES * runs)
