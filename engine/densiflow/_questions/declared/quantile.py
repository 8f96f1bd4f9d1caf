"""One column's quantiles."""

from densiflow._model.model import Model
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost, Work
from densiflow._questions.options import Given, Numbers, Options
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, estimate, listed
from densiflow._questions.responses import Estimated, Values

_SEARCH_POINTS = 20  # finding a quantile costs as much as this many points


class QuantileOptions(Options):
    column: str
    probabilities: Numbers
    given: Given = None


class Quantiles(Estimated):
    values: list[float | str | None]
    standard_error: Values | None


def answer(model: Model, options: QuantileOptions, _points: None, _place: Place) -> Reply:
    result = model.quantile(options.column, options.probabilities, given=options.given)
    return Reply(lambda: estimate(result, values=listed(result.values)), result.warnings)


def cost(_model: Model, options: QuantileOptions, _count: int) -> Cost:
    count = costs.length_of(options.probabilities)
    why = f"The number of probabilities, times {_SEARCH_POINTS} for the search,"
    return costs.of_rows(count, 2 * CELL_BYTES, Work("points", _SEARCH_POINTS * count, why))


QUESTION = Question(
    name="quantile",
    summary="One column's quantiles",
    shape=Shape.NO_ROWS,
    options=QuantileOptions,
    response=Quantiles,
    answer=answer,
    cost=cost,
    example={"column": "wait", "probabilities": [0.05, 0.5, 0.95], "given": {"duration": 4.4}},
)
