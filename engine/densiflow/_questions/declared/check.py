"""Which cells are wrong, and why."""

from typing import Any

import numpy as np
from pydantic import Field

from densiflow._model import checking
from densiflow._model.model import Model, parts_of
from densiflow._questions.findings import CheckingOptions, Finding, Threshold, cost, finding_columns
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply
from densiflow._questions.responses import RowResponse


class CheckOptions(CheckingOptions):
    threshold: Threshold = Field(
        checking.CHECK_THRESHOLD, description="The chance of being wrong that makes a finding."
    )


class Checked(RowResponse):
    verdict: str
    findings: list[Finding] = Field(description="The likeliest first.")


def answer(model: Model, options: CheckOptions, points: Any, place: Place) -> Reply:
    about = options.fitted_from(place), options.rules or (), options.keep or ()
    result = checking.checked(parts_of(model), points, *about)
    found = checking.findings(result, options.threshold, place.first_row)
    return Reply(
        fields=lambda: {"verdict": checking.verdict(found), "findings": found},
        table=lambda: finding_columns(found),
        array=lambda: np.empty(0, object),
        rows=np.array([finding.row - place.first_row for finding in found], np.int64),
    )


QUESTION = Question(
    name="check",
    summary="Which cells are wrong, and why",
    shape=Shape.SOME_ROWS,
    options=CheckOptions,
    response=Checked,
    answer=answer,
    cost=cost,
    example={"points": [[2.0, 55.0], [4.4, 800.0]]},
)
