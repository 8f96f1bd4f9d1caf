"""Whether a model deserves trust, measured on held-out rows and on its own samples."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._data.dealing import Grouping
from densiflow._diagnostics.shares import cells_of, histogram, misplaced
from densiflow._errors import quoted
from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder, NumberEncoder
from densiflow._numerics.means import mean_and_error
from densiflow._schema.schema import Schema
from densiflow._types import Array

ROWS = 6000  # enough to see 2% of the probability misplaced
NEAR_ROWS = 1500  # each is measured against all the rows
_PAIRED_COLUMNS = 60  # the pairs take the square of their number
_LISTED_PAIRS = 5
_FAIR, _POOR = 0.05, 0.12  # shares of the probability that are misplaced, beyond chance
_POOR_LOSS = 0.1  # nats a column, behind independent columns
_KOLMOGOROV_95 = 1.36  # over the root of the rows, the largest gap that chance usually gives
_TELLING_ROWS = 100  # on fewer, chance would hide even a large fault
_TELLING_GROUPS = 50  # independent rows, likewise
_RARE_ROWS, _RARE_SHARE = 10, 0.002  # a label with fewer is rare
_MANY_RARE, _RARE_TOTAL = 50, 0.2  # such labels, and their share of the rows
_VISIBLE_GAIN = 0.005  # the verdict gives two decimals


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """About up to `ROWS` of the fitted rows, chosen at random."""

    values: Array
    weights: Array
    gains: Array  # each row's held-out log-density, less that under the columns' own laws
    levels: Array  # each cell's place in its law given the rest of its row, which should be uniform
    blank_shares: Array
    samples: Array
    sample_distances: Array  # to the nearest fitted row
    row_distances: Array  # of real rows, likewise
    grouping: Grouping | None = None  # of `values`
    group_distances: tuple[Array, Array] | None = None  # the same two, of whole groups

    @property
    def independence(self) -> float:
        return self.grouping.independence if self.grouping else 1.0


def _parameters(encoder: ColumnEncoder) -> int:
    if isinstance(encoder, NumberEncoder):
        return len(encoder.knots) - 2
    assert isinstance(encoder, LabelEncoder)
    return len(encoder.probabilities) - 1


def _gain(measured: Measurements, encoders: Sequence[ColumnEncoder]) -> tuple[float, float]:
    """On a short table, the columns' own laws have seen the rows. By Akaike's reckoning, that is
    worth half a nat for each parameter."""
    rows = len(measured.values)
    optimism = sum(map(_parameters, encoders)) / (2 * rows) if rows < ROWS else 0.0
    blocks = measured.grouping.blocks if measured.grouping else np.arange(rows)
    return mean_and_error(measured.gains + optimism, measured.weights, blocks)


def _calibration(levels: Array, weights: Array, independence: float) -> dict[str, float]:
    order = np.argsort(levels)[: np.count_nonzero(~np.isnan(levels))]
    levels, probabilities = levels[order], weights[order] / weights[order].sum()
    gap = np.abs(probabilities.cumsum() - probabilities / 2 - levels).max(initial=0)
    chance = _KOLMOGOROV_95 * math.sqrt((probabilities**2).sum() / independence)
    return {
        "coverage": float(probabilities @ (np.abs(levels - 0.5) <= 0.45)),
        "calibration_error": max(float(gap) - chance, 0.0),
    }


def _cell_count(measured: Measurements) -> int:
    """Along each side of a pair. A column alone gets twice as many."""
    return int(np.clip(len(measured.values) ** 0.25, 3, 6))


def _column(
    measured: Measurements, schema: Schema, j: int, encoder: ColumnEncoder
) -> dict[str, Any]:
    data, samples, count = measured.values[:, j], measured.samples[:, j], 2 * _cell_count(measured)
    data_cells, sample_cells = (
        cells_of(encoder, data, values, count) for values in (data, samples)
    )
    return {
        "name": schema.modelled[j],
        "type": schema.type_at(j).type,
        **_calibration(measured.levels[:, j], measured.weights, measured.independence),
        "misplaced": misplaced(data_cells, measured.weights, sample_cells, measured.independence),
        "blanks": {
            "data": float(measured.blank_shares[j]),
            "samples": float(np.isnan(samples).mean()),
        },
        "histogram": histogram(schema, j, encoder, data, measured.weights, samples),
    }


def _worst_pairs(
    measured: Measurements, schema: Schema, encoders: Sequence[ColumnEncoder]
) -> list[dict[str, Any]]:
    count, paired = _cell_count(measured), list(enumerate(encoders[:_PAIRED_COLUMNS]))
    data, samples = (
        [cells_of(encoder, measured.values[:, j], rows[:, j], count) for j, encoder in paired]
        for rows in (measured.values, measured.samples)
    )
    pairs: list[dict[str, Any]] = []
    for a, b in itertools.combinations(range(len(paired)), 2):
        data_cells, sample_cells = (cells[a] * (count + 1) + cells[b] for cells in (data, samples))
        share = misplaced(data_cells, measured.weights, sample_cells, measured.independence)
        pairs.append({"columns": [schema.modelled[a], schema.modelled[b]], "misplaced": share})
    return sorted(pairs, key=lambda pair: -pair["misplaced"])[:_LISTED_PAIRS]


def _nearness(sample_distances: Array, real_distances: Array) -> dict[str, float]:
    """Rounded, so that equal distances tie."""
    samples, real = sample_distances.round(5), np.sort(real_distances.round(5))
    ranks = (real.searchsorted(samples) + real.searchsorted(samples, "right")) / (2 * len(real))
    return {
        "samples": float(np.median(samples)),
        "unseen_rows": float(np.median(real)),
        "samples_nearer": float((1 - ranks).mean()),
    }


def _faults(report: dict[str, Any], worth: float) -> Iterator[tuple[float, str]]:
    """Each with its size, on the scale of a misplaced share. The rows are `worth` so many."""
    for column in report["columns"]:
        name = quoted([column["name"]])
        yield column["misplaced"], f"samples of {name} differ from its data"
        yield column["calibration_error"], f"its uncertainty about {name} is off"
    for pair in report["pairs"]:
        names = " and ".join(quoted([name]) for name in pair["columns"])
        yield pair["misplaced"], f"it misses how {names} go together"
    if groups := report.get("group_nearness"):
        too_near = groups["samples_nearer"] - 0.5 - 0.6 / math.sqrt(groups["groups"])
        yield too_near / 2, "its groups lie nearer to the fitted ones than new groups do"
    too_near = report["nearness"]["samples_nearer"] - 0.5 - 1.5 / math.sqrt(worth)
    yield too_near / 2, "its samples lie nearer to the fitted rows than new rows do"
    loss = -report["gain"] - 3 * report["gain_standard_error"]
    yield (
        _POOR * loss / (_POOR_LOSS * len(report["columns"])),
        "it does worse than independent columns",
    )


def _verdict(report: dict[str, Any], worth: float) -> tuple[str, str]:
    (size, fault), rows, width = max(_faults(report, worth)), report["rows"], len(report["columns"])
    if size >= _FAIR:
        return ("poor", f"Poor: {fault}.") if size >= _POOR else ("fair", f"Fair: {fault}.")
    if rows < max(_TELLING_ROWS, 2 * width):
        return "fair", f"Fair: no fault shows, but {rows:,} rows are too few to show much."
    if worth < _TELLING_GROUPS:
        return (
            "fair",
            f"Fair: no fault shows, but the rows are worth only {worth:.0f} independent ones.",
        )
    if width == 1:
        return "good", "Good: samples match the data, and its uncertainty is honest."
    learned = "the columns look independent"
    if report["gain"] > max(2 * report["gain_standard_error"], _VISIBLE_GAIN):
        learned = f"it beats independent columns by {report['gain']:.2f} nats a row"
    return "good", f"Good: samples match the data, its uncertainty is honest, and {learned}."


def _rare_labels(
    measured: Measurements, encoders: Sequence[ColumnEncoder], schema: Schema
) -> Iterator[dict[str, Any]]:
    for name, encoder in zip(schema.modelled, encoders, strict=True):
        if isinstance(encoder, LabelEncoder):
            is_rare = encoder.probabilities < max(_RARE_SHARE, _RARE_ROWS / len(measured.values))
            if is_rare.sum() >= _MANY_RARE and encoder.probabilities[is_rare].sum() >= _RARE_TOTAL:
                yield {"column": name, "labels": int(is_rare.sum())}


def report_on(
    measured: Measurements, encoders: Sequence[ColumnEncoder], schema: Schema
) -> dict[str, Any]:
    gain, error = _gain(measured, encoders)
    report = {
        "rows": len(measured.values),
        "gain": gain,
        "gain_standard_error": error,
        "columns": [_column(measured, schema, j, encoder) for j, encoder in enumerate(encoders)],
        "pairs": _worst_pairs(measured, schema, encoders),
        "nearness": _nearness(measured.sample_distances, measured.row_distances),
        "group_nearness": None,
    }
    if distances := measured.group_distances:
        report["group_nearness"] = _nearness(*distances) | {"groups": len(distances[1])}
    grade, verdict = _verdict(report, len(measured.values) * measured.independence)
    report["rare_labels"] = rare = list(_rare_labels(measured, encoders, schema))
    if rare:
        verdict += (
            f" It keeps many rare labels of {quoted(kept['column'] for kept in rare)}, which come "
            "out in copies. If they point to people, make them ids."
        )
    return {"grade": grade, "verdict": verdict, **report}
