"""The questions that can be put to a whole table. Each is declared once, in `QUESTIONS`, and its
route and its `apply` job follow from that."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
from pydantic import BaseModel

from densiflow._answers import Score
from densiflow._errors import QueryError, quoted
from densiflow._model import rows
from densiflow._model.model import Model, parts_of
from densiflow._model.points import as_query_table
from densiflow._model.unreadable import Unreadable
from densiflow._numerics.watching import in_turn
from densiflow._questions import options as asked
from densiflow._questions import replies, sizes
from densiflow._questions.replies import Named, Place, Reply, Sliced, apart_from
from densiflow._tables.table import Table, as_part, columns_of
from densiflow._types import Array


@dataclass(frozen=True)
class Question:
    options: type[BaseModel]
    answer: Callable[[Model, Any, Any, Place], Reply]
    row_bytes: Callable[[Model, Any], int]
    """The memory that the answer takes for each row."""


QUESTIONS: Mapping[str, Question] = {
    "eval": Question(asked.EvalOptions, replies.evaluate, sizes.few_numbers),
    "outliers": Question(asked.OutlierOptions, replies.outliers, sizes.outliers),
    "predict": Question(asked.PredictOptions, replies.predict, sizes.prediction),
    "impute": Question(asked.ImputeOptions, replies.impute, sizes.table),
    "classify": Question(asked.RowOptions, replies.classify, sizes.classes),
    "sample": Question(asked.SampleJobOptions, replies.sample, sizes.table),
}


def with_kept(
    model: Model,
    points: Any,
    names: Sequence[str],
    keep: Sequence[str],
    answer: Callable[[Any], Reply],
) -> Reply:
    """The answer for points whose columns are `names`, with those of `keep` beside it."""
    if not keep:
        return answer(points)
    schema = parts_of(model).schema
    table = as_query_table(points, names, [*schema.types, *schema.unused, *keep])
    if unknown := [name for name in keep if name not in table.columns]:
        raise QueryError(
            f"There is no column {quoted(unknown)} to keep. There are {quoted(table.columns)}."
        )
    kept, reply = {name: columns_of(table)[name] for name in keep}, answer(table)

    def columns() -> Named:
        answers = reply.table() if reply.table else []
        if reply.repeats_rows:
            return list((kept | dict(answers)).items())
        names = apart_from((name for name, _ in answers), list(kept))
        return [*zip(names, kept.values(), strict=True), *answers]

    def fields() -> dict[str, Any]:
        cells = {name: Sliced(len(column), column.whole_cells) for name, column in kept.items()}
        return reply.fields() | {"kept": cells}

    return replace(reply, fields=fields, table=columns)


def log_densities(model: Model, points: Any) -> Array:
    """`Model.log_density`, with no Python warnings."""
    return model.view().log_density(points).values


def score_in_parts(
    model: Model, read: Callable[[int], Table], counts: Sequence[int], unreadable: Unreadable | None
) -> Score:
    """`Model.score` of a table whose parts have these numbers of rows, one part at a time."""
    parts, starts = parts_of(model), [0, *accumulate(counts)]

    def run(k: int) -> rows.ScoredRows:
        table = as_part(read(k), np.arange(starts[k], starts[k + 1]))
        return rows.scored_rows(parts, table, unreadable)

    return rows.score(parts.schema, in_turn(run, range(len(counts))))


def inverse_table(model: Model, points: Any, unreadable: Unreadable | None) -> Table:
    return rows.inverse(parts_of(model), points, unreadable)


def untidy_columns(model: Model) -> tuple[str, ...]:
    """Those in which a word among the numbers is no reason to refuse a file of points."""
    schema = parts_of(model).schema
    return (
        *schema.untidy,
        *(name for name, kind in schema.types.items() if kind.classes or not kind.support),
    )


def point_columns(model: Model, options: Any) -> tuple[str, ...]:
    """The columns of a point that is given in order."""
    given, columns = getattr(options, "given", None), getattr(options, "columns", None)
    return model.view(given, columns).columns if given or columns is not None else model.columns


def ask(model: Model, name: str, options: Any, points: Any, place: Place) -> Reply:
    question = QUESTIONS[name]
    if place.fitted and isinstance(options, asked.CellOptions):
        options = options.with_fitted_defaults()
    if not (keep := getattr(options, "keep", None)):
        return question.answer(model, options, points, place)
    names = point_columns(model, options)
    return with_kept(
        model, points, names, keep, lambda table: question.answer(model, options, table, place)
    )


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
    if table is not None:
        table = as_part(table, first_row + np.arange(len(table)))
    reply = ask(model, name, options, table, Place(first_row, fitted))
    assert reply.table
    return Table({name: column.finite() for name, column in reply.table()}, reply.warnings)
