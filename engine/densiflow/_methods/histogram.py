"""Histograms on a regular grid, or on the leaves of an equal-count k-d tree."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from densiflow._continuous.densities.boxes import Boxes
from densiflow._errors import OptionError, quoted
from densiflow._methods.base import Fitted, Method, held_out_masks, mean_score
from densiflow._methods.standard_rows import StandardRows
from densiflow._pace import Pace
from densiflow._types import Array, Indices

Count = Annotated[int, Field(ge=1, le=1_000_000)]

_SEARCH_ROWS = 200_000  # on which the bins' size is chosen
_SCORED_ROWS = 20_000  # enough for a standard error of about 0.01 nats


def _cells(data: StandardRows, bins: Indices) -> tuple[Indices, Indices]:
    """The occupied cells' positions on the grid, and the cell of each row."""
    low, high = data.extent
    places = np.clip(((data.points - low) / (high - low) * bins).astype(np.int64), 0, bins - 1)
    which = np.zeros(len(places), np.int64)
    for column, count in zip(places.T, bins, strict=True):
        if which.max() > 1 << 40:
            which = np.unique(which, return_inverse=True)[1]
        which = which * count + column
    _, first, which = np.unique(which, return_index=True, return_inverse=True)
    return places[first], which


def _regular(data: StandardRows, bins: Indices) -> Boxes:
    """If any cell is empty, one more row's worth is spread over the whole range."""
    (low, high), (cells, which) = data.extent, _cells(data, bins)
    lows, highs = (
        np.where(c == bins, high, low + (high - low) * c / bins) for c in (cells, cells + 1)
    )
    masses = np.bincount(which, data.weights)
    if np.log(len(cells) + 0.5) < np.log(bins).sum():
        lows, highs, masses = np.r_[lows, [low]], np.r_[highs, [high]], np.r_[masses, 1.0]
    return Boxes(lows, highs, masses / masses.sum())


def _log_gain(data: StandardRows, bins: Indices) -> float:
    """log of minus the least-squares cross-validation risk (Rudemo 1982), up to a constant."""
    weights, which = data.weights / data.weights.sum(), _cells(data, bins)[1]
    masses = np.bincount(which, weights)[which]
    pairs = np.unique(data.blocks * (which.max() + 1) + which, return_inverse=True)[1]
    pair_weights = np.bincount(pairs, weights)[pairs]
    gain = weights @ (2 * (masses - pair_weights) / np.maximum(1 - pair_weights, 1e-12) - masses)
    return float(np.log(gain) + np.log(bins).sum()) if gain > 0 else -np.inf


def _chosen_bins(data: StandardRows, rng: np.random.Generator, pace: Pace) -> Indices:
    """One width, in units of each column's spread, and never finer than a column's rounding."""
    some, spans = data.subsample(_SEARCH_ROWS, rng), np.diff(data.extent, axis=0)[0]
    finest = np.clip(np.round(spans / np.maximum(data.steps, 1e-30)), 1, 1_000_000)

    def bins(width: float) -> Indices:
        return np.asarray(np.clip(np.round(spans / width), 1, finest), np.int64)

    best, gain, widths = np.inf, -np.inf, np.geomspace(min(spans.max(), 20), 0.002, 70)
    for k, width in enumerate(widths):
        pace.report(k / len(widths), "choosing the bin width")
        if (trial := _log_gain(some, bins(width))) > gain:
            best, gain = width, trial
        if trial < gain - 1 or pace.out_of_time():
            break
    return bins(best * (len(some.points) / len(data.points)) ** (1 / (data.dimension + 2)))


def _tree(data: StandardRows, leaves: int) -> Boxes:
    """Cut each box's widest side so that every leaf gets the same weight."""
    boxes, pending = [], [(np.arange(len(data.points)), data.extent.copy(), leaves)]
    while pending:
        inside, box, wanted = pending.pop()
        if wanted > 1:
            j = int(np.ptp(data.points[inside], axis=0).argmax())
            inside = inside[np.argsort(data.points[inside, j], kind="stable")]
            values, running = data.points[inside, j], np.cumsum(data.weights[inside])
            gaps = np.flatnonzero(np.diff(values) > 1e-9)
            gaps = gaps[(values[gaps] >= box[0, j]) & (values[gaps + 1] <= box[1, j])]
            if len(gaps):
                k = gaps[np.abs(running[gaps] - running[-1] * (wanted // 2) / wanted).argmin()]
                below, above = box.copy(), box.copy()
                below[1, j] = above[0, j] = (values[k] + values[k + 1]) / 2
                pending.append((inside[k + 1 :], above, wanted - wanted // 2))
                pending.append((inside[: k + 1], below, wanted // 2))
                continue
        boxes.append((box[0], box[1], data.weights[inside].sum()))
    lows, highs, masses = map(np.array, zip(*boxes, strict=True))
    return Boxes(lows, highs, masses / masses.sum())


class Histogram(Method):
    """A density that is constant on boxes, and zero beyond the range of the rows."""

    keeps_bounds: ClassVar[bool] = True

    name: Literal["histogram"] = "histogram"
    partition: Literal["regular", "kd-tree"] = Field(
        "regular", description="Equal widths, or boxes that hold equal counts."
    )
    bins: Count | list[Count] | None = Field(
        None,
        description="Bins along every column, or along each; for `kd-tree`, the number of boxes. "
        "By default cross-validation chooses.",
    )

    def check(self, columns: tuple[str, ...]) -> None:
        if isinstance(self.bins, list):
            if self.partition == "kd-tree":
                raise OptionError("For `kd-tree`, `bins` is one number: how many boxes.")
            if len(self.bins) != len(columns):
                raise OptionError(f"`bins` needs one number for each of {quoted(columns)}.")

    def _boxes(self, data: StandardRows, bins: Indices) -> Boxes:
        return _regular(data, bins) if self.partition == "regular" else _tree(data, int(bins[0]))

    def _held_out(self, data: StandardRows, bins: Indices) -> Array:
        values = np.full(len(data.points), np.nan)
        for held in held_out_masks(data, _SCORED_ROWS):
            rows = np.clip(data.points[held], *data.extent)
            values[held] = self._boxes(data.where(~held), bins).log_density(rows)
        return values

    def _chosen_leaves(self, data: StandardRows, rng: np.random.Generator, pace: Pace) -> Indices:
        some, scores = data.subsample(_SEARCH_ROWS // 4, rng), {}
        for depth in range(max(1, len(some.points).bit_length() - 2)):
            pace.report(depth / 14, "choosing the number of boxes")
            scores[depth] = mean_score(self._held_out(some, np.array([2**depth])), some.weights)
            best = max(scores, key=scores.__getitem__)
            if depth > best + 2 or pace.out_of_time():
                break
        return np.array([2**best * (len(data.points) / len(some.points)) ** 0.5], np.int64)

    def fit(self, data: StandardRows, rng: np.random.Generator, pace: Pace) -> Fitted:
        if self.bins is not None:
            bins = np.broadcast_to(self.bins, data.dimension).astype(np.int64)
        elif self.partition == "regular":
            bins = _chosen_bins(data, rng, pace.part(0, 0.8))
        else:
            bins = self._chosen_leaves(data, rng, pace.part(0, 0.8))
        pace.report(0.8, "counting")
        boxes = self._boxes(data, bins)
        chosen = bins.tolist() if self.partition == "regular" else len(boxes.masses)
        return Fitted(
            boxes, self._held_out(data, bins), {"partition": self.partition, "bins": chosen}
        )
