"""How odd each row is, and why."""

from typing import Any

from pydantic import Field

from densiflow import _answers
from densiflow._model import rows
from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost
from densiflow._questions.options import FittedRowsOptions
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Named, Place, Reply, number_columns
from densiflow._questions.responses import Fields, Row, RowResponse
from densiflow._tables.column import Column, label_of
from densiflow._types import Cell

_REASON_BYTES = 800  # Python's objects, for a row's few


class OutlierOptions(FittedRowsOptions):
    explain: bool = Field(False, description="Whether to give each row's reasons.")


class Reason(Fields):
    column: str
    value: Cell
    expected: Row = Field(description="An interval that holds 90%, or the likeliest labels.")
    tail_probability: float
    surprising: bool = Field(description="If it is not, the row is at most unusual as a whole.")


class Outliers(RowResponse):
    tail_probability: list[float] = Field(
        description="The share of ordinary rows that score higher."
    )
    score: list[float] = Field(description="Finite, and higher is odder.")
    reasons: list[list[Reason]] | None = Field(description="With `explain`; strongest first.")


def _reason_columns(reasons: list[list[_answers.Reason]], model: Model) -> Named:
    """The first reason in full, and the columns of the others."""
    firsts, types = [row[0] if row else None for row in reasons], parts_of(model).schema.types

    def expected(reason: _answers.Reason) -> str:
        ends = (
            f"{end:.6g}" if isinstance(end, float) else label_of(end) for end in reason.expected
        )
        return (" or " if types[reason.column].classes else " to ").join(ends)

    texts: dict[str, list[Any]] = {
        "reason_column": [reason and reason.column for reason in firsts],
        "reason_value": [reason and label_of(reason.value) for reason in firsts],
        "reason_expected": [reason and expected(reason) for reason in firsts],
        "other_reasons": [
            ", ".join(reason.column for reason in row[1:]) or None for row in reasons
        ],
    }
    surprising = [label_of(reason.surprising) if reason else None for reason in firsts]
    columns = [(name, Column.of_texts(cells)) for name, cells in texts.items()]
    return [*columns, ("reason_surprising", Column.of_texts(surprising, "boolean"))]


def answer(model: Model, options: OutlierOptions, points: Any, place: Place) -> Reply:
    fitted_from = options.fitted_from(place)
    result = rows.outliers(
        parts_of(model), points, fitted_from, options.unreadable, explain=options.explain
    )
    numbers = {"tail_probability": result.tail_probability, "score": result.score}

    def table() -> Named:
        columns = number_columns(list(numbers), numbers.values())
        if not (model.types or options.explain or options.keep or place.stored):
            return columns[:1]  # programs read this CSV as a single column
        return columns + ([] if result.reasons is None else _reason_columns(result.reasons, model))

    return Reply(
        fields=lambda: numbers | {"reasons": result.reasons},
        warnings=result.warnings,
        table=table,
        array=lambda: result.tail_probability,
    )


def cost(_model: Model, options: OutlierOptions, count: int) -> Cost:
    return costs.of_rows(count, 2 * CELL_BYTES + _REASON_BYTES * options.explain)


QUESTION = Question(
    name="outliers",
    summary="How odd each row is, and why",
    shape=Shape.EACH_ROW,
    options=OutlierOptions,
    response=Outliers,
    answer=answer,
    cost=cost,
    example={"points": [[2.0, 55.0], [4.4, 80.0]]},
)
