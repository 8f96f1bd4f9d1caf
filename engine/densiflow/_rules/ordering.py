"""One column is never below another."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from densiflow._errors import counted
from densiflow._marginals.encoders import ColumnEncoder, NumberEncoder
from densiflow._rules.base import CHANCE_NATS, Allowed, Rule, described, usual_range, varies
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask

_PROBE_ROWS = 300  # most pairs are ruled out by the first rows
_TAIL_ROWS = 10  # the smallest gaps, whose spacing tells an edge from a tail


def _is_boundary(gaps: Array) -> bool:
    """False if the gaps look like a normal tail that has merely not yet reached zero."""
    gaps = np.sort(gaps)
    if gaps[0] == gaps[2] or gaps[0] > 3 * (gaps[_TAIL_ROWS] - gaps[0]):
        return True
    overdue = len(gaps) * special.ndtr(-gaps.mean() / gaps.std())
    skew = np.mean(((gaps - gaps.mean()) / gaps.std()) ** 3)  # scipy.stats is slow to import
    return bool(overdue > 7 or skew > 4 * math.sqrt(6 / len(gaps)))


def _spelled_gap(gap: float, *, is_time: bool) -> str:
    if is_time:
        for unit, seconds in (("day", 86_400), ("hour", 3600), ("minute", 60)):
            if gap % seconds == 0:
                return counted(int(gap // seconds), unit)
    return f"{gap:g} seconds" if is_time else f"{gap:g}"


@dataclass(frozen=True, eq=False)
class Ordering(Rule):
    kind = "ordering"
    gap: Array  # the second column exceeds the first by at least this

    def check(self) -> None:
        self.require_shapes(columns="2", gap="1")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        self.require_numbers(encoders)

    @classmethod
    def find(cls, values: Array, encoders: Sequence[ColumnEncoder], schema: Schema) -> list[Rule]:
        supports, probe, rules = schema.supports, values[:_PROBE_ROWS], list[Rule]()
        lines = [
            j
            for j, support in enumerate(supports)
            if isinstance(encoders[j], NumberEncoder) and not support.wraps and varies(values[:, j])
        ]
        for a, b in itertools.permutations(lines, 2):
            alike = supports[a].is_time == supports[b].is_time
            if (
                not alike
                or (probe[:, a] > probe[:, b]).any()
                or (values[:, a] > values[:, b]).any()
            ):
                continue
            pairs = values[:, [a, b]][~np.isnan(values[:, a] + values[:, b])][:100_000]
            gaps = pairs[:, 1] - pairs[:, 0]
            if len(gaps) <= _TAIL_ROWS or not gaps.any():
                continue
            # The rows that would break it, were the two columns unrelated.
            chance = np.sort(pairs[:, 1]).searchsorted(pairs[:, 0]).mean()
            if chance > CHANCE_NATS + 2 * math.log(len(lines)) and (
                supports[a].is_time or _is_boundary(gaps)
            ):
                least = np.nanmin(values[:, b] - values[:, a])
                firm = supports[a].unit and supports[b].unit and (gaps == least).sum() > CHANCE_NATS
                rules.append(cls(np.array([a, b]), np.array([least if firm else 0.0])))
        return rules

    def restrict(
        self, target: int, values: Array, encoders: Sequence[ColumnEncoder], allowed: Allowed
    ) -> None:
        (a, b), gap = self.indices, self.gap[0]
        if target == b:
            allowed.narrow(low=np.nan_to_num(values[:, a], nan=usual_range(encoders[a])[0]) + gap)
        else:
            allowed.narrow(high=np.nan_to_num(values[:, b], nan=usual_range(encoders[b])[1]) - gap)

    def broken(self, values: Array) -> Mask:
        a, b = self.indices
        return np.asarray(values[:, b] - values[:, a] < self.gap[0] * (1 - 1e-9))

    def describe(self, schema: Schema) -> list[dict[str, Any]]:
        a, b = (schema.modelled[j] for j in self.indices)
        text = f"{a} {'<' if self.gap[0] else '<='} {b}"
        support = schema.supports[self.indices[0]]
        if self.gap[0] > support.unit:  # then `<` alone would promise less than is kept
            text += f", by at least {_spelled_gap(self.gap[0], is_time=support.is_time)}"
        return [described(self.kind, schema, self.indices, text)]
