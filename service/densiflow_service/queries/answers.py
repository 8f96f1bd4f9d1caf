"""Puts each kind of query to a model, within the service's limits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from densiflow import Model, Notice, QueryError, Table
from densiflow.hosting import (
    Column,
    Place,
    Reply,
    ask,
    estimate,
    inverse_table,
    listed,
    point_columns,
    table_reply,
    with_kept,
)
from densiflow_service.context import Context
from densiflow_service.queries import schemas
from densiflow_service.queries.encodings import TableFile
from densiflow_store.models import finite

_VALUES_PER_SAMPLE = 25  # a wider sample counts as several
_INTEGRAL_COST, _CELL_COST = 100, 10  # an integral at a point costs as much as this many points


def _points(
    model: Model, query: schemas.RowsQuery, context: Context, columns: Sequence[str] | None = None
) -> Any:
    if query.dataset_id is not None:
        rows = context.store.datasets.catalog.get(query.dataset_id).rows
        context.settings.require(
            "max_points", rows, "Unless it is given to an `apply` job, the dataset's number of rows"
        )
        return context.store.datasets.table(query.dataset_id)
    if isinstance(query.points, TableFile):
        return query.points.points(columns or model.columns, getattr(query, "keep", None) or ())
    return query.points


def about_rows(
    question: str, model: Model, query: Any, context: Context, fitted_to: str | None
) -> Reply:
    """One of the engine's `QUESTIONS`."""
    points = _points(model, query, context, point_columns(model, query))
    if (
        question == "eval"
        and (query.given or query.columns is not None)
        and model.view(query.given, query.columns).integrates
    ):
        count = len(points) if hasattr(points, "__len__") else 0
        why = f"The number of points, times {_INTEGRAL_COST} for the integral at each,"
        context.settings.require("max_points", _INTEGRAL_COST * count, why)
    own = query.dataset_id is not None and query.dataset_id == fitted_to
    place = Place(fitted=own or getattr(query, "fitted", False))
    reply = ask(model, question, query, points, place)
    bare = question == "outliers" and not (
        model.types or query.explain or query.keep or query.dataset_id
    )
    if bare and (table := reply.table):  # programs read this CSV as a single column
        return replace(reply, table=lambda: table()[:1])
    return reply


def sample(model: Model, query: schemas.SampleQuery, context: Context) -> Reply:
    size = query.count * math.ceil(len(model.columns) / _VALUES_PER_SAMPLE)
    context.settings.require(
        "max_samples", size, f"`count`, times each {_VALUES_PER_SAMPLE} columns,"
    )
    return ask(model, "sample", query, None, Place())


def _map_notices(model: Model) -> list[Notice]:
    if model.types:
        message = "A label or a rounded value goes to the middle of its step. Ids are left out."
        return [Notice("discrete-transform", message)]
    if model.method == "auto" or model.classes:
        return [Notice("single-chain", "This model is a blend. Its best single chain was used.")]
    return []


def transform(model: Model, query: schemas.TransformQuery, context: Context) -> Reply:
    def answer(rows: Any) -> Reply:
        points, log_det = model.transform(rows, query.steps)
        names = [
            name for name in model.columns if not model.types or model.types[name]["type"] != "id"
        ]
        table = [*zip(names, points.T, strict=True), ("log_det", log_det)]
        return Reply(
            lambda: {"points": points, "log_det": log_det},
            _map_notices(model),
            lambda: [(name, Column.of_numbers(values)) for name, values in table],
            lambda: points,
        )

    return with_kept(model, _points(model, query, context), model.columns, query.keep or (), answer)


def inverse(model: Model, query: schemas.PointsQuery, context: Context) -> Reply:
    def answer(rows: Any) -> Reply:
        table: Table = inverse_table(model, rows)
        reply = table_reply(table, _map_notices(model))
        return replace(reply, fields=lambda: {"points": reply.fields()["points"]})

    return with_kept(model, _points(model, query, context), model.columns, query.keep or (), answer)


def grid(model: Model, query: schemas.GridQuery, context: Context) -> Reply:
    view = model.view(query.given, query.columns, query.steps)
    sizes = query.size if isinstance(query.size, list) else [query.size] * len(view.columns)
    factor, why = (
        (_CELL_COST, f", times {_CELL_COST} for the integral at each,")
        if view.integrates
        else (1, "")
    )
    context.settings.require(
        "max_grid_cells", factor * math.prod(sizes), f"The number of cells{why}"
    )
    ranges = query.ranges
    if isinstance(ranges, list):
        if len(ranges) != len(view.columns):
            raise QueryError("`ranges` needs one [low, high] for each column.")
        ranges = dict(zip(view.columns, ranges, strict=True))
    found = view.grid(sizes, ranges)
    fields = estimate(
        found.density, columns=found.columns, axes=found.axes, density=found.density.values
    )
    return Reply(lambda: fields, found.density.warnings)


def cdf(model: Model, query: schemas.CdfQuery, _context: Context) -> Reply:
    answer = model.cdf(query.column, query.values, given=query.given)
    return Reply(lambda: estimate(answer, probability=answer.values), answer.warnings)


def quantile(model: Model, query: schemas.QuantileQuery, context: Context) -> Reply:
    count = len(query.probabilities) if isinstance(query.probabilities, list) else 0
    context.settings.require(
        "max_points", 20 * count, "The number of probabilities, times 20 for the search,"
    )
    answer = model.quantile(query.column, query.probabilities, given=query.given)
    return Reply(lambda: estimate(answer, values=listed(answer.values)), answer.warnings)


def probability(model: Model, query: schemas.ProbabilityQuery, _context: Context) -> Reply:
    answer = model.probability(query.box, given=query.given)
    fields = estimate(answer, probability=answer.values[0], standard_error=answer.standard_error[0])
    return Reply(lambda: fields, answer.warnings)


def score(model: Model, query: schemas.ScoreQuery, context: Context) -> Reply:
    needed = [
        name for name in model.columns if not model.types or model.types[name]["type"] != "id"
    ]
    found = model.score(
        _points(model, query, context)
        if query.dataset_id is None
        else context.store.datasets.table(query.dataset_id, needed)
    )
    fields = {
        "log_likelihood": finite(found.log_likelihood),
        "standard_error": finite(found.standard_error),
    }
    return Reply(lambda: fields | {"rows": found.rows}, found.warnings)
