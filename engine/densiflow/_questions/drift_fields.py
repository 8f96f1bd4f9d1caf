"""What the question `drift` and a monitor's windows share."""

from typing import Literal

from pydantic import Field

from densiflow._questions.options import Options
from densiflow._questions.responses import Fields


class AlarmOptions(Options):
    alpha: float = Field(0.01, ge=0, le=1, description="`drifted` needs a p-value under this.")
    min_size: float = Field(0.01, ge=0, le=1, description="And a `size` over this.")


class DriftHistogram(Fields):
    """The shares of the reference and of the batch, side by side."""

    of: Literal["values", "fit"] = Field(description="`fit` is how well cells go with their rows.")
    bins: list[str]
    reference: list[float]
    batch: list[float]


class DriftingColumn(Fields):
    column: str
    kind: Literal["values", "relation", "blanks", "new-labels", "rule"]
    p_value: float
    size: float
    text: str
    histogram: DriftHistogram


class DriftFields(Fields):
    drifted: bool
    p_value: float = Field(description="It allows for all the tests that were made.")
    size: float = Field(description="The share of the rows that changed, at least.")
    verdict: str
    columns: list[DriftingColumn] = Field(
        description="The likeliest cause first, and none that merely follows it."
    )
    rows: int


class Window(DriftFields):
    label: str | None = Field(description="Null for a period, and for the rows that have none.")
    start: str | None
    end: str | None = Field(description="It is not included.")
