"""The mean, covariance, entropy and modes."""

from typing import Any

from pydantic import Field

from densiflow._model.model import Model
from densiflow._questions import costs
from densiflow._questions.costs import Cost
from densiflow._questions.options import Columns, Given, Options
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply
from densiflow._questions.responses import Fields, Response, Values


class SummaryOptions(Options):
    columns: Columns = None
    given: Given = None


class Mode(Fields):
    point: list[float]
    log_density: float
    probability: float = Field(description="The mass of its basin.")


class DensitySummary(Response):
    """Estimated from seeded draws. A moment that is infinite, or has no meaning, is null."""

    columns: list[str]
    mean: Values
    covariance: list[Values]
    entropy: float
    modes: list[Mode] | None = Field(description="The heaviest first; null for a typed model.")


def answer(model: Model, options: SummaryOptions, _points: None, _place: Place) -> Reply:
    summary = model.summary(options.columns, given=options.given)
    modes: Any = summary.modes and [
        vars(mode) | {"point": mode.point.tolist()} for mode in summary.modes
    ]
    fields = {
        "columns": summary.columns,
        "mean": summary.mean,
        "covariance": summary.covariance,
        "entropy": summary.entropy,
        "modes": modes,
    }
    return Reply(lambda: fields, summary.warnings)


def cost(model: Model, _options: SummaryOptions, _count: int) -> Cost:
    return Cost(costs.of_own_draws(model), "The summary")


QUESTION = Question(
    name="summary",
    summary="The mean, covariance, entropy and modes",
    shape=Shape.NO_ROWS,
    options=SummaryOptions,
    response=DensitySummary,
    answer=answer,
    cost=cost,
    example={"columns": ["duration", "wait"]},
    operation="summarise",
)
