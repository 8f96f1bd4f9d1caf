"""How far a row lies from the bulk of the data, measured to the centres of clusters of rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from densiflow._marginals.encoders import ColumnEncoder, NumberEncoder
from densiflow._marginals.inputs import Inputs
from densiflow._numerics.compile import kernel
from densiflow._part import Part
from densiflow._types import Array

_LABELS = 12  # of a category, the commonest get a coordinate each
_MOST_CENTRES = 512  # every scored row is measured against each
_MOST_ROWS = 20_000  # about 40 for each centre
_STEPS = 6  # of k-means; the centres need only cover the rows
_LEAST_SCALE = 0.1  # so that a rare label does not outweigh all else
_LEAST_ROWS = 3  # in a cluster, so that no centre is a row
_FAR = 1e4  # deviations; a wild value's square must not swamp the arithmetic


def coordinates(encoders: Sequence[ColumnEncoder], inputs: Inputs) -> Array:
    """Standardised numbers and indicators of labels, with NaN for unknown cells."""
    parts = []
    for j, encoder in enumerate(encoders):
        if isinstance(encoder, NumberEncoder):
            of_column = np.clip(inputs.places[:, j, 1:2], -_FAR, _FAR)
        else:
            slots = np.minimum(inputs.slots[:, inputs.starts[j], None], _LABELS - 1)
            of_column = 1.0 * (slots == np.arange(min(encoder.point_count, _LABELS)))
        parts.append(np.where(inputs.known[:, j, None], of_column, np.nan))
    return np.hstack(parts)


def squared_distances(points: Array, centres: Array) -> Array:
    """Over each point's known coordinates, scaled up to all of them."""
    known, filled = ~np.isnan(points), np.nan_to_num(points)
    sums = (filled**2).sum(axis=1)[:, None] - 2 * filled @ centres.T + known @ (centres**2).T
    return np.asarray(np.maximum(sums, 0) / np.maximum(known.mean(axis=1), 1e-9)[:, None])


@kernel
def _reach(squares: Array, shares: Array, masses: Array) -> Array:
    """For each mass, the root mean square distance to the nearest centres that hold it."""
    distances = np.empty((len(masses), len(squares)))
    for i in range(len(squares)):
        row, held, total, level = squares[i].copy(), 0.0, 0.0, 0
        for _ in range(len(row)):
            k = row.argmin()
            while level < len(masses) and held + shares[k] >= masses[level]:
                distances[level, i] = np.sqrt(
                    (total + (masses[level] - held) * row[k]) / masses[level]
                )
                level += 1
            if level == len(masses):
                break
            held, total, row[k] = held + shares[k], total + shares[k] * row[k], np.inf
    return distances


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
            sums = np.array([np.bincount(nearest, weights * column) for column in points.T]).T
            centres = sums[kept] / totals[:, None]
        return cls(centres, totals / totals.sum(), scales)

    def distances(self, points: Array, masses: Array) -> Array:
        """(masses, rows). A small cluster cannot vouch for a row: it holds too little."""
        return _reach(squared_distances(points / self.scales, self.centres), self.shares, masses)
