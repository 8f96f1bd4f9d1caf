"""From a batch's counts to the answer."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densiflow._answers import Drift, DriftingColumn
from densiflow._drift.causes import causes
from densiflow._drift.context import Context
from densiflow._drift.counts import Counts
from densiflow._drift.evidence import Evidence, all_evidence
from densiflow._drift.reference import Counter, Reference, counted_rows
from densiflow._drift.wording import Wording
from densiflow._errors import counted
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask

LEAST_ROWS = 20
_CHANCE_NATS = 8.0  # a size is drawn toward zero until its evidence is well beyond this
_WITHIN_CHANCE = 0.05
_OF_THE_LAW = ("values", "shift", "gains", "places")  # where an untyped model's draws are like rows
_LIKELIER_NATS = 3.0  # by which the model's own draws must suit a batch better than the reference
_KINDS = {"shift": "values", "digits": "values", "gains": "relation", "places": "relation"}


class Alarm(NamedTuple):
    """What it takes for rows to have drifted."""

    alpha: float = 0.01
    min_size: float = 0.01


def _p_value(nats: float) -> float:
    return math.exp(-min(max(nats, 0.0), 700))


def _strongest(evidence: Sequence[Evidence]) -> float:
    return max((own.nats for own in evidence), default=0.0)


def _size(evidence: Sequence[Evidence]) -> float:
    """The largest of many noisy shares is too large, unless it stands clear of the noise."""
    sizes = (own.size * -math.expm1(-((max(own.nats, 0) / _CHANCE_NATS) ** 2)) for own in evidence)
    return min(abs(float(max(sizes))), 1.0)


def _by_topic(evidence: Sequence[Evidence]) -> list[list[Evidence]]:
    """A change of values, or a broken rule, also shows as a misfit. That is told only once."""
    topics: dict[str, list[Evidence]] = {}
    for own in sorted(evidence, key=lambda own: -own.nats):
        topic = "digits" if own.aspect == "digits" else _KINDS.get(own.aspect, own.aspect)
        topics.setdefault(topic, []).append(own)
    for topic in ("values", "rule", "new-labels", "digits"):
        if topic in topics:
            topics[topic] += topics.pop("relation", [])
    return sorted(
        topics.values(), key=lambda own: own[0].aspect not in ("values", "shift", "blanks")
    )


class Detector:
    def __init__(
        self, schema: Schema, reference: Reference, context: Context, draw: Callable[[int], Array]
    ) -> None:
        """`draw` gives so many of the model's own samples, and always the same ones."""
        self._schema, self._reference, self._context = schema, reference, context
        self._draw = draw

    @cached_property
    def _counter(self) -> Counter:
        reference = self._reference
        is_never_blank = reference.is_never_blank > 0
        return Counter(reference.bins, self._context, self._schema.supports, is_never_blank)

    @property
    def no_counts(self) -> Counts:
        return self._reference.counts * 0.0

    def counts(self, values: Array, is_sent: Mask, first_row: int, groups: Indices) -> list[Counts]:
        """One for each of the `groups`, which number the rows from 0."""
        with np.errstate(all="ignore"):
            fits = self._context.fits(values, first_row + np.arange(len(values)))
        return self._counter.counts(values, is_sent, fits, groups)

    @cached_property
    def _own_draws(self) -> Counts:
        values = self._draw(counted_rows(self._reference.dimension))
        one_group = np.zeros(len(values), np.int64)
        [counts] = self.counts(values, np.ones(values.shape, bool), 0, one_group)
        return counts

    def _evidence(self, before: Counts, batch: Counts, chosen_by: int | None) -> list[Evidence]:
        bins, relations = self._reference.bins, self._context.relations
        return all_evidence(before, batch, bins, self._schema.supports, relations, chosen_by)

    def _own_misfit(
        self, evidence: list[Evidence], batch: Counts, alarm: Alarm, chosen_by: int | None
    ) -> list[Evidence] | None:
        """No fit is exact, so enough of its own samples differ from the reference. If that
        explains the batch, this gives the evidence against its being such samples."""
        alarming = [own for own in evidence if _p_value(own.nats) < alarm.alpha]
        if not (self._schema.typed or all(own.aspect in _OF_THE_LAW for own in alarming)):
            return None
        columns = {own.column for own in alarming}
        against_draws = [
            own
            for own in self._evidence(self._own_draws, batch, chosen_by)
            if own.column in columns
        ]
        is_alike = _size(against_draws) <= Alarm().min_size
        is_likelier = _strongest(against_draws) + _LIKELIER_NATS < _strongest(evidence)
        return against_draws if is_alike and is_likelier else None

    def _columns(self, evidence: list[Evidence], batch: Counts) -> Iterator[DriftingColumn]:
        reference, j = self._reference, evidence[0].column
        name = self._schema.modelled[j]
        wording = Wording(self._schema, reference.bins, reference.counts, batch, j)
        for topic in _by_topic(evidence):
            first, size = topic[0], _size(topic)
            kind = _KINDS.get(first.aspect, first.aspect)
            shifts = [own for own in topic if own.aspect == "shift" and own.size > size / 2]
            is_misfit = first.aspect not in ("rule", "digits") and any(
                own.aspect == "places" for own in topic
            )
            text = is_misfit and wording.factor(size)
            text = text or wording.text((shifts or [first])[0], size, self._context.relations)
            p_value = _p_value(max(own.nats for own in topic))
            text += " (within chance)" if p_value > _WITHIN_CHANCE else ""
            histogram = wording.histogram(of_fit=kind in ("relation", "rule"))
            yield DriftingColumn(name, kind, p_value, round(size, 6), f"{name}: {text}", histogram)

    def judged(self, batch: Counts, alarm: Alarm, chosen_by: int | None = None) -> Drift:
        """`chosen_by` is the column by which the batch was picked, if any."""
        reference, rows = self._reference, round(batch.rows)
        if rows < LEAST_ROWS:
            verdict = f"Too few rows to tell: {rows}, where it takes {LEAST_ROWS}"
            return Drift(False, 1.0, 0.0, verdict, [], rows)
        batch = batch * reference.independence
        evidence = self._evidence(reference.counts, batch, chosen_by)
        is_unlike = _p_value(_strongest(evidence)) < alarm.alpha
        against_draws = is_unlike and self._own_misfit(evidence, batch, alarm, chosen_by)
        evidence = against_draws or evidence
        blamed = causes(evidence, reference.is_tied, self._context.reads)
        columns = [column for own in blamed for column in self._columns(own, batch)]
        p_value = _p_value(_strongest(evidence))
        size = max((column.size for column in columns), default=0.0)
        has_drifted = p_value < alarm.alpha and size > alarm.min_size and not against_draws
        if against_draws:
            verdict = f"No drift in {counted(rows, 'row')}: they look like the model's own samples"
        elif has_drifted:
            verdict = f"Drifted. {columns[0].text}"
        elif p_value < alarm.alpha:
            verdict = f"No drift: the change is in too few of the rows to count. {columns[0].text}"
        else:
            verdict = f"No drift in {counted(rows, 'row')}"
        return Drift(has_drifted, p_value, size, verdict, columns, rows)
