"""One column's law for each row, given the rest."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from densiflow._answers import Classification
from densiflow._model import rows
from densiflow._model.model import USUAL_QUANTILES, Model, parts_of
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost
from densiflow._questions.options import FittedRowsOptions
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import (
    Named,
    Place,
    Reply,
    apart_from,
    classes_reply,
    densities,
    listed,
    number_columns,
)
from densiflow._questions.responses import Classified, RowResponse, Values
from densiflow._schema.datetime import Datetime
from densiflow._tables.column import Column

_TEXT_CELLS = 5  # a date's quantile is a Python string, as large as this many cells


class PredictOptions(FittedRowsOptions):
    column: str = Field(description="The column to predict. The rows may lack it.")
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        list(USUAL_QUANTILES), max_length=100, description="For a number: their probabilities."
    )


class Predicted(RowResponse):
    """A number's law for each row."""

    mean: list[float | str]
    quantiles: list[list[float | str]]
    log_density: Values | None = Field(description="Of the rows' own values, if they have any.")
    density: Values | None = Field(description="Null at a blank, and 0 outside the support.")
    method: str


def _column(values: np.ndarray, *, are_dates: bool) -> Column:
    if values.dtype == object:
        return Column.of_texts(values.tolist(), "datetime" if are_dates else None)
    return Column.of_numbers(values)


def answer(model: Model, options: PredictOptions, points: Any, place: Place) -> Reply:
    if options.fitted:
        rows.require_held_out_predictions(parts_of(model))
    levels, fitted_from = np.array(options.quantiles, float), options.fitted_from(place)
    law = rows.predict(
        parts_of(model), options.column, points, levels, options.unreadable, fitted_from
    )
    if isinstance(law, Classification):
        return classes_reply(law)

    def fields() -> dict[str, Any]:
        return {
            "mean": listed(law.mean),
            "quantiles": listed(law.quantiles),
            "log_density": law.log_density,
            "density": None if law.log_density is None else densities(law.log_density),
            "method": law.method,
        }

    def table() -> Named:
        names = ["mean", *apart_from((), [f"quantile_{level:g}" for level in options.quantiles])]
        are_dates = isinstance(parts_of(model).schema.types.get(options.column), Datetime)
        columns = [_column(values, are_dates=are_dates) for values in (law.mean, *law.quantiles.T)]
        scored = (
            [] if law.log_density is None else number_columns(["log_density"], [law.log_density])
        )
        return [*zip(names, columns, strict=True), *scored]

    return Reply(fields, law.warnings, table, lambda: law.quantiles, law.method)


def cost(model: Model, options: PredictOptions, count: int) -> Cost:
    kind = parts_of(model).schema.types.get(options.column)
    if kind and kind.classes:
        return costs.of_classes(model, options.column, count)
    cells = len(options.quantiles) + 3  # and the mean, the log-density and the density
    is_date = kind and kind.support and kind.support.is_time
    return costs.of_rows(count, cells * (_TEXT_CELLS if is_date else 1) * CELL_BYTES)


QUESTION = Question(
    name="predict",
    summary="One column's law for each row, given the rest",
    shape=Shape.EACH_ROW,
    options=PredictOptions,
    response=Predicted | Classified,
    answer=answer,
    cost=cost,
    example={"column": "wait", "points": [{"duration": 4.4}]},
)
