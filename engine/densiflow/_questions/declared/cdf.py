"""The distribution function of one column, or of a weighted sum."""

from densiflow._model.model import Model
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost
from densiflow._questions.options import Cells, QuantityOptions
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, estimate
from densiflow._questions.responses import BandEnd, Estimated, Values


class CdfOptions(QuantityOptions):
    values: Cells


class Probabilities(Estimated):
    probability: Values
    standard_error: Values | None
    lower: BandEnd = None
    upper: BandEnd = None


def answer(model: Model, options: CdfOptions, _points: None, _place: Place) -> Reply:
    result = model.cdf(options.quantity, options.values, given=options.given, band=options.band)
    return Reply(lambda: estimate(result, probability=result.values), result.warnings)


def cost(model: Model, options: CdfOptions, _count: int) -> Cost:
    return costs.of_rows(
        costs.length_of(options.values), 2 * CELL_BYTES * costs.fits_asked(model, options.band)
    )


QUESTION = Question(
    name="cdf",
    summary="The distribution function of a column or a sum",
    shape=Shape.NO_ROWS,
    options=CdfOptions,
    response=Probabilities,
    answer=answer,
    cost=cost,
    example={"column": "wait", "values": [60, 80]},
)
