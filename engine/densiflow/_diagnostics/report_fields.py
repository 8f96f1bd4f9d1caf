"""The body of a model's report."""

import math
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from densiflow._types import Cell

_MISPLACED = "The share of the probability that samples put elsewhere than the data, beyond chance."

# A figure that could not be measured is stored as null, and must not keep its model from opening.
_Measured = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]


class _Fields(BaseModel):
    model_config = ConfigDict(
        frozen=True, json_schema_serialization_defaults_required=True, defer_build=True
    )


class ColumnShares(_Fields):
    """Shares of the known cells: at each of `values`, or between each two `edges`."""

    values: list[Cell] | None = None
    edges: list[Cell] | None = None
    data: list[float]
    samples: list[float]


class BlankShares(_Fields):
    data: float
    samples: float


class ColumnReport(_Fields):
    name: str
    type: str
    coverage: _Measured = Field(description="Of held-out cells, by 90% intervals given the rest.")
    calibration_error: _Measured = Field(
        description="The worst error of any quantile, beyond chance."
    )
    misplaced: float = Field(description=_MISPLACED)
    blanks: BlankShares
    histogram: ColumnShares


class PairReport(_Fields):
    columns: list[str]
    misplaced: float = Field(description=_MISPLACED)


class Nearness(_Fields):
    """Median distances to the nearest fitted row."""

    samples: _Measured
    unseen_rows: _Measured
    samples_nearer: _Measured = Field(description="How often a sample is the nearer. 0.5 is ideal.")


class GroupNearness(Nearness):
    """The same for whole groups, each as its mean row and its size."""

    groups: int = Field(description="The held-out groups on which it was measured.")


class RareLabels(_Fields):
    column: str
    labels: int = Field(description="How many of its labels have only a few rows each.")


class Report(_Fields):
    grade: Literal["good", "fair", "poor"]
    verdict: str
    rows: int = Field(description="The held-out rows on which it was measured.")
    gain: _Measured = Field(description="Over independent columns, in nats a row.")
    gain_standard_error: _Measured
    columns: list[ColumnReport]
    pairs: list[PairReport] = Field(description="The worst fitted, worst first.")
    nearness: Nearness
    group_nearness: GroupNearness | None = None
    rare_labels: list[RareLabels] = Field(
        [], description="The columns whose labels could point to someone, and come out in copies."
    )
