"""The bodies of queries, made from the questions' options."""

from functools import cache
from typing import Any, Self

from pydantic import ConfigDict, Field, StrictBool, model_validator
from pydantic_core import PydanticCustomError

from densiflow.hosting import QUESTIONS, AlarmOptions, Options, Points, Question


def other_model_of(query: Options) -> str | None:
    """The name of a second model, if the query gives one."""
    return getattr(query, query.other_model) if query.other_model else None


class RowsQuery(Options):
    points: Points = None
    dataset_id: str | None = Field(None, description="A dataset, in place of `points`.")

    @model_validator(mode="after")
    def _has_rows(self) -> Self:
        sources = (self.points is not None) + (self.dataset_id is not None)
        if sources > 1 or not (sources or other_model_of(self)):
            raise PydanticCustomError("rows", "give either `points` or `dataset_id`")
        return self

    @model_validator(mode="before")
    @classmethod
    def _names_what_is_missing(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and not fields.keys() & {
            "points",
            "dataset_id",
            cls.other_model,
        }:
            raise PydanticCustomError("rows", "'points': Field required, or else `dataset_id`")
        return fields


class AliasTarget(Options):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"model_id": "mdl_06635a1f4e9d02b7a3c61e58"}]}
    )
    model_id: str | None = Field(None, description="Needed, unless only `protected` is to change.")
    protected: StrictBool | None = Field(
        None,
        description=(
            "While true, neither the alias nor its model can be deleted, and no fit or import "
            "moves it. It stays as it is unless it is given."
        ),
    )

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.model_id is None and self.protected is None:
            raise PydanticCustomError("alias", "'model_id': Field required")
        return self


class MonitorSettings(AlarmOptions):
    model_config = ConfigDict(json_schema_extra={"examples": [{"every": 3600}]})

    every: float = Field(ge=1, le=366 * 86_400, strict=True, description="The seconds of a window.")


@cache
def _query_of(options: type[Options]) -> type[Options]:
    """Questions that share their options share it. That of `EvalOptions` is `EvalQuery`."""
    question = next(question for question in QUESTIONS.values() if question.options is options)
    name = options.__name__.removesuffix("Options") + "Query"
    bases = (options, RowsQuery) if question.takes_rows else (options,)
    examples: Any = {"examples": [question.example]} if question.example else None
    return type(
        name,
        bases,
        {"model_config": ConfigDict(json_schema_extra=examples), "__module__": __name__},
    )


def query_of(question: Question) -> type[Options]:
    return _query_of(question.options)


def request_bodies() -> list[type[Options]]:
    return [AliasTarget, MonitorSettings, *map(query_of, QUESTIONS.values())]
