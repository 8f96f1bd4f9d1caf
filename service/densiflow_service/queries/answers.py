"""Puts each kind of query to a model, within the service's limits."""

import math
from collections.abc import Sized
from dataclasses import replace
from typing import Any

import numpy as np

from densiflow import Model, Notice, QueryError, Score, Table
from densiflow.hosting import (
    QUESTIONS,
    Column,
    Place,
    Reply,
    apart_from,
    ask,
    counted,
    estimate,
    inverse_table,
    listed,
    point_columns,
    score_in_parts,
    sizes,
    table_reply,
    with_kept,
)
from densiflow_service.cache import Loaded
from densiflow_service.context import Context
from densiflow_service.memory import release_freed_memory
from densiflow_service.queries import schemas
from densiflow_service.queries.encodings import TableFile
from densiflow_service.queries.lanes import Turn
from densiflow_store.models import finite

_VALUES_PER_SAMPLE = 25  # a wider sample counts as several
_DATASET_ROWS = "Unless it is given to an `apply` job, the dataset's number of rows"
_INTEGRAL_COST, _CELL_COST = 100, 10  # an integral at a point costs as much as this many points


def _require_room(turn: Turn, rows: int, row_bytes: int) -> None:
    turn.require_memory(rows * row_bytes, f"The answer about {counted(rows, 'row')}")


def _dataset_rows(
    model: Model, query: Any, context: Context, turn: Turn, answer_bytes: int
) -> Table:
    dataset = context.store.datasets.catalog.get(query.dataset_id)
    context.settings.require("max_points", dataset.rows, _DATASET_ROWS)
    names = [column.name for column in dataset.columns]
    needed = {*model.columns, *(query.keep or ()), *filter(None, [model.by])}
    is_narrowed = needed < set(names) and not isinstance(query, schemas.ImputeQuery)
    chosen = [name for name in names if name in needed] if is_narrowed else None
    _require_room(turn, dataset.rows, len(chosen or names) * sizes.CELL_READ + answer_bytes)
    table = context.store.datasets.table(query.dataset_id, chosen)
    if turn.is_large:
        release_freed_memory()  # the file's pages, which are as large as the table
    return table


def _points(model: Model, query: Any, context: Context, turn: Turn, answer_bytes: int) -> Any:
    """`answer_bytes` is the memory that the answer takes for each of them."""
    if query.dataset_id is not None:
        return _dataset_rows(model, query, context, turn, answer_bytes)
    points = query.points
    if isinstance(points, TableFile):
        names = point_columns(model, query)
        if query.unreadable is None:
            points.refuse_words(names)
        points = points.points(names, getattr(query, "keep", None) or ())
    cell_bytes = sizes.ARRAY_CELL_READ if isinstance(points, np.ndarray) else sizes.CELL_READ
    _require_room(turn, _count(points), len(model.columns) * cell_bytes + answer_bytes)
    return points


def _count(values: Any) -> int:
    """What has no length is refused later, with the reason."""
    if isinstance(values, dict):  # of columns
        return _count(next(iter(values.values()), ()))
    is_scalar = isinstance(values, np.ndarray) and not values.ndim
    return len(values) if isinstance(values, Sized) and not is_scalar else 0


def is_about_fitted_rows(query: Any, loaded: Loaded) -> bool:
    is_own = query.dataset_id is not None and query.dataset_id == loaded.info.dataset_id
    return is_own or getattr(query, "fitted", False)


def about_rows(question: str, loaded: Loaded, query: Any, context: Context, turn: Turn) -> Reply:
    """One of the engine's `QUESTIONS`."""
    model = loaded.model
    points = _points(model, query, context, turn, QUESTIONS[question].row_bytes(model, query))
    if (
        question == "eval"
        and (query.given or query.columns is not None)
        and model.view(query.given, query.columns).integrates
    ):
        why = f"The number of points, times {_INTEGRAL_COST} for the integral at each,"
        context.settings.require("max_points", _INTEGRAL_COST * _count(points), why)
    place = Place(fitted=is_about_fitted_rows(query, loaded))
    reply = ask(model, question, query, points, place)
    bare = question == "outliers" and not (
        model.types or query.explain or query.keep or query.dataset_id
    )
    if bare and (table := reply.table):  # programs read this CSV as a single column
        return replace(reply, table=lambda: table()[:1])
    return reply


def sample(model: Model, query: schemas.SampleQuery, context: Context, turn: Turn) -> Reply:
    size = query.count * math.ceil(len(model.columns) / _VALUES_PER_SAMPLE)
    context.settings.require(
        "max_samples", size, f"`count`, times each {_VALUES_PER_SAMPLE} columns,"
    )
    _require_room(turn, query.count, sizes.table(model))
    return ask(model, "sample", query, None, Place())


def _map_notices(model: Model) -> list[Notice]:
    if model.types:
        message = "A label or a rounded value goes to the middle of its step. Ids are left out."
        return [Notice("discrete-transform", message)]
    if model.method == "auto" or model.classes:
        return [Notice("single-chain", "This model is a blend. Its best single chain was used.")]
    return []


def transform(model: Model, query: schemas.TransformQuery, context: Context, turn: Turn) -> Reply:
    def answer(rows: Any) -> Reply:
        points, log_det = model.transform(rows, query.steps, unreadable=query.unreadable)
        names = [
            name for name in model.columns if not model.types or model.types[name]["type"] != "id"
        ]
        table = [*zip(apart_from(["log_det"], names), points.T, strict=True), ("log_det", log_det)]
        return Reply(
            lambda: {"points": points, "log_det": log_det},
            _map_notices(model),
            lambda: [(name, Column.of_numbers(values)) for name, values in table],
            lambda: points,
        )

    points = _points(model, query, context, turn, sizes.table(model))
    return with_kept(model, points, model.columns, query.keep or (), answer)


def inverse(model: Model, query: schemas.PointsQuery, context: Context, turn: Turn) -> Reply:
    def answer(rows: Any) -> Reply:
        table: Table = inverse_table(model, rows, query.unreadable)
        reply = table_reply(table, _map_notices(model))
        return replace(reply, fields=lambda: {"points": reply.fields()["points"]})

    points = _points(model, query, context, turn, sizes.table(model))
    return with_kept(model, points, model.columns, query.keep or (), answer)


def grid(model: Model, query: schemas.GridQuery, context: Context, turn: Turn) -> Reply:
    view = model.view(query.given, query.columns, query.steps)
    counts = query.size if isinstance(query.size, list) else [query.size] * len(view.columns)
    factor, why = (
        (_CELL_COST, f", times {_CELL_COST} for the integral at each,")
        if view.integrates
        else (1, "")
    )
    context.settings.require(
        "max_grid_cells", factor * math.prod(counts), f"The number of cells{why}"
    )
    turn.require_memory(math.prod(counts) * sizes.table(model), "The grid")
    ranges = query.ranges
    if isinstance(ranges, list):
        if len(ranges) != len(view.columns):
            raise QueryError("`ranges` needs one [low, high] for each column.")
        ranges = dict(zip(view.columns, ranges, strict=True))
    found = view.grid(counts, ranges)
    fields = estimate(
        found.density, columns=found.columns, axes=found.axes, density=found.density.values
    )
    return Reply(lambda: fields, found.density.warnings)


def cdf(model: Model, query: schemas.CdfQuery, _context: Context, turn: Turn) -> Reply:
    _require_room(turn, _count(query.values), sizes.few_numbers(model))
    answer = model.cdf(query.column, query.values, given=query.given)
    return Reply(lambda: estimate(answer, probability=answer.values), answer.warnings)


def quantile(model: Model, query: schemas.QuantileQuery, context: Context, turn: Turn) -> Reply:
    count = _count(query.probabilities)
    context.settings.require(
        "max_points", 20 * count, "The number of probabilities, times 20 for the search,"
    )
    _require_room(turn, count, sizes.few_numbers(model))
    answer = model.quantile(query.column, query.probabilities, given=query.given)
    return Reply(lambda: estimate(answer, values=listed(answer.values)), answer.warnings)


def probability(
    model: Model, query: schemas.ProbabilityQuery, _context: Context, _turn: Turn
) -> Reply:
    answer = model.probability(query.box, given=query.given)
    fields = estimate(answer, probability=answer.values[0], standard_error=answer.standard_error[0])
    return Reply(lambda: fields, answer.warnings)


def _score_of_dataset(model: Model, query: Any, context: Context, turn: Turn) -> Score:
    """It is read in parts, so by default only the work limits it. A limit on points that the
    operator has set holds here too."""
    needed = [
        name for name in model.columns if not model.types or model.types[name]["type"] != "id"
    ]
    with context.store.datasets.open(query.dataset_id) as stored:
        counts = stored.group_sizes
        if "max_points" in context.settings.model_fields_set:
            context.settings.require("max_points", sum(counts), "The dataset's number of rows")
        _require_room(turn, max(counts), len(needed) * sizes.CELL_READ)
        _require_room(turn, sum(counts), sizes.SCORED_ROW)
        return score_in_parts(
            model, lambda group: stored.read(needed, group), counts, query.unreadable
        )


def score(model: Model, query: schemas.ScoreQuery, context: Context, turn: Turn) -> Reply:
    found = (
        model.score(
            _points(model, query, context, turn, sizes.SCORED_ROW), unreadable=query.unreadable
        )
        if query.dataset_id is None
        else _score_of_dataset(model, query, context, turn)
    )
    fields = {
        "log_likelihood": finite(found.log_likelihood),
        "standard_error": finite(found.standard_error),
    }
    return Reply(lambda: fields | {"rows": found.rows}, found.warnings)
