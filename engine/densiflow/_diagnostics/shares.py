"""Compares the shares that data and samples put in the same cells."""

import math
from typing import Any

import numpy as np

from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices

_BARS, _LABELS = 24, 12  # what a small chart has room for
_LONG_TAIL = 15  # interquartile ranges, of the bulk's width


def misplaced(data: Indices, weights: Array, samples: Indices, independence: float) -> float:
    """The total variation between two sets of cells, less what chance alone would give.

    By chance each cell's difference is normal, so its absolute value has a known mean and variance.
    The allowance is the sum's mean and one deviation.
    """
    size = int(max(data.max(), samples.max())) + 1
    seen = np.bincount(data, weights, size) / weights.sum()
    drawn = np.bincount(samples, None, size) / len(samples)
    pooled = np.minimum((seen + drawn) / 2, 1)
    variances = pooled * (1 - pooled) * ((weights**2).sum() / weights.sum() ** 2 + 1 / len(samples))
    variances /= independence
    chance = np.sqrt(2 * variances / np.pi).sum() + math.sqrt((1 - 2 / np.pi) * variances.sum())
    return max(float(np.abs(seen - drawn).sum() - chance) / 2, 0.0)


def cells_of(encoder: ColumnEncoder, data: Array, values: Array, count: int) -> Indices:
    """About equally common cells, and a last one for blanks."""
    if isinstance(encoder, LabelEncoder):
        cells = np.minimum(encoder.slot_of[np.nan_to_num(values).astype(int)], count - 1)
    else:
        edges = np.quantile(
            data[~np.isnan(data)] if not np.isnan(data).all() else [0], np.arange(1, count) / count
        )
        cells = edges.searchsorted(values)
    return np.where(np.isnan(values), count, cells)


def _edges(data: Array, step: float) -> Array:
    """Over the bulk of the data: even, or ever wider if a long tail would leave it in one bar.

    They lie whole steps apart, or the bars would form a comb.
    """
    low, high = np.quantile(data, [0.005, 0.995])
    low, high = (low, high) if low < high else (data.min(), data.max())
    distinct, counts = np.unique(data, return_counts=True)
    first, median, third = np.quantile(data[data != distinct[counts.argmax()]], [0.25, 0.5, 0.75])
    if high - low > _LONG_TAIL * (third - first) > 0:
        is_one_sided = 0 < first - low < third - first
        origin, unit = (low, first - low) if is_one_sided else (median, (third - first) / 2)
        ends = np.arcsinh((np.array([low, high]) - origin) / unit)
        edges = origin + unit * np.sinh(np.linspace(ends[0], ends[1], _BARS + 1))
        return np.unique(step * np.round((edges - data[0]) / step) + data[0]) if step else edges
    width = step * math.ceil((high - low + step) / _BARS / step) if step else (high - low) / _BARS
    start = step * round((low - data[0]) / step) + data[0] if step else low
    return np.asarray(start + width * np.arange(min(int((high - start) / width) + 2, _BARS + 1)))


def histogram(
    schema: Schema, j: int, encoder: ColumnEncoder, data: Array, weights: Array, samples: Array
) -> dict[str, Any]:
    """Shares of the known cells: of each common label or value, or between edges."""
    kind, weights = schema.type_at(j), weights[~np.isnan(data)]
    data, samples = data[~np.isnan(data)], samples[~np.isnan(samples)]
    distinct = np.unique(data)
    if (
        isinstance(encoder, LabelEncoder)
        or len(distinct) <= _BARS / 2
        or (schema.supports[j].unit == 1 and len(distinct) <= 2 * _BARS)
    ):
        shown = (
            np.argsort(-encoder.probabilities, kind="stable")[:_LABELS].astype(float)
            if isinstance(encoder, LabelEncoder)
            else distinct
        )
        bars = {"values": kind.decode(shown).cells()}
        counts = [weights @ (data[:, None] == shown), (samples[:, None] == shown).sum(axis=0)]
    else:
        if schema.supports[j].wraps:
            data, samples = kind.decode(data).numbers(), kind.decode(samples).numbers()
        step = getattr(encoder, "step", 0.0)
        edges = _edges(data, step)
        bars = {"edges": edges.tolist() if schema.supports[j].wraps else kind.decode(edges).cells()}
        counts = [
            np.histogram(data, edges - step / 2, weights=weights)[0],
            np.histogram(samples, edges - step / 2)[0],
        ]
    totals = max(weights.sum(), 1e-300), max(len(samples), 1)
    return bars | {
        name: (tally / total).round(5).tolist()
        for name, tally, total in zip(("data", "samples"), counts, totals, strict=True)
    }
