"""Turns a job's request into a model and a result."""

import warnings
from dataclasses import asdict
from typing import Any

import densiflow
from densiflow import Model, Table
from densiflow.hosting import Progress, rows_to_hold, sampled, samples_long_tables, with_columns
from densiflow_store.models import finite
from densiflow_store.requests import ClusterRequest, CompareRequest, FittingRequest
from densiflow_store.store import Store


def _table(request: FittingRequest, store: Store) -> Table:
    """Of a long table, only the sample that the fit would take of it is ever in memory."""
    with store.datasets.open(request.dataset_id) as stored:
        names, sizes = request.columns_read, stored.group_sizes
        most = rows_to_hold(len(request.columns or stored.columns))
        if sum(sizes) > most and samples_long_tables(request.candidates, request.category):
            table: Table = sampled(
                sizes, lambda group: stored.read(names, group), most, request.seed
            )
        else:
            table = stored.read(names)
        return with_columns(table, stored.columns)  # so that queries may carry those not read


def perform(
    request: FittingRequest, store: Store, progress: Progress
) -> tuple[Model, dict[str, Any]]:
    progress(0, "reading the dataset")
    table = _table(request, store)
    warnings.simplefilter("ignore", densiflow.DataWarning)  # the model lists them
    shared: dict[str, Any] = request.arguments | {
        "time_budget_seconds": request.time_budget_seconds,
        "progress": progress,
    }
    result: dict[str, Any] = {}
    if isinstance(request, CompareRequest):
        comparison = densiflow.compare(table, [m.model_dump() for m in request.methods], **shared)
        model = comparison.model
        result["ranking"] = [
            {name: finite(v) if isinstance(v, float) else v for name, v in asdict(ranked).items()}
            for ranked in comparison.ranking
        ]
    elif isinstance(request, ClusterRequest):
        model = densiflow.cluster(table, **request.clustering.model_dump(), **shared)
        result |= model.details
    else:
        model = densiflow.fit(table, request.method.model_dump(), by=request.by, **shared)
    score = model.held_out
    return model, result | {
        "held_out_log_likelihood": finite(score.log_likelihood),
        "standard_error": finite(score.standard_error),
    }
