"""One column's distribution function."""

from densiflow._model.model import Model
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost
from densiflow._questions.options import Cells, Given, Options
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, estimate
from densiflow._questions.responses import Estimated, Values


class CdfOptions(Options):
    column: str
    values: Cells
    given: Given = None


class Probabilities(Estimated):
    probability: Values
    standard_error: Values | None


def answer(model: Model, options: CdfOptions, _points: None, _place: Place) -> Reply:
    result = model.cdf(options.column, options.values, given=options.given)
    return Reply(lambda: estimate(result, probability=result.values), result.warnings)


def cost(_model: Model, options: CdfOptions, _count: int) -> Cost:
    return costs.of_rows(costs.length_of(options.values), 2 * CELL_BYTES)


QUESTION = Question(
    name="cdf",
    summary="One column's distribution function",
    shape=Shape.NO_ROWS,
    options=CdfOptions,
    response=Probabilities,
    answer=answer,
    cost=cost,
    example={"column": "wait", "values": [60, 80]},
)
