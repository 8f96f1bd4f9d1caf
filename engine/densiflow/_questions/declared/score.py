"""A table's mean log-likelihood."""

from typing import Any

from pydantic import Field

from densiflow._model import rows
from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost
from densiflow._questions.options import CellOptions
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply
from densiflow._questions.responses import Response


class ScoreOptions(CellOptions):
    pass


class Scored(Response):
    log_likelihood: float | None = Field(description="Null if the density is zero at any row.")
    standard_error: float | None
    rows: int


def answer(model: Model, options: ScoreOptions, points: Any, _place: Place) -> rows.ScoredRows:
    return rows.scored_rows(parts_of(model), points, options.unreadable)


def combine(model: Model, parts: list[rows.ScoredRows]) -> Reply:
    score = rows.score(parts_of(model).schema, parts)
    fields = {
        "log_likelihood": score.log_likelihood,
        "standard_error": score.standard_error,
        "rows": score.rows,
    }
    return Reply(lambda: fields, score.warnings)  # JSON writes an infinity as null


def cost(_model: Model, _options: ScoreOptions, count: int) -> Cost:
    return costs.of_rows(count, CELL_BYTES)


QUESTION = Question(
    name="score",
    summary="A table's mean log-likelihood",
    shape=Shape.AGGREGATE,
    options=ScoreOptions,
    response=Scored,
    answer=answer,
    cost=cost,
    combine=combine,
    example={"dataset_id": "ds_06635a1f0c2b7e5d41c0a9f3"},
)
