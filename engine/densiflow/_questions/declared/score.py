"""A table's mean log-likelihood, and one model's against another's."""

from typing import Any, ClassVar, NamedTuple

from pydantic import Field, StrictInt

from densiflow._model import comparing
from densiflow._model.model import Model, parts_of
from densiflow._questions import costs
from densiflow._questions.costs import CELL_BYTES, Cost, Work
from densiflow._questions.options import CellOptions, Seed
from densiflow._questions.question import Question, Shape
from densiflow._questions.replies import Place, Reply
from densiflow._questions.responses import Response


class ScoreOptions(CellOptions):
    other_model: ClassVar[str | None] = "against"

    against: str | None = Field(
        None,
        description=(
            "Another model's id or alias. With no rows, this model's own draws are scored, and "
            "the difference is the Kullback-Leibler divergence."
        ),
    )
    count: StrictInt | None = Field(
        None, ge=1, description=f"Of those draws; by default {comparing.USUAL_DRAWS:,}."
    )
    seed: Seed = None


class Scored(Response):
    log_likelihood: float | None = Field(description="Null if the density is zero at any row.")
    standard_error: float | None
    rows: int
    difference: float | None = Field(
        None, description="This model less that one. Null if either density is zero at any row."
    )
    difference_standard_error: float | None = Field(None, description="Paired by row.")
    seed: int | None = Field(None, description="Of the draws, if there were no rows.")


class _Part(NamedTuple):
    rows: comparing.PairedRows
    seed: int | None


def answer(model: Model, options: ScoreOptions, points: Any, place: Place) -> _Part:
    parts, other, seed = parts_of(model), parts_of(place.other) if place.other else None, None
    comparing.require_rows_or_draws(points is not None, bool(other), options.count, options.seed)
    if points is None:
        seed, rng = place.rng(options.seed)
        points = comparing.own_draws(parts, options.count, rng)
    return _Part(comparing.paired_rows(parts, other, points, options.unreadable), seed)


def combine(model: Model, parts: list[_Part]) -> Reply:
    score = comparing.paired_score(parts_of(model), [part.rows for part in parts])
    fields: dict[str, Any] = {
        "log_likelihood": score.log_likelihood,
        "standard_error": score.standard_error,
        "rows": score.rows,
    }
    if parts[0].rows.other:
        fields["difference"] = score.difference
        fields["difference_standard_error"] = score.difference_standard_error
    if parts[0].seed is not None:
        fields["seed"] = parts[0].seed
    return Reply(lambda: fields, score.warnings)  # JSON writes an infinity as null


def cost(model: Model, options: ScoreOptions, count: int) -> Cost:
    if options.against is None or count:
        return costs.of_rows(count, CELL_BYTES)
    draws = options.count or comparing.USUAL_DRAWS
    return costs.of_rows(draws, CELL_BYTES * len(model.columns), Work("samples", draws, "`count`"))


QUESTION = Question(
    name="score",
    summary="A table's mean log-likelihood",
    shape=Shape.AGGREGATE,
    options=ScoreOptions,
    response=Scored,
    answer=answer,
    cost=cost,
    combine=combine,
    example={"dataset_id": "ds_06635a1f0c2b7e5d41c0a9f3"},
)
