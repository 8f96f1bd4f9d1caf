"""The quantiles of one column or of a weighted sum, and the mean beyond them."""

from pydantic import Field

from densiflow._model.model import Model
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost, Work
from densiflow._questions.options import Numbers, QuantityOptions
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, estimate, listed
from densiflow._questions.responses import BandEnd, Estimated, Method, Values

_SEARCH_POINTS = 20  # finding a quantile costs as much as this many points
_SHORTFALL_SEARCHES = 50  # quantiles in its integral


class QuantileOptions(QuantityOptions):
    probabilities: Numbers
    shortfall: bool = Field(False, description="Whether to give the mean beyond each quantile.")


class Quantiles(Estimated):
    values: list[float | str | None]
    standard_error: Values | None
    lower: BandEnd = None
    upper: BandEnd = None
    shortfall: Values | None = Field(
        None,
        description=(
            "The mean beyond each quantile; below it for a probability under 0.5. Null where the "
            "fitted tail makes it infinite."
        ),
    )
    shortfall_standard_error: Values | None = None
    shortfall_method: Method | None = None
    shortfall_lower: BandEnd = None
    shortfall_upper: BandEnd = None


def answer(model: Model, options: QuantileOptions, _points: None, _place: Place) -> Reply:
    asked, given, band = (options.quantity, options.probabilities), options.given, options.band
    result = model.quantile(*asked, given=given, band=band)
    fields, warnings = estimate(result, values=listed(result.values)), result.warnings
    if options.shortfall:
        beyond = model.shortfall(*asked, given=given, band=band)
        fields["shortfall"], warnings = beyond.values, beyond.warnings
        fields |= {f"shortfall_{k}": v for k, v in estimate(beyond).items() if k != "approximate"}
    return Reply(lambda: fields, warnings)


def cost(model: Model, options: QuantileOptions, _count: int) -> Cost:
    count, fits = costs.length_of(options.probabilities), costs.fits_asked(model, options.band)
    searches = _SHORTFALL_SEARCHES if options.shortfall else 1
    each = _SEARCH_POINTS * searches
    work = Work(
        "points", each * count, f"The number of probabilities, times {each} for the search,"
    )
    return costs.of_rows(count, 2 * CELL_BYTES * searches * fits, work)


QUESTION = Question(
    name="quantile",
    summary="The quantiles of a column or a sum",
    shape=Shape.NO_ROWS,
    options=QuantileOptions,
    response=Quantiles,
    answer=answer,
    cost=cost,
    example={"column": "wait", "probabilities": [0.05, 0.5, 0.95], "given": {"duration": 4.4}},
)
