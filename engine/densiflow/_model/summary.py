"""What a model knows about itself, apart from its density."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, model_validator

from densiflow._data.rows import Rows
from densiflow._data.weights import quantiles
from densiflow._errors import Notice
from densiflow._schema.schema import Schema
from densiflow._types import Array

Limit = Annotated[float, Field(gt=-1e200, lt=1e200)]
Index = Annotated[float, Field(ge=0, lt=100)]


class Summary(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    layout: Schema
    method: str
    options: dict[str, Any]
    seed: int = Field(ge=0, lt=2**63)
    rows: int = Field(gt=0, lt=2**63)
    effective_rows: FiniteFloat | None = Field(None, gt=0)
    bounds: dict[str, tuple[FiniteFloat | None, FiniteFloat | None]]
    ranges: list[tuple[Limit, Limit]]  # of each encoded column
    central_ranges: list[tuple[Limit, Limit]]  # all but 0.5% of the rows on each side
    tail_indices: list[tuple[Index, Index]] | None = None  # of each end that is Pareto's, or 0
    held_out: tuple[FiniteFloat | None, FiniteFloat | None, int]  # mean, standard error, rows
    details: dict[str, Any]
    warnings: tuple[Notice, ...]
    report: dict[str, Any] | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return self.layout.columns

    @property
    def targets(self) -> Sequence[str]:
        """The columns on which a typed fit spent its effort."""
        return (self.options.get("target") or ()) if self.layout.typed else ()

    @property
    def limits(self) -> Array:
        """(modelled columns, 2): the bounds, infinite where there is none."""
        sides = np.array(
            [self.bounds.get(name, (None, None)) for name in self.layout.modelled], float
        )
        return np.where(np.isnan(sides), [-np.inf, np.inf], sides)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.layout.modelled) == len(self.ranges) == len(self.central_ranges):
            raise ValueError("each column needs its own name and range")
        if self.tail_indices is not None and len(self.tail_indices) != len(self.ranges):
            raise ValueError("each column needs its own tail indices")
        spans = [pair for pair in self.bounds.values() if None not in pair]
        spans += [] if self.layout.typed else [*self.ranges, *self.central_ranges]
        if any(not low < high for low, high in spans):  # type: ignore[operator]
            raise ValueError("a range is empty")
        if not set(self.layout.modelled) >= self.bounds.keys():
            raise ValueError("`bounds` does not match the columns")
        if not isinstance(self.targets, list | tuple) or any(
            t not in self.columns for t in self.targets
        ):
            raise ValueError("`target` does not match the columns")
        return self


def from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
    """It listed numeric columns, `by` and its classes, where there is now a schema."""
    types: dict[str, Any] = {name: {"type": "number"} for name in fields.pop("columns")}
    by, classes = fields.pop("by"), fields.pop("classes")
    if by is not None:
        types[by] = {"type": "category", "labels": classes}
    return fields | {"layout": {"types": types, "by": by}}


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def summarise(
    schema: Schema,
    data: Rows,
    options: dict[str, Any],
    held_out: tuple[float, float, int],
    details: dict[str, Any],
    report: dict[str, Any] | None = None,
    tail_indices: Array | None = None,
) -> Summary:
    ranges = np.array([np.nanmin(data.recorded, axis=0), np.nanmax(data.recorded, axis=0)])
    if data.stream:
        ranges = np.array(
            [np.fmin(ranges, data.stream.ranges)[0], np.fmax(ranges, data.stream.ranges)[1]]
        )
    step = len(data.dequantised) // 100_000 + 1
    some = data.dequantised[::step]
    some = np.where(np.isnan(some).all(axis=0), ranges[0], some)
    central = quantiles(some, data.relative_weights[::step], [0.005, 0.995])
    return Summary(
        layout=schema,
        method=options["name"],
        options={k: v for k, v in options.items() if k != "name" and (k != "target" or v)},
        seed=data.seed,
        rows=data.count,
        effective_rows=data.effective_count,
        bounds={
            name: (_finite(low), _finite(high))
            for name, (low, high) in zip(data.names, data.limits, strict=True)
            if np.isfinite([low, high]).any()
        },
        ranges=ranges.T.tolist(),
        central_ranges=np.where(central[0] < central[1], central, ranges).T.tolist(),
        tail_indices=None if tail_indices is None else tail_indices.tolist(),
        held_out=(_finite(held_out[0]), _finite(held_out[1]), held_out[2]),
        details=details,
        warnings=data.notices,
        report=report,
    )
