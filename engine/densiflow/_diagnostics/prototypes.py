"""How far a row lies from the bulk of the data, measured to the centres of clusters of rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiflow._marginals.encoders import Encoders
from densiflow._marginals.inputs import Inputs
from densiflow._numerics.compile import lean_kernel, subroutine
from densiflow._numerics.lanes import SINGLES, aligned_singles, each, load, store
from densiflow._numerics.packed import Packed
from densiflow._numerics.precision import coarsened
from densiflow._part import Part
from densiflow._types import Array, Array32, Indices

_LABELS = 12  # of a category, the commonest get a coordinate each
_MOST_CENTRES = 512  # every scored row is measured against each
_MOST_ROWS = 20_000  # about 40 for each centre
_STEPS = 6  # of k-means; the centres need only cover the rows
_LEAST_SCALE = 0.1  # so that a rare label does not outweigh all else
_LEAST_ROWS = 3  # in a cluster, so that no centre is a row
_FAR = 1e4  # deviations; a wild value's square must not swamp the arithmetic
_BLOCK = 32  # points whose distances to all the rows stay in the cache


class Coordinates:
    """Standardised numbers and indicators of labels, with NaN for unknown cells."""

    def __init__(self, encoders: Encoders) -> None:
        labels = np.minimum([encoder.point_count for encoder in encoders], _LABELS)
        counts = np.where(encoders.is_number, 1, labels)
        self._columns = np.arange(len(encoders)).repeat(counts)
        self._labels = np.arange(counts.sum()) - (counts.cumsum() - counts)[self._columns]
        self._features = encoders.feature_starts[self._columns]
        self._is_number = encoders.is_number[self._columns]

    def __len__(self) -> int:
        return len(self._columns)

    def of(self, inputs: Inputs) -> Array:
        numbers = inputs.places[:, self._columns, 1].clip(-_FAR, _FAR)
        is_label = np.minimum(inputs.slots[:, self._features], _LABELS - 1) == self._labels
        points = np.where(self._is_number, numbers, is_label)
        return np.ascontiguousarray(np.where(inputs.known[:, self._columns], points, np.nan))


def nearest_distances(points: Array, rows: Array, *, are_rows: bool = False) -> Array:
    """With `are_rows`, the points are the first rows, and none is its own neighbour."""
    lengths, squares = (rows**2).sum(axis=1), np.empty(len(points))
    for start in range(0, len(points), _BLOCK):
        block = points[start : start + _BLOCK]
        partial = block @ (-2 * rows.T)
        partial += lengths
        if are_rows:
            np.fill_diagonal(partial[:, start:], np.inf)
        squares[start : start + _BLOCK] = partial.min(axis=1) + (block**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0))


@dataclass(frozen=True, eq=False)
class Prototypes(Part):
    kind = "prototypes"
    centres: Array
    shares: Array
    scales: Array  # of the coordinates

    def check(self) -> None:
        self.require_shapes(centres="kn", shares="k", scales="n")
        self.require_probabilities(self.shares)
        self.require((self.scales > 0).all(), "scales must be positive")

    @classmethod
    def fitted(cls, points: Array, weights: Array) -> "Prototypes":
        """By k-means, from rows in a random order."""
        points, weights = points[:_MOST_ROWS], weights[:_MOST_ROWS]
        known = ~np.isnan(points)
        means = np.nan_to_num(points).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        points = np.where(known, points, means)
        labels = np.isin(points, (0, 1)).mean(axis=0) >= known.mean(axis=0)  # each differs twice
        scales = np.maximum(points.std(axis=0), _LEAST_SCALE) * np.where(labels, np.sqrt(2), 1)
        points = points / scales
        centres = points[: int(np.clip(len(points) // 5, 1, _MOST_CENTRES))]
        totals = np.ones(len(centres))
        for _ in range(_STEPS):
            nearest = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
            kept = (counts := np.bincount(nearest)) >= min(_LEAST_ROWS, counts.max())
            totals = np.bincount(nearest, weights)[kept].astype(float)
            order = np.argsort(nearest, kind="stable")
            starts = (counts.cumsum() - counts)[counts > 0]
            sums = np.add.reduceat(points[order] * weights[order, None], starts)
            centres = sums[kept[counts > 0]] / totals[:, None]
        # A distance needs few digits, and the centres then take an eighth of the room.
        return cls(coarsened(centres.clip(-_FAR, _FAR)), totals / totals.sum(), scales)


class _Centres(NamedTuple):
    by_coordinate: Array32  # each coordinate's row is padded to whole lanes
    shares: Array
    scales: Array


@subroutine
def _measure(centres: _Centres, point: Array, squares: Array32) -> float:
    """Its squared distance to each centre, over its known coordinates. Returns their share."""
    padded, known = len(centres.by_coordinate) // len(point), 0
    for at in range(0, padded, SINGLES):
        store(squares, at, each(np.float32(0)))
    for c in range(len(point)):
        if not math.isnan(point[c]):
            known += 1
            place = point[c] / centres.scales[c]
            for at in range(0, padded, SINGLES):
                gaps = load(centres.by_coordinate, c * padded + at) - place
                store(squares, at, load(squares, at) + gaps * gaps)
    return known / len(point) if known else 1.0


@lean_kernel
def _distances(
    all_centres: Packed[_Centres],
    points: Array,
    folds: Indices,
    masses: Array,
    squares: Array32,
    distances: Array,
) -> None:
    for group in range(len(folds)):
        for i in range(len(points)):
            centres = all_centres[folds[group, i]]
            known_share = _measure(centres, points[i], squares)
            held, total, level = 0.0, 0.0, 0
            while level < len(masses):
                nearest, least = 0, squares[0]
                for k in range(len(centres.shares)):
                    if squares[k] < least:
                        nearest, least = k, squares[k]
                share = centres.shares[nearest]
                while level < len(masses) and held + share >= masses[level]:
                    mean_square = (total + (masses[level] - held) * least) / masses[level]
                    distances[level, i] += math.sqrt(mean_square / known_share) / len(folds)
                    level += 1
                held, total, squares[nearest] = held + share, total + share * least, math.inf


class Ruler:
    """Measures rows against every fold's prototypes."""

    def __init__(self, encoders: Encoders, by_fold: Sequence[Prototypes], masses: Array) -> None:
        self._coordinates, self._masses, records = Coordinates(encoders), masses, []
        self._padded = 0
        for prototypes in by_fold:
            count, size = prototypes.centres.shape
            padded = -(-count // SINGLES) * SINGLES
            by_coordinate = aligned_singles(size * padded)
            by_coordinate.reshape(size, padded)[:, :count] = prototypes.centres.T.clip(-1e15, 1e15)
            records.append(_Centres(by_coordinate, prototypes.shares, prototypes.scales))
            self._padded = max(self._padded, padded)
        self._centres = Packed(_Centres, records)

    def distances(self, inputs: Inputs, folds: Indices) -> Array:
        """(masses, rows): the root mean square distance to the nearest centres that hold each mass,
        averaged over the groups. A small cluster cannot vouch for a row: it holds too little."""
        points, squares = self._coordinates.of(inputs), np.empty(self._padded, np.float32)
        distances = np.zeros((len(self._masses), len(points)))
        _distances(self._centres, points, folds, self._masses, squares, distances)
        return distances
