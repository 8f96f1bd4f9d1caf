"""The density on a grid."""

import math
from typing import Annotated, Any

from pydantic import Field, StrictFloat, StrictInt

from densiflow._errors import QueryError
from densiflow._model.model import Model
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost, Work
from densiflow._questions.options import (
    Band,
    Columns,
    Given,
    Options,
    Steps,
)
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import (
    Place,
    Reply,
    estimate,
)
from densiflow._questions.responses import (
    Estimated,
)

_INTEGRAL_CELLS = 10  # an integral at a cell costs as much as this many cells

Size = Annotated[StrictInt, Field(ge=2)]
Range = tuple[StrictFloat, StrictFloat]


class GridOptions(Options):
    columns: Columns = None
    size: Size | list[Size] = Field(100, description="Points along every axis, or along each.")
    ranges: dict[str, Range] | list[Range] | None = Field(
        None, description="`[low, high]` by name or in order; by default the bulk of the data."
    )
    given: Given = None
    steps: Steps = None
    levels: list[Annotated[StrictFloat, Field(gt=0, lt=1)]] | None = Field(
        None, max_length=100, description="The probabilities of highest-density regions."
    )
    band: Band = None


class GridValues(Estimated):
    columns: list[str]
    axes: list[list[float]]
    density: list[Any] = Field(
        description="Nested lists: `density[i][j]` is at `axes[0][i]`, `axes[1][j]`."
    )
    standard_error: list[Any] | None
    lower: list[Any] | None = Field(None, description="With `band`: shaped like `density`.")
    upper: list[Any] | None = None
    levels: list[float] | None = Field(
        None, description="The density above which each probability lies, whatever the ranges."
    )
    intervals: list[list[tuple[float, float]]] | None = Field(
        None, description="Of one column: for each level, the `[low, high]` that lie above it."
    )


def answer(model: Model, options: GridOptions, _points: None, _place: Place) -> Reply:
    view, ranges = model.view(options.given, options.columns, options.steps), options.ranges
    if isinstance(ranges, list):
        if len(ranges) != len(view.columns):
            raise QueryError("`ranges` needs one [low, high] for each column.")
        ranges = dict(zip(view.columns, ranges, strict=True))
    grid = view.grid(options.size, ranges, levels=options.levels, band=options.band)
    fields = estimate(
        grid.density, columns=grid.columns, axes=grid.axes, density=grid.density.values
    )
    regions = {"levels": grid.levels, "intervals": grid.intervals}
    fields |= {name: value for name, value in regions.items() if value is not None}
    return Reply(lambda: fields, grid.density.warnings)


def cost(model: Model, options: GridOptions, _count: int) -> Cost:
    view, size = model.view(options.given, options.columns, options.steps), options.size
    cells = math.prod(size if isinstance(size, list) else [size] * len(view.columns))
    work = Work("grid_cells", cells, "The number of cells")
    if view.integrates:
        why = f"The number of cells, times {_INTEGRAL_CELLS} for the integral at each,"
        work = Work("grid_cells", _INTEGRAL_CELLS * cells, why)
    memory = cells * CELL_BYTES * (len(model.columns) + costs.fits_asked(model, options.band) - 1)
    return Cost(memory + (costs.of_own_draws(model) if options.levels else 0), "The grid", work)


QUESTION = Question(
    name="grid",
    summary="The density on a grid",
    shape=Shape.NO_ROWS,
    options=GridOptions,
    response=GridValues,
    answer=answer,
    cost=cost,
    example={"columns": ["duration", "wait"], "size": 20},
)
