"""What every exact relation offers. Rules speak of encoded rows, in which NaN is unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._marginals.encoders import ColumnEncoder, NumberEncoder
from densiflow._part import Part
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask

CHANCE_NATS = 12.0
"""A rule needs this much evidence, beyond the logarithm of the number of rules that were tried."""


class Allowed:
    """For each row, the values of one column that break no rule."""

    def __init__(self, rows: int) -> None:
        self.low, self.high = np.full(rows, -np.inf), np.full(rows, np.inf)
        self.exact = np.full(rows, np.nan)  # the only one, where a rule fixes it
        self.slack = np.zeros(rows)  # how far from that a rounding error can take it
        self.labels: Mask | None = None

    def narrow(self, low: Array | float = np.nan, high: Array | float = np.nan) -> None:
        self.low, self.high = np.fmax(self.low, low), np.fmin(self.high, high)

    def fix(self, values: Array, slack: Array | float = 0.0) -> None:
        free = np.isnan(self.exact)
        self.exact, self.slack = (
            np.where(free, values, self.exact),
            np.where(free, slack, self.slack),
        )

    def only(self, labels: Mask) -> None:
        self.labels = labels if self.labels is None else self.labels & labels


@dataclass(frozen=True, eq=False)
class Rule(Part):
    columns: Array

    @classmethod
    def find(cls, values: Array, encoders: Sequence[ColumnEncoder], schema: Schema) -> list["Rule"]:
        raise NotImplementedError

    @property
    def indices(self) -> list[int]:
        return [int(j) for j in self.columns]

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        self.require(self.columns.ndim == 1, "its columns must be a list")
        self.require_whole(self.columns, 0, len(encoders) - 1, "columns")

    def require_numbers(self, encoders: Sequence[ColumnEncoder]) -> None:
        self.require(
            all(isinstance(encoders[j], NumberEncoder) for j in self.indices), "it needs numbers"
        )

    @property
    def precedences(self) -> list[tuple[int, int]]:
        """Pairs of columns that must be drawn in that order."""
        return []

    def restrict(
        self, target: int, values: Array, encoders: Sequence[ColumnEncoder], allowed: Allowed
    ) -> None:
        """Narrow what `target`, one of its columns, may be, given the rest of each row."""
        raise NotImplementedError

    def broken(self, values: Array) -> Mask:
        raise NotImplementedError

    def describe(self, schema: Schema) -> list[dict[str, Any]]:
        raise NotImplementedError


def described(
    kind: str, schema: Schema, columns: Sequence[int], text: str, **more: Any
) -> dict[str, Any]:
    return {"kind": kind, "columns": [schema.modelled[j] for j in columns], "text": text, **more}


def usual_range(encoder: ColumnEncoder) -> Array:
    assert isinstance(encoder, NumberEncoder)
    return encoder.usual


def varies(column: Array) -> bool:
    return bool(np.nanmin(column) < np.nanmax(column))
