"""A fit of any kind, from its options, as a host runs it."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from densiflow._data.randomness import Purpose
from densiflow._diagnostics.density_evidence import density_report
from densiflow._fitting.cluster import find_clusters
from densiflow._fitting.compare import rank
from densiflow._fitting.fit import fit_prepared
from densiflow._fitting.options import ClusterOptions, CompareOptions, DataOptions, FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._methods import METHODS, parse_method
from densiflow._model.model import Model, parts_of
from densiflow._pace import Pace, Progress

_RESCORED_ROWS = 20_000  # enough to measure their optimism to about 0.01 nats


def _for_json(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in fields.items()
    }


def perform(table: Any, options: DataOptions, progress: Progress) -> tuple[Model, dict[str, Any]]:
    """The model, and the job's result."""
    pace = Pace(progress, options.time_budget_seconds)
    schema, data = prepare(table, options, pace)
    result: dict[str, Any] = {}
    if isinstance(options, CompareOptions):
        comparison = rank(schema, data, options.methods, pace)
        model = comparison.model
        result["ranking"] = [_for_json(asdict(ranked)) for ranked in comparison.ranking]
    elif isinstance(options, ClusterOptions):
        model = find_clusters(schema, data, options.clustering, pace)
        result |= model.details
    else:
        assert isinstance(options, FitOptions)
        model = fit_prepared(schema, data, options, pace)
    score = model.held_out
    scores = {
        "held_out_log_likelihood": score.log_likelihood,
        "standard_error": score.standard_error,
    }
    return model, result | _for_json(scores)


def _options_of(model: Model, weights: str | None) -> DataOptions:
    """Those that choose about the same rows of its table again."""
    method = parse_method(model.method if model.method in METHODS else "auto")
    chosen = {"columns": list(model.columns), "bounds": model.bounds, "seed": model.seed}
    return FitOptions.unchecked(method=method, weights=weights, missing="drop", **chosen)


def report_from_table(model: Model, table: Any, weights: str | None) -> dict[str, Any]:
    """For a model that was stored without a report, from the table that it was fitted to.

    The model has seen these rows, so their scores are lowered until their mean is its held-out one.
    """
    parts = parts_of(model)
    density, data = parts.stored["density"], prepare(table, _options_of(model, weights))[1]
    chosen = data.rng(Purpose.RESCORED_ROWS).permutation(len(data.recorded))[:_RESCORED_ROWS]
    data = data.where(chosen)
    seen = density.log_density(data.recorded)
    is_inside = np.isfinite(seen)
    optimism = (
        np.average(seen[is_inside], weights=data.relative_weights[is_inside])
        - model.held_out.log_likelihood
    )
    scores = density.log_density(data.dequantised) - (
        max(optimism, 0) if np.isfinite(optimism) else 0
    )
    return density_report(density, parts.schema, data, scores)
