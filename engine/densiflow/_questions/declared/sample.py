"""Draw new rows."""

import math

from pydantic import Field, StrictInt

from densiflow._model.model import Model, parts_of
from densiflow._model.view import (
    CopyPart,
    sample_notices,
    sample_table,
    sample_table_and_log_density,
)
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost, Work
from densiflow._questions.options import (
    AsWritten,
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
    written_reply,
)
from densiflow._questions.responses import (
    Response,
    Row,
    Values,
)
from densiflow._tables.table import Table
from densiflow._writing.form import copy_as_written

_SAMPLE_WIDTH = 25  # a sample of more columns counts as several


class SampleOptions(Options):
    count: StrictInt = Field(ge=0)
    seed: Seed = None
    given: Given = None
    columns: Columns = None
    blanks: bool = Field(
        True, description="Whether a typed model leaves cells blank as the data does."
    )
    log_density: bool = Field(False, description="Whether to give the log-density of each row.")
    as_written: AsWritten = False


class Samples(Response):
    columns: list[str]
    points: list[Row]
    seed: int
    log_density: Values | None = Field(
        None, description="Of each row. In a table or an array, it is the last column."
    )


def answer(model: Model, options: SampleOptions, _points: None, place: Place) -> Reply:
    seed, rng = place.rng(options.seed)
    view = model.view(options.given, options.columns)
    draws, blanks, notices = (view, options.count, rng), options.blanks, sample_notices(view)
    part = CopyPart(place.first_row, seed, is_followed=place.is_followed)

    def reply_of(table: Table) -> Reply:
        if options.as_written:
            return written_reply(*copy_as_written(parts_of(model).schema, table), notices, seed)
        return table_reply(table, notices, seed)

    if not options.log_density:
        return reply_of(sample_table(*draws, blanks=blanks, part=part))
    table, result = sample_table_and_log_density(*draws, blanks=blanks, part=part)
    reply = reply_of(table)
    return reply.adding({"log_density": result.values}, ["log_density"], result.values[:, None])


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
