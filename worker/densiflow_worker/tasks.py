"""Turns a job's request into a model and a result."""

from dataclasses import asdict
from typing import Any

from densiflow import Model
from densiflow._fitting.cluster import find_clusters
from densiflow._fitting.compare import rank
from densiflow._fitting.fit import solve
from densiflow._methods.base import Pace, Progress
from densiflow_store.datasets import as_arrays
from densiflow_store.models import finite
from densiflow_store.requests import ClusterRequest, CompareRequest, JobRequest
from densiflow_store.store import Store


def perform(request: JobRequest, store: Store, progress: Progress) -> tuple[Model, dict[str, Any]]:
    pace = Pace(progress, request.time_budget_seconds)
    pace.report(0, "reading the dataset")
    problem = request.pose(
        as_arrays(store.datasets.table(request.dataset_id, request.columns_read))
    )
    result: dict[str, Any] = {}
    if isinstance(request, CompareRequest):
        comparison = rank(problem, request.methods, pace)
        model = comparison.model
        result["ranking"] = [
            {name: finite(v) if isinstance(v, float) else v for name, v in asdict(ranked).items()}
            for ranked in comparison.ranking
        ]
    elif isinstance(request, ClusterRequest):
        model = find_clusters(problem, request.clustering, pace)
        result |= model.details
    else:
        model = solve(problem, request.method, pace)
    score = model.held_out
    return model, result | {
        "held_out_log_likelihood": finite(score.log_likelihood),
        "standard_error": finite(score.standard_error),
    }
