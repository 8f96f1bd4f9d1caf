"""Mend the cells that are surely wrong."""

from dataclasses import replace
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, StrictInt

from densiflow._model import checking, mending
from densiflow._model.model import Model, parts_of
from densiflow._questions.findings import CheckingOptions, Finding, Threshold, cost
from densiflow._questions.options import AsWritten
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply, table_reply, written_reply
from densiflow._questions.responses import Row, RowResponse
from densiflow._tables.table import dialect_of
from densiflow._writing.form import Form


class Change(BaseModel):
    """A finding's other fields may come too."""

    model_config = ConfigDict(defer_build=True)

    row: StrictInt = Field(ge=0)
    column: str
    suggestion: str


class RepairOptions(CheckingOptions):
    threshold: Threshold = Field(
        mending.REPAIR_THRESHOLD, description="The chance of being wrong that gets a cell mended."
    )
    changes: list[Change] | None = Field(
        None,
        description="Make these changes, such as the findings that were accepted, and no other.",
    )
    as_written: AsWritten = False


class Repaired(RowResponse):
    columns: list[str]
    points: list[Row]
    changes: list[Finding]


def answer(model: Model, options: RepairOptions, points: Any, place: Place) -> Reply:
    parts, kept = parts_of(model), options.keep or ()
    if options.changes is None:
        result = checking.checked(
            parts, points, options.fitted_from(place), options.rules or (), kept
        )
    else:
        sent = checking.table_to_check(parts.schema, points, kept)
        result = mending.accepted(sent, options.changes, place.first_row, is_part=place.is_part)
    table, changes = mending.repaired(parts.schema, result, options.threshold, place.first_row)
    reply = table_reply(table, table.warnings)
    if options.as_written:
        form = Form.of(table, dialect_of(table), parts.schema.types)
        reply = written_reply(table, form, table.warnings, None)
    rows = {name: reply.fields()[name] for name in ("columns", "points")}
    return replace(reply, fields=lambda: rows | {"changes": changes})


QUESTION = Question(
    name="repair",
    summary="Mend the cells that are surely wrong",
    shape=Shape.EACH_ROW,
    options=RepairOptions,
    response=Repaired,
    answer=answer,
    cost=cost,
    repeats_rows=True,
    example={"points": [[2.0, 55.0], [4.4, 800.0]]},
)
