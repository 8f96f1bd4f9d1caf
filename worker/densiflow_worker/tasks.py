"""Turns a job's request into a model and a result."""

import warnings
from dataclasses import asdict
from typing import Any

import densiflow
from densiflow import Model
from densiflow.hosting import Progress, with_columns
from densiflow_store.models import finite
from densiflow_store.requests import ClusterRequest, CompareRequest, FittingRequest
from densiflow_store.store import Store


def perform(
    request: FittingRequest, store: Store, progress: Progress
) -> tuple[Model, dict[str, Any]]:
    progress(0, "reading the dataset")
    table = store.datasets.table(request.dataset_id, request.columns_read)
    names = [column.name for column in store.datasets.catalog.get(request.dataset_id).columns]
    table = with_columns(table, names)  # so that queries may carry those that were not read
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
