"""An encoder is one column as the networks see it: as their input, and as their outcome."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densiflow._marginals.spaces import SPACES, Spaces, from_spaces, to_spaces
from densiflow._marginals.splines import number_features
from densiflow._part import Part
from densiflow._types import Array, Indices, Mask

COMPONENT_SPACES = np.array([0, 0, 0, 0, 1, 1, 2, 2])
"""The space of each normal component of a number's law."""
MOST_SLOTS = 2048  # embeddings for one column's labels; the rarer ones share the last

_CELL = 1e-6  # in normal scores: the interval that stands for a value that is not rounded
_ON_STEP = 1e-4  # of a step: nearer than this is a rounding error
_COARSE_PIECES = 8  # of a second spline, which learns sooner than a fine one


class Lattice(NamedTuple):
    """The values that a rounded column can record: origin + step * k, for whole k."""

    origin: float
    step: float  # 0 if the column is not rounded
    decimals: float  # to which those values are rounded; -1 if they need not be
    unit: float  # of the column's type, if each value has a probability; otherwise 0
    stray_share: float  # of the rows that lie off the lattice


class Cells(NamedTuple):
    """Recorded values as outcomes."""

    low: Array  # (SPACES, n): the interval that each stands for
    high: Array
    points: Indices  # the output that holds this very value, or -1
    known: Mask


@dataclass(frozen=True, eq=False)
class ColumnEncoder(Part):
    @property
    def point_count(self) -> int:
        """How many values have an output of their own."""
        raise NotImplementedError

    @property
    def component_count(self) -> int:
        return 0

    @property
    def slot_count(self) -> int:
        """Rows that it needs in a network's first layer."""
        raise NotImplementedError

    @property
    def feature_count(self) -> int:
        """How many of them one cell uses."""
        return 1

    @property
    def fine_slots(self) -> slice:
        """Those that hold only detail, which is noise unless the rows clearly show it."""
        return slice(0, 0)

    @property
    def marginal(self) -> Array:
        """The column's own law, as weights, means and scales."""
        raise NotImplementedError

    def cells(self, values: Array) -> Cells:
        raise NotImplementedError

    def features(
        self, values: Array, cells: Cells, first: int, slots: np.ndarray, sizes: np.ndarray
    ) -> None:
        """Fill in each cell's slots and its size in each, from the feature `first` on."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class LabelEncoder(ColumnEncoder):
    kind = "label-axis"
    stored_names = (("probabilities", "shares"),)
    probabilities: Array
    slots: Array  # the rarest labels share one, and divide its probability by their shares

    def check(self) -> None:
        self.require_shapes(probabilities="k", slots="k")
        self.require_probabilities(self.probabilities)
        self.require_whole(self.slots, 0, MOST_SLOTS - 1, "slots")

    @classmethod
    def fitted(cls, codes: Array, weights: Array, labels: int) -> "LabelEncoder":
        totals = np.bincount(codes.astype(int), weights / weights.mean(), labels) + 1e-3
        ranks = np.argsort(np.argsort(-totals, kind="stable"))
        distinct = (
            labels if labels <= 64 else max((totals >= 4).sum(), 1)
        )  # fewer rows teach nothing
        return cls(
            totals / totals.sum(), np.minimum(ranks, min(distinct, MOST_SLOTS - 1)).astype(float)
        )

    @cached_property
    def slot_of(self) -> Indices:
        return self.slots.astype(np.int64)

    @cached_property
    def within_slot(self) -> Array:
        return np.asarray(
            self.probabilities / np.bincount(self.slot_of, self.probabilities)[self.slot_of]
        )

    @cached_property
    def point_count(self) -> int:
        return int(self.slots.max()) + 1

    @property
    def slot_count(self) -> int:
        return self.point_count

    @property
    def marginal(self) -> Array:
        return np.asarray(np.bincount(self.slot_of, self.probabilities))

    def cells(self, values: Array) -> Cells:
        known, none = values < len(self.probabilities), np.empty((SPACES, 0))
        codes = np.where(known, values, 0).astype(np.int64)
        return Cells(none, none, np.where(known, self.slot_of[codes], -1), known)

    def features(
        self, values: Array, cells: Cells, first: int, slots: np.ndarray, sizes: np.ndarray
    ) -> None:
        slots[:, first], sizes[:, first] = np.maximum(cells.points, 0), cells.known


def positions(sorted_values: Array, values: Array) -> Indices:
    """Each value's index, or -1."""
    if not len(sorted_values):
        return np.full(len(values), -1)
    places = sorted_values[:-1].searchsorted(values)
    return np.where(sorted_values[places] == values, places, -1)


@dataclass(frozen=True, eq=False)
class NumberEncoder(ColumnEncoder):
    kind = "number-axis"
    stored_names = (("pieces", "hats"), ("packed_lattice", "lattice"))
    knots: Array
    scores: Array
    rhythm: Array
    shape: Array  # the numbers of `Spaces`, from `centre` on. Read them there
    packed_lattice: Array  # read it as `lattice`
    stand_ins: Array  # values off the lattice, each of which takes the place of its cell's own
    levels: Array  # if any: between the first and the last, the only values
    repeats: Array  # values that repeat more than their neighbours, each an input of its own
    points: Array  # the commonest values, each an output of its own
    masses: Array  # point masses: values that have a probability, though the column has a density
    usual: Array  # samples stay in this range
    limits: Array  # no value lies outside this one
    cycles: Array
    pieces: int  # its inputs follow the normal score in this many linear pieces

    def check(self) -> None:
        self.require_shapes(knots="k", scores="k", rhythm="r", shape="7", packed_lattice="5")
        self.require_shapes(usual="2", limits="2")
        for name in (
            "stand_ins",
            "levels",
            "repeats",
            "points",
            "masses",
            "cycles",
            "scores",
            "rhythm",
        ):
            values = getattr(self, name)
            self.require(values.ndim == 1 and (np.diff(values) > 0).all(), f"{name} must rise")
        gaps = np.diff(self.knots)
        rising = len(gaps) and gaps[0] > 0 and gaps[-1] > 0 and (gaps >= 0).all()
        self.require(rising and self.rhythm[[0, -1]].tolist() == [0, 1], "its maps must rise")
        spaces, lattice = self.spaces, self.lattice
        positive = np.r_[spaces.scale, spaces.knee, spaces.log_scale, self.cycles]
        is_valid = (positive > 0).all() and 0 < lattice.stray_share < 1
        self.require(is_valid and min(lattice.step, lattice.unit) >= 0, "a scale is not positive")
        self.require_whole(np.array(lattice.decimals), -1, 20, "decimals")
        self.require(self.usual[0] <= self.usual[1], "its range is empty")
        self.require(
            type(self.pieces) is int and 0 < self.pieces < 1000, "`pieces` is out of range"
        )
        self.require(self.slot_count <= MOST_SLOTS, "it has too many inputs")

    @cached_property
    def spaces(self) -> Spaces:
        return Spaces(self.knots, self.scores, self.rhythm, *self.shape.tolist())

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(*self.packed_lattice.tolist())

    @property
    def step(self) -> float:
        return self.lattice.step

    @property
    def point_count(self) -> int:
        return len(self.points)

    @property
    def component_count(self) -> int:
        return len(COMPONENT_SPACES)

    @property
    def slot_count(self) -> int:
        return (
            SPACES
            + sum(self._line_pieces)
            + len(self._line_pieces)
            + len(self.repeats)
            + sum(self._cycle_pieces)
        )

    @property
    def feature_count(self) -> int:
        return SPACES + 2 * len(self._line_pieces) + bool(len(self.repeats)) + 2 * len(self.cycles)

    @property
    def marginal(self) -> Array:
        size = self.component_count  # the first is a standard normal of the normal score
        return np.asarray(
            np.r_[np.zeros(self.point_count), np.arange(size) == 0, np.zeros(size), np.ones(size)]
        )

    @cached_property
    def _line_pieces(self) -> list[int]:
        """Coarse ones learn a smooth shape quickly, and leave fine ones only the detail."""
        return [self.pieces] if self.pieces < 2 * _COARSE_PIECES else [_COARSE_PIECES, self.pieces]

    @property
    def fine_slots(self) -> slice:
        coarse, *fine = (pieces + 1 for pieces in self._line_pieces)
        return slice(SPACES + coarse, SPACES + coarse + sum(fine))

    @cached_property
    def _cycle_pieces(self) -> list[int]:
        return [7 if cycle == 604_800 else 12 for cycle in self.cycles]

    @cached_property
    def _level_edges(self) -> Array:
        reach = (self.step or np.diff(self.levels).min()) / 2
        middles = (self.levels[1:] + self.levels[:-1]) / 2
        return np.asarray(np.r_[self.levels[0] - reach, middles, self.levels[-1] + reach])

    def _stepped(self, steps: Array) -> Array:
        values, decimals = self.lattice.origin + self.step * steps, int(self.lattice.decimals)
        return np.asarray(values if decimals < 0 else values.round(decimals) + 0.0)

    def bins(self, values: Array) -> tuple[Array, Array, Array]:
        """The nearest value that can be recorded, and the interval that it stands for."""
        low = high = values
        if self.step:
            steps = np.clip(np.floor((values - self.lattice.origin) / self.step + 0.5), -1e18, 1e18)
            nearest = self._stepped(steps)
            low, high = nearest - self.step / 2, nearest + self.step / 2
            if len(self.stand_ins):
                other = self.stand_ins[self.stand_ins[:-1].searchsorted(low)]
                nearest = np.where((low <= other) & (other < high), other, nearest)
        else:
            nearest = values
        if len(self.levels):
            edges = self._level_edges
            k = edges[1:-1].searchsorted(values, "right")
            within = (values >= edges[0]) & (values < edges[-1])
            nearest = np.where(within, self.levels[k], nearest)
            low, high = np.where(within, edges[k], low), np.where(within, edges[k + 1], high)
        return nearest, low, high

    def is_recordable(self, values: Array, nearest: Array) -> Mask:
        return np.asarray(np.abs(values - nearest) <= _ON_STEP * self.step)

    def edges(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The interval that the recordable values from `low` to `high` stand for."""
        slack = _ON_STEP * self.step
        first, below, above = self.bins(low)
        start = np.where(first >= low - slack, below, above)
        last, below, above = self.bins(high)
        return start, np.where(last <= high + slack, above, below)

    def intervals(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """The nearest recordable values, their cells' widths, and those cells in each space."""
        nearest, below, above = self.bins(values)
        low, slopes = to_spaces(self.spaces, below, False)
        jumps = len(self.masses) or below is not above
        high = to_spaces(self.spaces, above, True)[0] if jumps else low
        widths = above - below
        if not self.step:
            thin = high[0] <= low[0]
            widths = np.where(thin, _CELL / slopes[0], widths)
            half = np.where(thin, slopes * widths / 2, 0)
            low, high = low - half, high + half
        return nearest, widths, low, high

    def cells(self, values: Array) -> Cells:
        known = ~np.isnan(values)
        nearest, _, low, high = self.intervals(np.where(known, values, self.usual[0]))
        return Cells(low, high, positions(self.points, nearest), known)

    def log_scales(self, values: Array) -> Array:
        """What turns the log-probability of each value's cell into its own log-density, or its
        own log-probability if the column has a unit or the value is a point mass."""
        nearest, widths, _, _ = self.intervals(values)
        exact = self.is_recordable(values, nearest)
        unit, stray = self.lattice.unit, self.lattice.stray_share
        if unit:  # values between the usual steps share a little of each cell
            others = np.round(widths / unit) - 1
            between = np.where(others > 0, stray / np.maximum(others, 1), 0.0)
            units = (values - self.lattice.origin) / unit
            whole = np.abs(units - np.round(units)) < 1e-3 if unit == 1 else True
            shares = np.where(exact, 1 - stray * (others > 0), np.where(others > 0, between, 1))
            with np.errstate(divide="ignore"):
                return np.asarray(np.log(shares * whole))
        massive = positions(self.masses, nearest) >= 0
        density = -np.log(np.where(widths > 0, widths, 1.0))
        return np.where(massive, np.where(exact, 0, density + np.log(stray)), density)

    def value_at(self, spaces: Indices, places: Array) -> Array:
        return from_spaces(self.spaces, spaces, places)

    def features(
        self, values: Array, cells: Cells, first: int, slots: np.ndarray, sizes: np.ndarray
    ) -> None:
        phases = np.empty((len(self.cycles), len(values)))
        for k, cycle in enumerate(self.cycles):
            phases[k] = np.nan_to_num(values) / cycle % 1
        pieces = np.array([*self._line_pieces, *self._cycle_pieces])
        repeats = positions(self.repeats, values) if len(self.repeats) else np.empty(0, np.int64)
        number_features(cells.low, cells.high, pieces, phases, repeats, first, slots, sizes)
