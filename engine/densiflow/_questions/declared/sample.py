"""Draw new rows."""

import math

from pydantic import Field, StrictInt

from densiflow._model.model import Model
from densiflow._model.view import sample_table
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost, Work
from densiflow._questions.options import (
    Columns,
    Given,
    Options,
    Seed,
)
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import (
    Place,
    Reply,
    table_reply,
)
from densiflow._questions.responses import (
    Response,
    Row,
)

_SAMPLE_WIDTH = 25  # a sample of more columns counts as several


class SampleOptions(Options):
    count: StrictInt = Field(ge=0)
    seed: Seed = None
    given: Given = None
    columns: Columns = None
    blanks: bool = Field(
        True, description="Whether a typed model leaves cells blank as the data does."
    )


class Samples(Response):
    columns: list[str]
    points: list[Row]
    seed: int


def answer(model: Model, options: SampleOptions, _points: None, place: Place) -> Reply:
    seed, rng = place.rng(options.seed)
    view = model.view(options.given, options.columns)
    table = sample_table(view, options.count, rng, blanks=options.blanks, first_row=place.first_row)
    return table_reply(table, view.warnings, seed)


def cost(model: Model, options: SampleOptions, _count: int) -> Cost:
    samples = options.count * math.ceil(len(model.columns) / _SAMPLE_WIDTH)
    work = Work("samples", samples, f"`count`, times each {_SAMPLE_WIDTH} columns,")
    return costs.of_rows(options.count, CELL_BYTES * len(model.columns), work)


QUESTION = Question(
    name="sample",
    summary="Draw new rows",
    shape=Shape.NEW_ROWS,
    options=SampleOptions,
    response=Samples,
    answer=answer,
    cost=cost,
    example={"count": 5, "seed": 1, "given": {"duration": 4.4}},
)
