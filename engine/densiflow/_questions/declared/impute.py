"""Fill each row's blanks."""

from typing import Any

from pydantic import Field

from densiflow._model import rows
from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.options import AsWritten, PointsOptions, Seed
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, table_reply, written_reply
from densiflow._questions.responses import Row, RowResponse
from densiflow._writing.form import fills_as_written


class ImputeOptions(PointsOptions):
    draw: bool = Field(False, description="Draw a row's blanks together, rather than guess each.")
    seed: Seed = None
    as_written: AsWritten = False
    inapplicable: rows.Inapplicable = Field(
        "fill", description="Whether to `keep` or to `fill` the blanks that a rule explains."
    )


class Imputed(RowResponse):
    columns: list[str]
    points: list[Row]
    seed: int | None


def answer(model: Model, options: ImputeOptions, points: Any, place: Place) -> Reply:
    seed, rng = place.rng(options.seed) if options.draw else (None, None)
    parts = parts_of(model)
    sent = rows.table_to_fill(parts.schema, points, options.unreadable, options.keep or ())
    filled = rows.impute(parts, sent, rng, options.inapplicable)
    if not options.as_written:
        return table_reply(filled, filled.warnings, seed)
    filled, form = fills_as_written(parts.schema, sent, filled)
    return written_reply(filled, form, filled.warnings, seed)


QUESTION = Question(
    name="impute",
    traffic="but the blanks",
    summary="Fill each row's blanks",
    shape=Shape.EACH_ROW,
    options=ImputeOptions,
    response=Imputed,
    answer=answer,
    cost=costs.of_whole_rows,
    repeats_rows=True,
    example={"points": [[2.0, None], [None, 80.0]]},
)
