"""What `check` and `repair` share."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from densiflow import _answers
from densiflow._model.model import Model
from densiflow._questions import costs
from densiflow._questions.costs import Cost
from densiflow._questions.options import FittedRowsOptions
from densiflow._questions.replies import Named
from densiflow._questions.responses import Fields
from densiflow._tables.column import Column

_CELL_BYTES = 120  # its text, its code and its surprise, and the mended rows

Threshold = Annotated[float, Field(ge=0, le=1)]


class CheckingOptions(FittedRowsOptions):
    rules: list[str] | None = Field(
        None, max_length=100, description="Further rules, for these rows alone."
    )


class Finding(Fields):
    row: int = Field(description="Counted from 0.")
    column: str
    value: str | None = Field(description="As it is written.")
    suggestion: str | None = Field(description="Spelled like its column.")
    probability: float = Field(description="That this cell is wrong.")
    kind: Literal["rule", "spelling", "format", "blank", "unlikely"]
    reason: str


def finding_columns(findings: Sequence[_answers.Finding]) -> Named:
    def numbers(name: str) -> np.ndarray:
        return np.array([getattr(finding, name) for finding in findings], float)

    def texts(*names: str) -> Named:
        return [(n, Column.of_texts([getattr(finding, n) for finding in findings])) for n in names]

    return [
        ("row", Column.of_numbers(numbers("row"), "integer")),
        *texts("column", "value", "suggestion"),
        ("probability", Column.of_numbers(numbers("probability"))),
        *texts("kind", "reason"),
    ]


def cost(model: Model, _options: object, count: int) -> Cost:
    return costs.of_rows(count, _CELL_BYTES * len(model.columns))
