"""Carry points to the Gaussian."""

from typing import Any

from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.options import PointsOptions, Steps
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, apart_from, map_notices, number_columns
from densiflow._questions.responses import RowResponse, Values


class TransformOptions(PointsOptions):
    steps: Steps = None


class Transformed(RowResponse):
    points: list[Values]
    log_det: Values


def answer(model: Model, options: TransformOptions, points: Any, _place: Place) -> Reply:
    moved, log_det = model.transform(points, options.steps, unreadable=options.unreadable)
    names = apart_from(["log_det"], parts_of(model).schema.modelled)
    return Reply(
        fields=lambda: {"points": moved, "log_det": log_det},
        warnings=map_notices(model),
        table=lambda: number_columns([*names, "log_det"], [*moved.T, log_det]),
        array=lambda: moved,
    )


QUESTION = Question(
    name="transform",
    summary="Carry points to the Gaussian",
    shape=Shape.EACH_ROW,
    options=TransformOptions,
    response=Transformed,
    answer=answer,
    cost=costs.of_whole_rows,
    example={"points": [[2.0, 55.0], [4.4, 80.0]]},
)
