"""Each class's probability, by Bayes' rule."""

from typing import Any

from densiflow._model import rows
from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.costs import Cost
from densiflow._questions.options import PointsOptions
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, classes_reply
from densiflow._questions.responses import Classified


def answer(model: Model, options: PointsOptions, points: Any, _place: Place) -> Reply:
    return classes_reply(model.classify(points, unreadable=options.unreadable))


def cost(model: Model, _options: PointsOptions, count: int) -> Cost:
    return costs.of_classes(model, rows.class_column(parts_of(model)), count)


QUESTION = Question(
    name="classify",
    traffic="but the class",
    summary="Each class's probability, by Bayes' rule",
    shape=Shape.EACH_ROW,
    options=PointsOptions,
    response=Classified,
    answer=answer,
    cost=cost,
    example={"points": [[2.0, 55.0], [4.4, 80.0]]},
)
