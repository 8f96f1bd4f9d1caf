"""Turns a job's request into a model and a result."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import densiflow
from densiflow import Model, Table
from densiflow.hosting import LongTable, Progress, rows_to_hold, streams, with_columns
from densiflow_store.models import finite
from densiflow_store.requests import ClusterRequest, CompareRequest, FittingRequest
from densiflow_store.store import Store


def _table(request: FittingRequest, store: Store) -> Table | LongTable:
    """A long table is never in memory: the fit reads it one row group at a time."""
    names = request.columns_read

    def batches() -> Iterator[Table]:
        with store.datasets.open(request.dataset_id) as stored:
            for group in range(len(stored.group_sizes)):
                yield with_columns(stored.read(names, group), stored.columns)

    with store.datasets.open(request.dataset_id) as stored:
        count, width = sum(stored.group_sizes), len(request.columns or stored.columns)
        held = rows_to_hold(count, width, typed=request.arguments.get("types") is not None)
        if held < count and streams(request.candidates, request.category):
            return LongTable(count, width, batches)
        # With the columns that were not read, so that queries may carry them.
        return with_columns(stored.read(names), stored.columns)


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
