"""The density at points."""

from typing import Any

from pydantic import Field

from densiflow._answers import Answer
from densiflow._model import rows
from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost, Work
from densiflow._questions.options import Columns, Given, PointsOptions
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, densities, estimate, listed, number_columns
from densiflow._questions.responses import Estimated, RowResponse, Values

_INTEGRAL_POINTS = 100  # an integral at a point costs as much as this many points


class EvalOptions(PointsOptions):
    given: Given = None
    columns: Columns = None
    gradient: bool = Field(False, description="Whether to give the slopes of the log-density.")

    @property
    def is_of_all_columns(self) -> bool:
        return not self.given and self.columns is None

    def point_columns(self, model: Model) -> tuple[str, ...]:
        return model.view(self.given, self.columns).columns


class Evaluation(Estimated, RowResponse):
    log_density: Values = Field(description="Null outside the support.")
    density: Values
    standard_error: Values | None = Field(
        description="Of each log-density; null if they are exact."
    )
    gradient: list[Values] | None = Field(
        None,
        description=(
            "For each point, the slope of `log_density` along each column; null where there is "
            "none. In a table its columns are `gradient_NAME`, and in an array they follow the "
            "log-density."
        ),
    )


def _reply(result: Answer) -> Reply:
    log_density, density = result.values, densities(result.values)
    return Reply(
        fields=lambda: estimate(result, log_density=log_density, density=density),
        warnings=result.warnings,
        table=lambda: number_columns(("log_density", "density"), (log_density, density)),
        array=lambda: log_density,
        method=result.method,
    )


def answer(model: Model, options: EvalOptions, points: Any, _place: Place) -> Reply:
    parts, view = parts_of(model), model.view(options.given, options.columns)
    if not options.gradient:
        return _reply(rows.log_density(parts, view, points, options.unreadable))
    result, gradient = rows.log_density_and_gradient(parts.schema, view, points, options.unreadable)
    names = [f"gradient_{name}" for name in view.columns]
    return _reply(result).adding({"gradient": listed(gradient)}, names, gradient)


def cost(model: Model, options: EvalOptions, count: int) -> Cost:
    work = None
    if not options.is_of_all_columns and model.view(options.given, options.columns).integrates:
        why = f"The number of points, times {_INTEGRAL_POINTS} for the integral at each,"
        work = Work("points", _INTEGRAL_POINTS * count, why)
    return costs.of_rows(count, CELL_BYTES * (2 + options.gradient * len(model.columns)), work)


QUESTION = Question(
    name="eval",
    summary="The density at points",
    shape=Shape.EACH_ROW,
    options=EvalOptions,
    response=Evaluation,
    answer=answer,
    cost=cost,
    example={"points": [[2.0, 55.0], [4.4, 80.0]]},
    operation="evaluate",
)
