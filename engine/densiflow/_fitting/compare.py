"""Ranks methods by fitting each on the same folds."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._continuous.densities import Warped
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._data.validation import BoundsByName
from densiflow._errors import OptionError
from densiflow._fitting.fit import fit_prepared
from densiflow._fitting.options import DEFAULT_METHODS, CompareOptions, FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._methods import parse_method
from densiflow._methods.base import Method, held_out_masks
from densiflow._model.model import Model
from densiflow._numerics.means import mean_and_error
from densiflow._numerics.threads import single_threaded_blas
from densiflow._pace import Pace, Progress
from densiflow._schema.schema import Schema
from densiflow._types import Array

_SCORED_ROWS = 10_000  # once so many are held out, more folds only add cost
_RISK_DRAWS = 10_000  # for the integral of the squared density, to about 1%


@dataclass(frozen=True)
class Ranked:
    """One method's results on rows that it was not fitted to."""

    method: str
    options: dict[str, Any]
    held_out_log_likelihood: float
    standard_error: float
    difference: float
    """From the winner's log-likelihood."""
    difference_standard_error: float
    """Paired: from the two methods' differences on each row."""
    least_squares_risk: float | None
    """The integral of the squared density, less twice its held-out mean. Lower is better. None
    where the integral's estimate has a relative error above 10%."""
    fit_seconds: float
    """For one fold."""
    eval_seconds_per_point: float


@dataclass(frozen=True)
class Comparison:
    ranking: list[Ranked]
    model: Model
    """The winner, fitted on all rows."""


@dataclass(frozen=True)
class _Trial:
    method: Method
    held_out: Array
    risk: float | None
    fit_seconds: float
    eval_seconds: float


def _risk(draws: Array, held_out: Array, weights: Array) -> float | None:
    """The integral of p^2 is the mean of p over its own samples."""
    peak = max(draws.max(), held_out.max())
    squares = np.exp(draws - peak)
    if abs(peak) > 700 or squares.std() > 0.1 * squares.mean() * np.sqrt(len(squares)):
        return None
    return float(
        np.exp(peak) * (squares.mean() - 2 * np.average(np.exp(held_out - peak), weights=weights))
    )


def _try(rows: Rows, method: Method, pace: Pace) -> _Trial:
    data, rng = method.prepared(rows), rows.rng(Purpose.TRAINING)
    masks = list(held_out_masks(data, _SCORED_ROWS))
    held_out, draws, fitting, evaluating = np.full(len(data.points), np.nan), [], 0.0, 0.0
    for k, mask in enumerate(masks):
        part = pace.part(k / len(masks), (k + 1) / len(masks), time_share=1 / (len(masks) - k))
        start = time.perf_counter()
        density = Warped(data.chain, method.fit(data.where(~mask).refolded(rng), rng, part).density)
        fitting += time.perf_counter() - start
        held = np.sort(
            data.rng(Purpose.COMPARED_ROWS).permutation(np.flatnonzero(mask))[: 2 * _SCORED_ROWS]
        )
        draws.append(density.log_density(density.sample(_RISK_DRAWS // len(masks), rng)))
        start = time.perf_counter()
        held_out[held] = density.log_density(data.dequantised[held])
        evaluating += time.perf_counter() - start
    scored = ~np.isnan(held_out)
    risk = _risk(np.concatenate(draws), held_out[scored], data.weights[scored])
    return _Trial(method, held_out, risk, fitting / len(masks), evaluating / scored.sum())


def rank(schema: Schema, data: Rows, methods: Sequence[Method], pace: Pace) -> Comparison:
    count, trials = len(methods), []
    with single_threaded_blas():
        for k, method in enumerate(methods):
            span = 0.9 * k / count, 0.9 * (k + 1) / count
            part = pace.part(*span, method.model_dump()["name"], time_share=0.8 / (count - k))
            trials.append(_try(data, method, part))
    scored = ~np.isnan(trials[0].held_out)

    def score(values: Array) -> tuple[float, float]:
        return mean_and_error(values, data.relative_weights[scored], data.blocks[scored])

    trials.sort(key=lambda trial: -score(trial.held_out[scored])[0])
    ranking = []
    for trial in trials:
        options, values = trial.method.model_dump(), trial.held_out[scored]
        with np.errstate(invalid="ignore"):
            difference = score(values - trials[0].held_out[scored])
        costs = trial.fit_seconds, float(trial.eval_seconds)
        ranking.append(
            Ranked(options.pop("name"), options, *score(values), *difference, trial.risk, *costs)
        )
    return Comparison(
        ranking,
        fit_prepared(
            schema,
            data,
            FitOptions.unchecked(method=trials[0].method),
            pace.part(0.9, 1, "the winner"),
        ),
    )


def compare(
    rows: Any,
    methods: Sequence[str | Mapping[str, Any]] = DEFAULT_METHODS,
    *,
    names: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    weights: Any = None,
    bounds: BoundsByName | None = None,
    seed: int = 0,
    time_budget_seconds: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Fit each method on the same folds, rank them, and fit the winner. Arguments are `fit`'s."""
    pace, chosen = Pace(progress, time_budget_seconds), [parse_method(m) for m in methods]
    if not chosen:
        raise OptionError("`methods` must name at least one method.")
    options = CompareOptions.unchecked(
        methods=chosen, columns=columns, weights=weights, bounds=bounds, seed=seed
    )
    return rank(*prepare(rows, options, pace, names), chosen, pace)
