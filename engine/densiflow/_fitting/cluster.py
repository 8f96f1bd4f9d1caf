"""Clustering, as a model whose classes are the clusters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from pydantic import ValidationError

from densiflow._continuous.densities import Blend, Warped
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._data.validation import BoundsByName
from densiflow._errors import OptionError
from densiflow._fitting.options import ClusterOptions
from densiflow._fitting.preparing import prepare
from densiflow._fitting.untyped import assemble
from densiflow._methods.base import in_user_units
from densiflow._methods.clusters import Clustering
from densiflow._model.model import Model
from densiflow._numerics.threads import single_threaded_blas
from densiflow._pace import Pace, Progress
from densiflow._schema.category import Category
from densiflow._schema.schema import Schema


def find_clusters(schema: Schema, rows: Rows, method: Clustering, pace: Pace) -> Model:
    data, unused = method.prepared(rows), schema.unused
    with single_threaded_blas():
        fitted = method.fit(data, data.rng(Purpose.TRAINING), pace)
    assert isinstance(fitted.density, Blend)
    members = tuple(Warped(data.chain, member) for member in fitted.density.members)
    fitted = replace(in_user_units(data, fitted), density=Blend(fitted.density.weights, members))
    by = "cluster"
    while by in (*data.names, *unused):
        by += "_"
    schema = Schema.untyped(
        data.names, {by: Category(labels=tuple(map(str, range(len(members)))))}, unused
    )
    return assemble(schema, data, {"name": "cluster", **method.model_dump()}, fitted, pace)


def cluster(
    rows: Any,
    clusters: int | None = None,
    *,
    component: Literal["gaussian", "kde", "flow"] = "gaussian",
    scheme: Literal["weights", "random", "averaged"] = "weights",
    prevent_collapse: bool = True,
    iterations: int = 30,
    names: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    weights: Any = None,
    bounds: BoundsByName | None = None,
    seed: int = 0,
    time_budget_seconds: float | None = None,
    progress: Progress | None = None,
) -> Model:
    """Soft clustering by EM. The model's classes are "0", "1", ..., and its `by` is "cluster"."""
    pace = Pace(progress, time_budget_seconds)
    try:
        method = Clustering(
            clusters=clusters,
            component=component,
            scheme=scheme,
            prevent_collapse=prevent_collapse,
            iterations=iterations,
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise OptionError(f"`{first['loc'][0]}`: {first['msg']}.") from None
    options = ClusterOptions.unchecked(
        columns=columns, weights=weights, bounds=bounds, seed=seed, **method.model_dump()
    )
    return find_clusters(*prepare(rows, options, pace, names), method, pace)
