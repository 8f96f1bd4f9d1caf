"""What has changed in a column, in its own units."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from densiflow._answers import DriftHistogram
from densiflow._drift import counts as slots
from densiflow._drift.bins import UNUSED, Bins, earlier_dates
from densiflow._drift.counts import BINS_PER_OCTAVE, NEW_LABELS, RARE_LABELS, RATIO_OCTAVES, Counts
from densiflow._drift.evidence import Evidence
from densiflow._errors import quoted
from densiflow._rules.base import Relation
from densiflow._schema.schema import Schema
from densiflow._tables.column import label_of
from densiflow._types import Array

_SHOWN_BINS = 8
_CLUSTER_BINS = 7  # of ratios: under an octave
_CLUSTER_SHARE = 0.6  # of the changed cells, that have about the same ratio, or lie in one bin
_LEAST_OCTAVES = 0.25  # of a ratio that is worth telling
_DAY = 86_400
_FIT_NAMES = {0.01: "very badly", 0.05: "badly", 0.25: "loosely", 0.75: "as usual", 1.1: "closely"}


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.0095 or not share else f"{max(share, 0.001):.1%}"


def _shares(counts: Array) -> Array:
    return np.asarray(counts / (counts.sum() or 1))


class Wording:
    """Of one column of one batch."""

    def __init__(
        self, schema: Schema, bins: Bins, reference: Counts, batch: Counts, j: int
    ) -> None:
        self._schema, self._bins, self._j = schema, bins, j
        self._kind, self._support = schema.type_at(j), schema.supports[j]
        self._reference, self._batch = reference, batch
        self._before, self._after = reference.cells[j], batch.cells[j]
        self._edges = bins.used_values[j]

    def _pair(self, part: slice) -> tuple[Array, Array]:
        return _shares(self._before[part]), _shares(self._after[part])

    def _value(self, value: float, rounding: Callable[[float], int] = round) -> str:
        """To the column's last digit, or to a hundredth of its bulk."""
        if not self._kind.is_linear:
            return label_of(self._kind.decode(np.array([value])).cells()[0])
        bulk = np.ptp(np.quantile(self._edges, [0.2, 0.8])) or np.ptp(self._edges)
        step = max(self._bins.last_digits[self._j], 10.0 ** (math.floor(math.log10(bulk)) - 2))
        return f"{rounding(value / step) * step:.12g}"

    def _range(self, first: int, last: int) -> str:
        """Of these bins."""
        edges = self._edges
        if last == 0:
            return f"under {self._value(edges[0], math.ceil)}"
        if first == len(edges):
            return f"over {self._value(edges[-1], math.floor)}"
        if last == len(edges):
            return f"{self._value(edges[first - 1], math.ceil)} or more"
        high = self._value(edges[last], math.floor)
        if first == 0:
            return f"{high} or less"
        low = self._value(edges[first - 1], math.ceil)
        return low if low == high else f"{low} to {high}"

    def _label(self, place: int) -> str:
        if place >= RARE_LABELS:
            return "new labels" if place == NEW_LABELS else "rare labels"
        return self._kind.classes[int(self._edges[place])]

    def _median(self, shares: Array) -> str:
        place = int(np.cumsum(shares).searchsorted(0.5))
        if not 0 < place < len(self._edges):
            return self._range(place, place)
        return f"about {self._value(self._edges[place - 1 : place + 1].mean())}"

    def _labels(self) -> str:
        before, after = self._pair(slots.VALUES)
        moves = np.abs(np.sqrt(after) - np.sqrt(before))[:NEW_LABELS]
        place = int((moves * np.where(after > before, 1.5, 1)[:NEW_LABELS]).argmax())
        name = self._label(place) if place == RARE_LABELS else quoted([self._label(place)])
        return (
            f"{name} went from {_percent(before[place])} to {_percent(after[place])} of the values"
        )

    def _overrun_end(self, gains: Array) -> int | None:
        """The bin beyond the reference's values, if most of those that moved went there."""
        moved = np.abs(np.cumsum(gains)).max()
        end = max(0, len(self._edges), key=lambda place: gains[place])
        return end if gains[end] > _CLUSTER_SHARE * moved else None

    def _values(self, evidence: Evidence) -> str:
        if self._support.labels or evidence.bins is None:
            return self._labels()
        before, after = self._pair(slots.VALUES)
        first, *_, last = np.repeat(np.flatnonzero(evidence.bins), 2).tolist()
        if (end := self._overrun_end(after - before)) is not None:
            first = last = end
        elif evidence.aspect == "shift" and self._median(before) != self._median(after):
            way = "higher" if first else "lower"
            medians = f"the median is {self._median(after)}, and was {self._median(before)}"
            return f"values are {way}: {medians}"
        was, now = (_percent(own[first : last + 1].sum()) for own in (before, after))
        return f"{now} of values are {self._range(first, last)}, where {was} were"

    def factor(self, size: float) -> str | None:
        """If most of the cells that changed were multiplied by about the same number."""
        totals = [own[slots.PLACES].sum() or 1 for own in (self._before, self._after)]
        more = self._after[slots.RATIOS] / totals[1] - self._before[slots.RATIOS] / totals[0]
        clusters = np.convolve(more, np.ones(_CLUSTER_BINS), "valid")
        start = int(clusters.argmax())
        own = np.maximum(more[start : start + _CLUSTER_BINS], 0)
        if not (self._kind.is_linear and size and clusters[start] > _CLUSTER_SHARE * size):
            return None
        octaves = (
            start + np.arange(_CLUSTER_BINS) @ _shares(own)
        ) / BINS_PER_OCTAVE - RATIO_OCTAVES
        if abs(octaves) < _LEAST_OCTAVES:
            return None
        times = f"{float(f'{2**octaves:.2g}'):g}"
        return (
            f"{_percent(size)} of values are about {times} times what the rest of the row suggests"
        )

    def _gap(self, evidence: Evidence) -> str:
        other = self._schema.modelled[earlier_dates(self._schema.supports)[self._j]]
        assert evidence.bins is not None
        is_short, count = evidence.bins[0], int(evidence.bins.sum())
        edges = self._bins.places[self._j][self._bins.places[self._j] < UNUSED]
        days = float(edges[count - 1 if is_short else -count]) / _DAY
        gap = f"{days:.3g} days" if abs(days) >= 1 else f"{24 * days:.3g} hours"
        was, now = (
            _percent(own[evidence.bins.nonzero()].sum()) for own in self._pair(slots.PLACES)
        )
        side = "under" if is_short else "over"
        return f"{now} of values are {side} {gap} after {other}, where {was} were"

    def _relation(self, evidence: Evidence, size: float) -> str:
        if self._support.is_time:
            return self._gap(evidence)
        share = f"at least {_percent(size)} of values" if size else "a few values"
        if evidence.aspect == "places" and evidence.bins is not None:
            way = "lower" if evidence.bins[0] else "higher"
            return f"{share} are {way} than the rest of the row suggests"
        return f"{share} no longer go with the rest of their row"

    def text(self, evidence: Evidence, size: float, relations: Sequence[Relation]) -> str:
        def change(part: slice, place: int, what: str) -> str:
            was, now = (_percent(shares[place]) for shares in self._pair(part))
            return f"{now} of {what}, where {was} {'were' if ' are ' in what else 'did'}"

        match evidence.aspect:
            case "blanks":
                return change(slots.BLANKS, 1, "cells are blank or unreadable")
            case "new-labels":
                return change(
                    slots.VALUES, NEW_LABELS, "values are labels that were not seen before"
                )
            case "digits" if evidence.bins is not None and evidence.bins[0]:
                return change(slots.DIGITS, 0, "values have more decimals than usual")
            case "digits":
                unit = 10 * self._bins.last_digits[self._j]
                return change(slots.DIGITS, 2, f"values are multiples of {unit:.15g}")
            case "rule":
                was, now = (
                    _shares(own.rules[evidence.rule])[1] for own in (self._reference, self._batch)
                )
                rule = relations[evidence.rule].text
                return f"{_percent(now)} of rows break the rule {rule}, where {_percent(was)} did"
            case "values" | "shift":
                return self._values(evidence)
        return self._relation(evidence, size)

    def _value_groups(self) -> Iterator[tuple[str, list[int]]]:
        before, after = self._pair(slots.VALUES)
        if self._support.labels:
            ranked = np.argsort(-np.maximum(before, after), kind="stable")
            ranked = ranked[(before + after)[ranked] > 0].tolist()
            yield from ((self._label(place), [place]) for place in ranked[:_SHOWN_BINS])
            yield "others", ranked[_SHOWN_BINS:]
            return
        levels, beyond = np.arange(1, _SHOWN_BINS) / _SHOWN_BINS, len(self._edges)
        cuts = np.minimum(np.cumsum(before).searchsorted(levels) + 1, beyond)
        starts = sorted({0, 1, *cuts.tolist(), beyond, beyond + 1})
        for start, stop in itertools.pairwise(starts):
            if 0 < start < beyond or after[start]:
                yield self._range(start, stop - 1), list(range(start, stop))

    def histogram(self, *, of_fit: bool) -> DriftHistogram:
        """Of its values and its blanks, or of how well its cells fit their rows."""
        if of_fit and self._after[slots.GAINS].any():
            before, after = self._pair(slots.GAINS)
            classes = np.searchsorted(list(_FIT_NAMES), np.cumsum(before) - before / 2)
            sums = (np.bincount(classes, own, len(_FIT_NAMES)).tolist() for own in (before, after))
            return DriftHistogram("fit", list(_FIT_NAMES.values()), *sums)
        groups = [(name, places) for name, places in self._value_groups() if places]
        names, shares = [name for name, _ in groups], []
        for values, (known, blank) in zip(
            self._pair(slots.VALUES), self._pair(slots.BLANKS), strict=True
        ):
            shares.append(
                [*(float(known * values[places].sum()) for _, places in groups), float(blank)]
            )
        count = len(names) + bool(shares[0][-1] or shares[1][-1])
        return DriftHistogram(
            "values", [*names, "blank"][:count], shares[0][:count], shares[1][:count]
        )
