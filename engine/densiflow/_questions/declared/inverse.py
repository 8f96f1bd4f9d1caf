"""Carry points back from the Gaussian."""

from dataclasses import replace
from typing import Any

from densiflow._model import rows
from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.options import (
    PointsOptions,
)
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, map_notices, table_reply
from densiflow._questions.responses import Row, RowResponse


class Inverted(RowResponse):
    points: list[Row]


def answer(model: Model, options: PointsOptions, points: Any, _place: Place) -> Reply:
    table = rows.inverse(parts_of(model), points, options.unreadable)
    reply = table_reply(table, map_notices(model))
    return replace(reply, fields=lambda: {"points": reply.fields()["points"]})


QUESTION = Question(
    name="inverse",
    traffic="none",
    summary="Carry points back from the Gaussian",
    shape=Shape.EACH_ROW,
    options=PointsOptions,
    response=Inverted,
    answer=answer,
    cost=costs.of_whole_rows,
    example={"points": [[2.0, 55.0], [4.4, 80.0]]},
)
