"""An encoder is one column as the networks see it: as their input, and as their outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from densiflow._marginals.spaces import SPACES, Spaces
from densiflow._numerics.packed import Packed
from densiflow._part import Part
from densiflow._types import Array, Indices, Mask

COMPONENT_SPACES = np.array([0, 0, 0, 0, 1, 1, 2, 2])
"""The space of each normal component of a number's law."""
COMPONENTS = len(COMPONENT_SPACES)
MOST_SLOTS = 2048  # embeddings for one column's labels; the rarer ones share the last

_COARSE_PIECES = 8  # of a second spline, which learns sooner than a fine one
_NONE = np.empty(0)


class Lattice(NamedTuple):
    """The values that a rounded column can record: origin + step * k, for whole k."""

    origin: float
    step: float  # 0 if the column is not rounded
    decimals: float  # to which those values are rounded; -1 if they need not be
    unit: float  # of the column's type, if each value has a probability; otherwise 0
    stray_share: float  # of the rows that lie off the lattice


class EncoderRecord(NamedTuple):
    """Either kind of encoder, as kernels read it. The two classes explain the fields."""

    is_number: bool
    point_count: int
    first_feature: int  # among those of a whole row
    marginal: Array
    # Of a category:
    probabilities: Array = _NONE
    slot_of: Indices = np.empty(0, np.int64)
    within_slot: Array = _NONE
    least_probability: float = 0.0
    # Of a number:
    spaces: Spaces = Spaces(_NONE, _NONE, _NONE, *[0.0] * 7)
    lattice: Lattice = Lattice(*[0.0] * 5)
    rounding: float = 0.0  # 10 to the power of the lattice's decimals, or 0
    stand_ins: Array = _NONE
    levels: Array = _NONE
    level_edges: Array = _NONE
    repeats: Array = _NONE
    points: Array = _NONE
    masses: Array = _NONE
    cycles: Array = _NONE
    pieces: Indices = np.empty(0, np.int64)  # of each line, and then of each cycle
    usual_low: float = 0.0
    usual_high: float = 0.0
    limit_low: float = 0.0
    limit_high: float = 0.0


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
    def is_fine(self) -> Mask:
        """The slots that hold only detail, which is noise unless the rows clearly show it."""
        return np.zeros(self.slot_count, bool)

    @property
    def marginal(self) -> Array:
        """The weights of the points and the components in the column's own law, in which every
        component is a standard normal."""
        raise NotImplementedError

    def record(self, first_feature: int) -> EncoderRecord:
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

    def record(self, first_feature: int) -> EncoderRecord:
        labels = self.probabilities, self.slot_of, self.within_slot, self.probabilities.min()
        return EncoderRecord(False, self.point_count, first_feature, self.marginal, *labels)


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
        self.require(len(self.levels) != 1, "a closed set needs two values")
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
        return COMPONENTS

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
        """All on the first component, which is in the normal scores."""
        shares = np.zeros(self.point_count + self.component_count)
        shares[self.point_count] = 1.0
        return shares

    @cached_property
    def _line_pieces(self) -> list[int]:
        """Coarse ones learn a smooth shape quickly, and leave fine ones only the detail."""
        return [self.pieces] if self.pieces < 2 * _COARSE_PIECES else [_COARSE_PIECES, self.pieces]

    @property
    def is_fine(self) -> Mask:
        coarse, *fine = (pieces + 1 for pieces in self._line_pieces)
        beyond_coarse = np.arange(self.slot_count) - SPACES - coarse
        return np.asarray((beyond_coarse >= 0) & (beyond_coarse < sum(fine)))

    @cached_property
    def _cycle_pieces(self) -> list[int]:
        return [7 if cycle == 604_800 else 12 for cycle in self.cycles]

    @property
    def _level_edges(self) -> Array:
        if not len(self.levels):
            return _NONE
        reach = (self.step or np.diff(self.levels).min()) / 2
        middles = (self.levels[1:] + self.levels[:-1]) / 2
        return np.array([self.levels[0] - reach, *middles, self.levels[-1] + reach])

    def record(self, first_feature: int) -> EncoderRecord:
        decimals = self.lattice.decimals
        return EncoderRecord(
            is_number=True,
            point_count=self.point_count,
            first_feature=first_feature,
            marginal=self.marginal,
            spaces=self.spaces,
            lattice=self.lattice,
            rounding=10.0**decimals if decimals >= 0 else 0.0,
            stand_ins=self.stand_ins,
            levels=self.levels,
            level_edges=self._level_edges,
            repeats=self.repeats,
            points=self.points,
            masses=self.masses,
            cycles=self.cycles,
            pieces=np.array([*self._line_pieces, *self._cycle_pieces], np.int64),
            usual_low=self.usual[0],
            usual_high=self.usual[1],
            limit_low=self.limits[0],
            limit_high=self.limits[1],
        )


class Encoders(Sequence[ColumnEncoder]):
    """Those of a whole table, and the same packed for kernels."""

    def __init__(self, encoders: Sequence[ColumnEncoder]) -> None:
        self._encoders = tuple(encoders)
        self.feature_starts = np.cumsum([0, *(encoder.feature_count for encoder in encoders)])
        """Column j's features run from its entry to the next."""
        self.is_number = np.array(
            [isinstance(encoder, NumberEncoder) for encoder in encoders], bool
        )
        self.slot_counts = np.array([encoder.slot_count for encoder in encoders])
        firsts = self.feature_starts[:-1].tolist()
        records = [encoder.record(first) for encoder, first in zip(encoders, firsts, strict=True)]
        self.packed = Packed(EncoderRecord, records)
        self.label_counts = np.array([len(record.slot_of) for record in self.packed], int)
        ends = np.array([(record.usual_low, record.usual_high) for record in records])
        self.usual_ranges = np.where(self.is_number, ends.reshape(-1, 2).T, [[-np.inf], [np.inf]])
        """(2, columns): the lows and the highs, which for a category are infinite."""

    def __len__(self) -> int:
        return len(self._encoders)

    def __getitem__(self, index: Any) -> Any:
        return self._encoders[index]
