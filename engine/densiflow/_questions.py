"""The questions that can be put to a whole table, one part of it at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from densiflow._errors import Notice, QueryError, quoted
from densiflow._models.model import Model
from densiflow._queries.points import named_columns
from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of
from densiflow._types import Array

Answers = tuple[list[tuple[str, Column]], Sequence[Notice]]

_LARGEST_LOG = 709.0  # whose exponential is finite


class _Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class _RowOptions(_Options):
    keep: list[str] = []


class _ViewOptions(_Options):
    given: dict[str, float | str] | None = None
    columns: list[str] | None = None


class _EvalOptions(_RowOptions, _ViewOptions):
    pass


class _SampleOptions(_ViewOptions):
    count: int = Field(ge=1, strict=True)
    seed: int | None = Field(None, ge=0, lt=2**63, strict=True)


def _points(table: Table | None, names: Sequence[str], first_row: int) -> Array:
    columns = named_columns(table, tuple(names))
    for name, column in zip(names, columns, strict=True):
        if column.dtype != float:
            raise QueryError(f"Column {quoted([name])} is not numeric in this table.")
        if not (known := np.isfinite(column)).all():
            row = first_row + int(known.argmin()) + 1
            raise QueryError(f"Row {row}, column {quoted([name])}: the value is missing.")
    return np.column_stack(columns)


def _numbers(names: Sequence[str], values: Any) -> list[tuple[str, Column]]:
    return [(name, Column.of_numbers(v)) for name, v in zip(names, values, strict=True)]


def _evaluate(model: Model, options: _EvalOptions, table: Table | None, first_row: int) -> Answers:
    view = model.view(options.given, options.columns)
    answer = view.log_density(_points(table, view.columns, first_row))
    logs = np.where(np.isfinite(answer.values), answer.values, np.nan)
    density = np.exp(np.minimum(answer.values, _LARGEST_LOG))
    return _numbers(("log_density", "density"), (logs, density)), answer.warnings


def _outliers(model: Model, _options: _RowOptions, table: Table | None, first_row: int) -> Answers:
    shares = model.outliers(_points(table, model.columns, first_row))
    return _numbers(["tail_probability"], [shares]), ()


def _classify(model: Model, _options: _RowOptions, table: Table | None, first_row: int) -> Answers:
    found = model.classify(_points(table, model.columns, first_row))
    labels = ("label", Column.of_texts(found.labels, "category"))
    return [labels, *_numbers(found.classes, found.probabilities.T)], found.warnings


def _sample(model: Model, options: _SampleOptions, _table: Table | None, first_row: int) -> Answers:
    view = model.view(options.given, options.columns)
    rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=[first_row]))
    return _numbers(view.columns, view.sample(options.count, rng).T), view.warnings


@dataclass(frozen=True)
class Question:
    options: type[BaseModel]
    answer: Callable[[Model, Any, Table | None, int], Answers]


QUESTIONS: Mapping[str, Question] = {
    "eval": Question(_EvalOptions, _evaluate),
    "outliers": Question(_RowOptions, _outliers),
    "classify": Question(_RowOptions, _classify),
    "sample": Question(_SampleOptions, _sample),
}


def answer_part(
    model: Model,
    name: str,
    options: BaseModel,
    table: Table | None,
    *,
    fitted: bool,
    first_row: int,
) -> Table:
    """One row for each of the table's, or `options.count` samples, after the columns to `keep`.

    Args:
        fitted: Whether these are rows of the table that the model was fitted to.
        first_row: The part's offset in the whole. It numbers the rows in errors, and gives the
            part a random stream of its own.
    """
    keep, sent = getattr(options, "keep", []), {} if table is None else columns_of(table)
    if unknown := [column for column in keep if column not in sent]:
        raise QueryError(f"There is no column {quoted(unknown)} to keep. There are {quoted(sent)}.")
    answers, notices = QUESTIONS[name].answer(model, options, table, first_row)
    columns = [*((column, sent[column]) for column in keep), *answers]
    names = [column for column, _ in columns]
    if twice := {column for column in names if names.count(column) > 1}:
        raise QueryError(f"The answer would have two columns named {quoted(sorted(twice))}.")
    return Table(dict(columns), notices)
