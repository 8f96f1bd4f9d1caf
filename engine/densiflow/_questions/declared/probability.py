"""The probability of a box."""

from pydantic import Field

from densiflow._model.model import Model
from densiflow._questions.costs import Cost
from densiflow._questions.options import Band, Condition, Given, Options
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, estimate
from densiflow._questions.responses import Estimated


class ProbabilityOptions(Options):
    box: dict[str, Condition] = Field(
        description="`[low, high]` with null for an open side, or a list of labels."
    )
    given: Given = None
    band: Band = None


class Probability(Estimated):
    probability: float
    standard_error: float
    lower: float | None = Field(None, description="With `band`: its lower end.")
    upper: float | None = None


def answer(model: Model, options: ProbabilityOptions, _points: None, _place: Place) -> Reply:
    result = model.probability(options.box, given=options.given, band=options.band)
    fields = estimate(result, probability=result.values[0], standard_error=result.standard_error[0])
    fields |= {end: fields[end][0] for end in ("lower", "upper") if end in fields}
    return Reply(lambda: fields, result.warnings)


def cost(_model: Model, _options: ProbabilityOptions, _count: int) -> Cost:
    return Cost(0, "The answer")


QUESTION = Question(
    name="probability",
    summary="The probability of a box",
    shape=Shape.NO_ROWS,
    options=ProbabilityOptions,
    response=Probability,
    answer=answer,
    cost=cost,
    example={"box": {"duration": [4, None], "wait": [70, 90]}},
)
