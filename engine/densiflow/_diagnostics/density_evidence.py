"""The evidence for the report on a density of numbers.

Such a model keeps no fit for each fold, and an exact conditional costs an integral a cell. So its
uncertainty is checked against a regression among its own samples, which is too simple to have
learned any row.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from densiflow._continuous.densities import Density
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._diagnostics.prototypes import nearest_distances
from densiflow._diagnostics.report import NEAR_ROWS, ROWS, Measurements, report_on
from densiflow._marginals.encoders import NumberEncoder
from densiflow._marginals.fitting import fit_encoders
from densiflow._numerics.threads import single_threaded_blas
from densiflow._schema.schema import Schema
from densiflow._types import Array

_SAMPLES_PER_ROW = 4  # with more, the rows' own noise would still decide
_LEAST_SAMPLES = 1000  # for a smooth histogram
_RIDGE = 1e-6  # so that columns that are all but dependent can be regressed
_WORST_SCORE = -50.0  # below the independent columns', so that no one row decides the gain


def _normal_scores(encoders: Sequence[NumberEncoder], values: Array) -> Array:
    pairs = zip(encoders, values.T, strict=True)
    return np.column_stack([np.interp(column, e.knots, e.scores) for e, column in pairs])


def _independent_scores(encoders: Sequence[NumberEncoder], values: Array, scores: Array) -> Array:
    """The normal density of each cell's score, times the slope of the score."""
    total = -0.5 * (scores**2 + np.log(2 * np.pi)).sum(axis=1)
    for encoder, column in zip(encoders, values.T, strict=True):
        knots, first = np.unique(encoder.knots, return_index=True)
        pieces = np.clip(knots.searchsorted(column) - 1, 0, len(knots) - 2)
        total += np.log(np.diff(encoder.scores[first])[pieces]) - np.log(np.diff(knots)[pieces])
    return np.asarray(total)


def _levels(rows: Array, samples: Array) -> Array:
    """The rank of each cell's residual, given the rest of its row, among the samples' residuals."""
    centred = samples - samples.mean(axis=0)
    covariance = centred.T @ centred / len(samples)
    precision = np.linalg.inv(covariance + _RIDGE * np.eye(len(covariance)))
    pairs = zip((rows @ precision).T, np.sort(samples @ precision, axis=0).T, strict=True)
    return np.column_stack(
        [ordinary.searchsorted(residuals) / len(samples) for residuals, ordinary in pairs]
    )


def density_report(density: Density, schema: Schema, data: Rows, held_out: Array) -> dict[str, Any]:
    """`held_out` is NaN for the rows that were not scored."""
    rng = data.rng(Purpose.REPORT)
    chosen = rng.permutation(np.flatnonzero(~np.isnan(held_out)))[:ROWS]
    values, weights = data.dequantised[chosen], data.relative_weights[chosen]
    count = int(np.clip(_SAMPLES_PER_ROW * len(values), _LEAST_SAMPLES, ROWS))
    with single_threaded_blas():
        samples = density.sample(count, rng)
        fitted = fit_encoders(values, weights, schema.supports, data.limits, exact=False)
        encoders = [encoder for encoder in fitted if isinstance(encoder, NumberEncoder)]
        row_scores, sample_scores = (_normal_scores(encoders, rows) for rows in (values, samples))
        distinct = row_scores[np.sort(np.unique(data.groups[chosen], return_index=True)[1])]
        gains = held_out[chosen] - _independent_scores(encoders, values, row_scores)
        measured = Measurements(
            values=values,
            weights=weights,
            gains=np.maximum(gains, _WORST_SCORE),
            levels=_levels(row_scores, sample_scores),
            blank_shares=np.zeros(data.dimension),
            samples=samples,
            sample_distances=nearest_distances(sample_scores[:NEAR_ROWS], distinct),
            row_distances=nearest_distances(distinct[:NEAR_ROWS], distinct, are_rows=True),
        )
    return report_on(measured, encoders, schema)
