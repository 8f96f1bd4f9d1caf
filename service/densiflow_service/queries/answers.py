"""Puts each kind of query to a model, and shapes its answer."""

import math
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from densiflow import Answer, Model, Notice, QueryError, View
from densiflow.hosting import as_points
from densiflow_service.context import Context
from densiflow_service.queries import schemas
from densiflow_service.queries.encodings import Answered, TableFile
from densiflow_store.models import finite

_VALUES_PER_SAMPLE = 25  # a wider sample counts as several


def _points(query: schemas.PointsQuery, columns: Sequence[str]) -> Any:
    return query.points.points(columns) if isinstance(query.points, TableFile) else query.points


def _estimate(answer: Answer, **fields: Any) -> dict[str, Any]:
    approximate = answer.method != "exact"
    errors = answer.standard_error if approximate else None
    return {"standard_error": errors, **fields, "method": answer.method, "approximate": approximate}


def _cost(view: View, factor: int) -> tuple[int, str]:
    """An integral at each point costs as much as many plain points."""
    return (factor, f", times {factor} for the integral at each,") if view.integrates else (1, "")


def evaluate(model: Model, query: schemas.EvalQuery, context: Context) -> Answered:
    if not query.given and query.columns is None:
        values = model.log_density(_points(query, model.columns))
        answer = Answer(values, values, "exact", ())
    else:
        view = model.view(query.given, query.columns)
        points = as_points(_points(query, view.columns), view.columns)
        factor, why = _cost(view, 100)
        context.settings.require("max_points", factor * len(points), f"The number of points{why}")
        answer = view.log_density(points)
    density = np.exp(np.minimum(answer.values, 709.0))
    table = ("log_density", answer.values), ("density", density)
    return Answered(
        _estimate(answer, log_density=answer.values, density=density),
        answer.warnings,
        answer.values,
        table,
    )


def sample(model: Model, query: schemas.SampleQuery, context: Context) -> Answered:
    size = query.count * math.ceil(len(model.columns) / _VALUES_PER_SAMPLE)
    context.settings.require(
        "max_samples", size, f"`count`, times each {_VALUES_PER_SAMPLE} columns,"
    )
    seed = secrets.randbits(48) if query.seed is None else query.seed
    view = model.view(query.given, query.columns)
    points = np.ascontiguousarray(view.sample(query.count, seed))
    fields = {"columns": view.columns, "points": points, "seed": seed}
    table = list(zip(view.columns, points.T, strict=True))
    return Answered(fields, view.warnings, points, table, {"Densiflow-Seed": str(seed)})


def _moved(model: Model, points: np.ndarray, **more: np.ndarray) -> Answered:
    notices = []
    if model.method == "auto" or model.classes:
        notices.append(
            Notice("single-chain", "This model is a blend. Its best single chain was used.")
        )
    table = [*zip(model.columns, points.T, strict=True), *more.items()]
    return Answered({"points": points, **more}, notices, points, table)


def transform(model: Model, query: schemas.TransformQuery, _context: Context) -> Answered:
    points, log_det = model.transform(_points(query, model.columns), query.steps)
    return _moved(model, points, log_det=log_det)


def inverse(model: Model, query: schemas.PointsQuery, _context: Context) -> Answered:
    return _moved(model, model.inverse(_points(query, model.columns)))


def grid(model: Model, query: schemas.GridQuery, context: Context) -> Answered:
    view = model.view(query.given, query.columns, query.steps)
    sizes = query.size if isinstance(query.size, list) else [query.size] * len(view.columns)
    factor, why = _cost(view, 10)
    context.settings.require(
        "max_grid_cells", factor * math.prod(sizes), f"The number of cells{why}"
    )
    ranges = query.ranges
    if isinstance(ranges, list):
        if len(ranges) != len(view.columns):
            raise QueryError("`ranges` needs one [low, high] for each column.")
        ranges = dict(zip(view.columns, ranges, strict=True))
    found = view.grid(sizes, ranges)
    fields = _estimate(
        found.density, columns=found.columns, axes=found.axes, density=found.density.values
    )
    return Answered(fields, found.density.warnings)


def cdf(model: Model, query: schemas.CdfQuery, _context: Context) -> Answered:
    answer = model.cdf(query.column, query.values, given=query.given)
    return Answered(_estimate(answer, probability=answer.values), answer.warnings)


def quantile(model: Model, query: schemas.QuantileQuery, context: Context) -> Answered:
    count = len(query.probabilities) if isinstance(query.probabilities, list) else 0
    context.settings.require(
        "max_points", 20 * count, "The number of probabilities, times 20 for the search,"
    )
    answer = model.quantile(query.column, query.probabilities, given=query.given)
    return Answered(_estimate(answer, values=answer.values), answer.warnings)


def probability(model: Model, query: schemas.ProbabilityQuery, _context: Context) -> Answered:
    answer = model.probability(query.box, given=query.given)
    fields = _estimate(
        answer, probability=answer.values[0], standard_error=answer.standard_error[0]
    )
    return Answered(fields, answer.warnings)


def outliers(model: Model, query: schemas.PointsQuery, _context: Context) -> Answered:
    shares = model.outliers(_points(query, model.columns))
    return Answered({"tail_probability": shares}, (), shares, [("tail_probability", shares)])


def classify(model: Model, query: schemas.PointsQuery, _context: Context) -> Answered:
    found = model.classify(_points(query, model.columns))
    fields = {
        "classes": found.classes,
        "probabilities": found.probabilities,
        "labels": found.labels,
    }
    table = [("label", found.labels), *zip(found.classes, found.probabilities.T, strict=True)]
    return Answered(fields, found.warnings, found.probabilities, table)


def score(model: Model, query: schemas.ScoreQuery, context: Context) -> Answered:
    found = model.score(context.store.datasets.table(query.dataset_id, list(model.columns)))
    fields = {
        "log_likelihood": finite(found.log_likelihood),
        "standard_error": finite(found.standard_error),
    }
    return Answered(fields | {"rows": found.rows}, found.warnings)
