"""Fill each row's blanks."""

from typing import Any

from pydantic import Field

from densiflow._model import rows
from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.options import PointsOptions, Seed
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, table_reply
from densiflow._questions.responses import Row, RowResponse


class ImputeOptions(PointsOptions):
    draw: bool = Field(False, description="Draw a row's blanks together, rather than guess each.")
    seed: Seed = None


class Imputed(RowResponse):
    columns: list[str]
    points: list[Row]
    seed: int | None


def answer(model: Model, options: ImputeOptions, points: Any, place: Place) -> Reply:
    seed, rng = place.rng(options.seed) if options.draw else (None, None)
    filled = rows.impute(parts_of(model), points, rng, options.unreadable, options.keep or ())
    return table_reply(filled, filled.warnings, seed)


QUESTION = Question(
    name="impute",
    summary="Fill each row's blanks",
    shape=Shape.EACH_ROW,
    options=ImputeOptions,
    response=Imputed,
    answer=answer,
    cost=costs.of_whole_rows,
    repeats_rows=True,
    example={"points": [[2.0, None], [None, 80.0]]},
)
