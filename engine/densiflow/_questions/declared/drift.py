"""Whether later rows still look like the fitted ones."""

from dataclasses import asdict
from typing import Any, Literal, NamedTuple

from pydantic import Field

from densiflow import _answers
from densiflow._drift.judging import Alarm
from densiflow._model import drifting
from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost
from densiflow._questions.drift_fields import AlarmOptions, DriftFields, Window
from densiflow._questions.options import CellOptions
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply
from densiflow._questions.responses import Response


class DriftOptions(AlarmOptions, CellOptions):
    by: str | None = Field(None, description="A window for each label of this column.")
    every: Literal["day", "week", "month"] | None = Field(
        None, description="If `by` is a date, a window for each such period. Weeks start on Monday."
    )


class Drifted(Response, DriftFields):
    windows: list[Window] | None = Field(None, description="With `by`, in order.")


class _Part(NamedTuple):
    tally: drifting.Tally
    options: DriftOptions


def answer(model: Model, options: DriftOptions, points: Any, place: Place) -> _Part:
    split = drifting.Split(options.by, options.every)
    tally = drifting.tally(parts_of(model), points, split, options.unreadable, place.first_row)
    return _Part(tally, options)


def _fields(drift: _answers.Drift, kind: type[DriftFields]) -> dict[str, Any]:
    return {name: value for name, value in asdict(drift).items() if name in kind.model_fields}


def combine(model: Model, parts: list[_Part]) -> Reply:
    options, tallies = parts[0].options, [part.tally for part in parts]
    split, alarm = drifting.Split(options.by, options.every), Alarm(options.alpha, options.min_size)
    drift = drifting.judged(parts_of(model), tallies, split, alarm)

    def fields() -> dict[str, Any]:
        if drift.windows is None:
            return _fields(drift, DriftFields)
        windows = [_fields(window, Window) for window in drift.windows]
        return _fields(drift, DriftFields) | {"windows": windows}

    return Reply(fields, drift.warnings)


def cost(model: Model, _options: DriftOptions, count: int) -> Cost:
    return costs.of_rows(count, CELL_BYTES + 16 * len(model.columns))


QUESTION = Question(
    name="drift",
    traffic="none",
    summary="Whether later rows still look like the fitted ones",
    shape=Shape.AGGREGATE,
    options=DriftOptions,
    response=Drifted,
    answer=answer,
    cost=cost,
    combine=combine,
    pack=lambda part: part.tally.plain(),
    unpack=lambda fields, options: _Part(drifting.Tally.from_plain(fields), options),
    needs_reference=True,
    example={"dataset_id": "ds_06635a1f0c2b7e5d41c0a9f3"},
)
