"""From a table to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from densiflow._answers import mean_and_error
from densiflow._conditionals.columns import Conditionals
from densiflow._continuous.densities import Blend, Density, Warped
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._data.validation import BoundsByName
from densiflow._diagnostics.density_scorer import UnseenScores
from densiflow._diagnostics.tail import TailTable
from densiflow._errors import Notice, quoted
from densiflow._fitting.networks import target_laws
from densiflow._fitting.preparing import prepare, warn_of_what_is_left_out
from densiflow._fitting.typed import solve_typed
from densiflow._methods import parse_method
from densiflow._methods.auto import Auto
from densiflow._methods.base import Fitted, Method
from densiflow._methods.standard_rows import StandardRows
from densiflow._model.model import Model
from densiflow._model.parts import assembled
from densiflow._model.summary import summarise
from densiflow._numerics.threads import single_threaded_blas
from densiflow._pace import Pace, Progress
from densiflow._schema.schema import Schema, Types
from densiflow._types import Array, Indices


def in_user_units(data: StandardRows, fitted: Fitted) -> Fitted:
    log_det = data.chain.forward(data.dequantised)[1]
    return replace(
        fitted, density=Warped(data.chain, fitted.density), held_out=fitted.held_out + log_det
    )


def _fit_classes(schema: Schema, data: Rows, method: Method, pace: Pace) -> Fitted:
    count = len(schema.classes)
    priors = np.bincount(data.labels, data.relative_weights) / data.relative_weights.sum()
    held_out, notices, details = np.empty(len(data.dequantised)), [], []
    members: list[Density] = []
    for k, name in enumerate(schema.classes):
        own = method.prepared(data.where(data.labels == k))
        part = pace.part(k / count, (k + 1) / count, quoted([name]), time_share=1 / (count - k))
        fitted = in_user_units(own, method.fit(own, data.rng(Purpose.TRAINING, k), part))
        members.append(fitted.density)
        held_out[data.labels == k] = fitted.held_out + np.log(priors[k])
        notices += [Notice(n.code, f"In {quoted([name])}: {n.message}") for n in fitted.notices]
        details.append(
            {"name": name, "prior": priors[k], "rows": len(own.points), "details": fitted.details}
        )
    held_out[data.rng(Purpose.FOLDS).permutation(len(held_out))[50_000:]] = np.nan
    points = data.recorded if fitted.recorded else data.dequantised
    for k, member in enumerate(members):  # no other class's density has seen these rows
        pace.report(1, "scoring")
        others = ~np.isnan(held_out) & (data.labels != k)
        terms = member.log_density(points[others]) + np.log(priors[k])
        held_out[others] = np.logaddexp(held_out[others], terms)
    return Fitted(
        Blend(priors, tuple(members)), held_out, {"classes": details}, notices, fitted.recorded
    )


def _at_recorded_values(data: Rows, fitted: Fitted) -> Array:
    """The held-out scores, moved from the spread rows to the rows as they were recorded.

    Later rows come as recorded, so this is what their scores and tail probabilities must match.
    """
    held_out, density = fitted.held_out, fitted.density
    if fitted.recorded or np.array_equal(data.dequantised, data.recorded):
        return held_out

    def shifts(rows: Indices) -> Array:
        with np.errstate(invalid="ignore"):
            found = density.log_density(data.recorded[rows]) - density.log_density(
                data.dequantised[rows]
            )
        return np.where(np.isfinite(found), found, 0.0)

    scored = data.rng(Purpose.RESCORED_ROWS).permutation(np.flatnonzero(~np.isnan(held_out)))[
        :50_000
    ]
    probe = shifts(scored[:1000])
    if abs(probe.mean()) < 0.01:
        return held_out
    moved = np.full(len(held_out), np.nan)
    moved[scored] = held_out[scored] + np.r_[probe, shifts(scored[1000:])]
    return moved


def assemble(
    schema: Schema,
    data: Rows,
    options: dict[str, Any],
    fitted: Fitted,
    notices: list[Notice],
    targets: Conditionals | None = None,
) -> Model:
    """The model of a density in the user's units."""
    held_out = _at_recorded_values(data, fitted)
    scored = ~np.isnan(held_out)
    values, weights = held_out[scored], data.relative_weights[scored]
    if schema.by is not None:  # classes may be scored on different shares of their rows
        totals = np.bincount(data.labels, data.relative_weights)
        weights = (
            weights
            * (totals / np.maximum(np.bincount(data.labels[scored], weights, len(totals)), 1e-300))[
                data.labels[scored]
            ]
        )
    mean, error = mean_and_error(values, weights, data.groups[scored])
    data = replace(data, notices=(*data.notices, *fitted.notices, *notices))
    summary = summarise(schema, data, options, (mean, error, len(values)), fitted.details)
    unseen = UnseenScores.of(data.recorded[scored], values)
    tail = TailTable.of(values, weights)
    stored = {"density": fitted.density, "tail": tail, "unseen": unseen, "targets": targets}
    return Model(assembled(summary, stored))


def _fit_density(data: Rows, method: Method, pace: Pace) -> Fitted:
    prepared = method.prepared(data)
    return in_user_units(prepared, method.fit(prepared, data.rng(Purpose.TRAINING), pace))


def solve(schema: Schema, data: Rows, method: Method, pace: Pace) -> Model:
    def fit_smooth(columns: dict[str, Array], weights: Array, pace: Pace) -> tuple[Rows, Fitted]:
        own = method.model_copy(update={"target": None})
        rows = prepare(columns, [own], columns=list(columns), weights=weights, seed=data.seed)[1]
        fitted = _fit_density(rows, own, pace)
        return rows, replace(fitted, held_out=_at_recorded_values(rows, fitted))

    with single_threaded_blas():
        targets, rest = None, pace
        if isinstance(method, Auto) and schema.typed:
            return solve_typed(schema, data, method, fit_smooth, pace)
        if isinstance(method, Auto) and method.target:
            targets = target_laws(
                data, method.target, method.work, pace.part(0, 0.6, time_share=0.6)
            )
            rest = pace.part(0.6, 1)
        fitted = (
            _fit_density(data, method, rest)
            if schema.by is None
            else _fit_classes(schema, data, method, rest)
        )
    warn_of_what_is_left_out(fitted.notices)
    return assemble(schema, data, method.model_dump(), fitted, pace.notices(), targets)


def fit(
    rows: Any,
    method: str | Mapping[str, Any] = "auto",
    *,
    names: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    weights: Any = None,
    bounds: BoundsByName | None = None,
    by: str | None = None,
    seed: int = 0,
    time_budget_seconds: float | None = None,
    progress: Progress | None = None,
    types: Types | None = None,
    missing: Literal["use", "drop"] | None = None,
) -> Model:
    """Fit a density. The same rows, options and seed give the same model.

    Args:
        rows: An array with one row for each observation, a flat list, a dictionary of columns, a
            data frame, a `Table`, or a file's path or bytes.
        method: A name, or a dictionary of `"name"` and options.
        names: Names for an array's columns, which are otherwise x0, x1, ...
        columns: The columns to fit; by default every usable numeric one.
        weights: One number for each row, or a column's name. Only their ratios matter.
        bounds: `[low, high]` for some columns, with None for an open side.
        by: A column of categories, each of which gets its own density and prior.
        seed: Fixes the folds and every other random choice.
        time_budget_seconds: After this long, stop searching and return the best model so far.
        progress: Called with the fraction done and the stage; it stops the fit by raising.
        types: "auto" for a typed model of every column; or the types of some, with the rest
            inferred. With None, the model is a density of the numeric columns.
        missing: Whether rows that have blanks are used, as `auto` does by default, or dropped.

    >>> rows = np.random.default_rng(0).normal(size=5000)
    >>> model = fit(rows)
    >>> round(float(model.log_density([0.0])[0]), 1)  # -log(2 pi) / 2
    -0.9
    """
    pace, chosen = Pace(progress, time_budget_seconds), parse_method(method)
    schema, data = prepare(
        rows,
        [chosen],
        names=names,
        columns=columns,
        weights=weights,
        bounds=bounds,
        by=by,
        seed=seed,
        types=types,
        missing=missing,
        pace=pace,
    )
    return solve(schema, data, chosen, pace)
