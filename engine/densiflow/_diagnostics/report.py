"""Whether a typed model deserves trust, measured on held-out rows and on its own samples."""

import itertools
import math
from typing import Any

import numpy as np

from densiflow._answers import mean_and_error
from densiflow._autoregressive import joint
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._conditionals.base import PartialRows
from densiflow._conditionals.columns import Conditionals
from densiflow._diagnostics.prototypes import coordinates, squared_distances
from densiflow._errors import quoted
from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices

ROWS = 6000
_BARS, _LABELS, _LISTED_PAIRS, _PAIRED_COLUMNS, _NEAR_ROWS = 24, 12, 5, 60, 1500
_FAIR, _POOR = 0.05, 0.12  # shares of the probability that are misplaced, beyond chance
_LONG_TAIL = 15  # interquartile ranges, of the bulk's width


def _misplaced(data: Indices, weights: Array, samples: Indices) -> float:
    """The total variation between two sets of cells, less what chance alone would give."""
    size = int(max(data.max(), samples.max())) + 1
    seen, drawn = (
        np.bincount(data, weights, size) / weights.sum(),
        np.bincount(samples, None, size) / len(samples),
    )
    spread = (
        (seen + drawn)
        / 2
        * (1 - (seen + drawn) / 2)
        * ((weights**2).sum() / weights.sum() ** 2 + 1 / len(samples))
    )
    chance = np.sqrt(2 * spread / np.pi).sum() + math.sqrt((1 - 2 / np.pi) * spread.sum())
    return max(float(np.abs(seen - drawn).sum() - chance) / 2, 0.0)


def _cells(encoder: ColumnEncoder, data: Array, values: Array, count: int) -> Indices:
    """About equally common cells, and a last one for blanks."""
    if isinstance(encoder, LabelEncoder):
        cells = np.minimum(encoder.cells(values).points, count - 1)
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


def _histogram(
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
        found = {"values": kind.decode(shown).cells()}
        counts = [weights @ (data[:, None] == shown), (samples[:, None] == shown).sum(axis=0)]
    else:
        if schema.supports[j].wraps:
            data, samples = kind.decode(data).numbers(), kind.decode(samples).numbers()
        step = getattr(encoder, "step", 0.0)
        edges = _edges(data, step)
        found = {
            "edges": edges.tolist() if schema.supports[j].wraps else kind.decode(edges).cells()
        }
        counts = [
            np.histogram(data, edges - step / 2, weights=weights)[0],
            np.histogram(samples, edges - step / 2)[0],
        ]
    totals = max(weights.sum(), 1e-300), max(len(samples), 1)
    return found | {
        name: (own / total).round(5).tolist()
        for name, own, total in zip(("data", "samples"), counts, totals, strict=True)
    }


def _levels(model: Conditionals, values: Array, folds: Indices, rng: np.random.Generator) -> Array:
    """Each cell's randomised place in its held-out law given the rest, which should be uniform."""
    uniforms = rng.random(values.shape)

    def run(block: slice) -> Array:
        rows, found = PartialRows(model.encoders, values[block]), np.empty(values[block].shape)
        for j, own in enumerate(rows.values.T):
            law = model.law(j, rows, folds[None, block])
            low, high = law.below(own, inclusive=False), law.below(own, inclusive=True)
            found[:, j] = np.where(np.isnan(own), np.nan, low + uniforms[block, j] * (high - low))
        return found

    return np.concatenate(model.in_blocks(run, len(values)))


def _calibration(levels: Array, weights: Array) -> dict[str, float]:
    order = np.argsort(levels)[: np.count_nonzero(~np.isnan(levels))]
    levels, shares = levels[order], weights[order] / weights[order].sum()
    gap = np.abs(shares.cumsum() - shares / 2 - levels).max(initial=0)
    return {
        "coverage": float(shares @ (np.abs(levels - 0.5) <= 0.45)),
        "calibration_error": max(
            float(gap) - 1.36 * math.sqrt((shares**2).sum()), 0.0
        ),  # Kolmogorov's 95%
    }


def _nearness(
    whole: JointLaw, values: Array, folds: Indices, rng: np.random.Generator
) -> dict[str, float]:
    """Distances to the rows that the first fold's networks learned from: of those networks'
    samples, and of the rows that they did not see."""
    model, unseen = whole.conditionals, values[folds == 0][:_NEAR_ROWS]
    drawn = joint.sample(
        model, np.full((_NEAR_ROWS, model.dimension), np.nan), rng, whole.has_blanks, fold=0
    )
    seen, *others = (
        np.nan_to_num(coordinates(model.encoders, PartialRows(model.encoders, rows).inputs))
        for rows in (values[folds != 0], drawn, unseen)
    )
    samples, real = (np.sqrt(squared_distances(rows, seen).min(axis=1)).round(5) for rows in others)
    real = np.sort(real)
    farther = 1 - (real.searchsorted(samples) + real.searchsorted(samples, "right")) / (
        2 * len(real)
    )
    return {
        "samples": float(np.median(samples)),
        "unseen_rows": float(np.median(real)),
        "samples_nearer": float(farther.mean()),
    }


def _verdict(report: dict[str, Any], rows: int) -> tuple[str, str]:
    faults = [
        (c["misplaced"], f"samples of {quoted([c['name']])} differ from its data")
        for c in report["columns"]
    ]
    faults += [
        (c["calibration_error"], f"its uncertainty about {quoted([c['name']])} is off")
        for c in report["columns"]
    ]
    faults += [
        (
            p["misplaced"],
            f"it misses how {' and '.join(quoted([n]) for n in p['columns'])} go together",
        )
        for p in report["pairs"]
    ]
    nearer = report["nearness"]["samples_nearer"] - 0.5 - 1.5 / math.sqrt(rows)
    faults.append((nearer / 2, "its samples lie nearer to the fitted rows than new rows do"))
    gain, error = report["gain"], report["gain_standard_error"]
    faults.append(
        (
            _POOR * (-gain - 3 * error) / (0.1 * len(report["columns"])),
            "it does worse than independent columns",
        )
    )
    size, fault = max(faults)
    if size >= _FAIR:
        return ("poor", f"Poor: {fault}.") if size >= _POOR else ("fair", f"Fair: {fault}.")
    if rows < max(100, 2 * len(report["columns"])):
        return "fair", f"Fair: no fault shows, but {rows:,} rows are too few to show much."
    learned = (
        f"it beats independent columns by {gain:.2f} nats a row"
        if gain > 2 * error
        else "the columns look independent"
    )
    return "good", f"Good: samples match the data, its uncertainty is honest, and {learned}."


def report_on(
    whole: JointLaw,
    schema: Schema,
    values: Array,
    weights: Array,
    folds: Indices,
    held_out: Array,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """From up to `ROWS` of the fitted rows, in a random order."""
    model, samples = whole.conditionals, whole.sample(ROWS, rng, blanks=True)
    with np.errstate(all="ignore"):
        alone = PartialRows(model.encoders, np.full(values.shape, np.nan))
        independent = sum(
            joint.log_terms(model.law(j, alone, folds[None]), own) for j, own in enumerate(values.T)
        )
    # The columns' own laws have seen these rows, which is worth about half a nat for each knot.
    seen = sum(
        len(a.probabilities) - 1
        if isinstance(a, LabelEncoder)
        else len(getattr(a, "knots", ())) - 2
        for a in model.encoders
    )
    gain, error = mean_and_error(
        held_out - independent + seen / (2 * len(values)) * (len(values) < ROWS),
        weights,
        np.arange(len(values)),
    )
    levels, count = _levels(model, values, folds, rng), int(np.clip(len(values) ** 0.25, 3, 6))
    columns, cells = [], []
    for j, encoder in enumerate(model.encoders):
        data, drawn = values[:, j], samples[:, j]
        fine = [_cells(encoder, data, own, 2 * count) for own in (data, drawn)]
        cells.append([_cells(encoder, data, own, count) for own in (data, drawn)])
        columns.append(
            {
                "name": schema.modelled[j],
                "type": schema.type_at(j).type,
                **_calibration(levels[:, j], weights),
                "misplaced": _misplaced(fine[0], weights, fine[1]),
                "blanks": {
                    "data": float(whole.blank_shares[j]),
                    "samples": float(np.isnan(drawn).mean()),
                },
                "histogram": _histogram(schema, j, encoder, data, weights, drawn),
            }
        )
    pairs: list[dict[str, Any]] = []
    for a, b in itertools.combinations(range(min(model.dimension, _PAIRED_COLUMNS)), 2):
        real, made = (cells[a][k] * (count + 1) + cells[b][k] for k in (0, 1))
        pairs.append(
            {
                "columns": [schema.modelled[a], schema.modelled[b]],
                "misplaced": _misplaced(real, weights, made),
            }
        )
    report = {
        "rows": len(values),
        "gain": gain,
        "gain_standard_error": error,
        "columns": columns,
        "pairs": sorted(pairs, key=lambda pair: -pair["misplaced"])[:_LISTED_PAIRS],
        "nearness": _nearness(whole, values, folds, rng),
    }
    return dict(zip(("grade", "verdict"), _verdict(report, len(values)), strict=True)) | report
