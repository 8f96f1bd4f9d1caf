"""From a table to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from densiflow._densities import Blend, Density, Warped
from densiflow._errors import DataError, Notice, OptionError, counted, quoted
from densiflow._methods import parse_method
from densiflow._methods.base import Fitted, Method
from densiflow._models.model import Model
from densiflow._models.summary import Summary
from densiflow._numerics.threads import single_threaded_blas
from densiflow._pace import Pace, Progress
from densiflow._queries.answers import mean_and_error
from densiflow._queries.tail import TailTable
from densiflow._reading import as_table
from densiflow._rows import screening
from densiflow._rows.rows import Rows, effective_rows, least_rows
from densiflow._rows.settling import BoundsByName, settle
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices

MethodLike = str | Mapping[str, Any] | Method

_MOST_CLASSES = 1000


def _with_usable_classes(data: Rows, column: str, found: list[str]) -> tuple[Rows, list[str]]:
    by, notices, least = quoted([column]), list(data.notices), least_rows(data.dimension)
    if len(found) > _MOST_CLASSES:
        raise DataError(f"Column {by} has {len(found):,} categories; `by` takes {_MOST_CLASSES:,}.")
    labels, small = np.full(len(data.spread), -1), []
    classes: list[str] = []
    for k, name in enumerate(found):
        own = np.flatnonzero(data.labels == k)
        if len(own) < least or effective_rows(data.shares[own]) < least / 2:
            small.append(f"{quoted([name])} ({counted(len(own), 'row')})")
            continue
        if flat := [
            n
            for n, column in zip(data.names, data.spread[own].T, strict=True)
            if not np.ptp(column)
        ]:
            raise DataError(
                f"Column {quoted(flat)} is constant in category {quoted([name])}. Leave it out."
            )
        if (wild := screening.wild_rows(data.recorded[own])).any():
            message = (
                f"Left out {counted(int(wild.sum()), 'row')} far from all others of "
                f"{quoted([name])}."
            )
            notices.append(Notice("wild-rows", message))
        labels[own[~wild]] = len(classes)
        classes.append(name)
    shortage = f"A category needs at least {least} rows; too few in {', '.join(small[:8])}."
    if not classes:
        raise DataError(f"No category of {by} can be fitted. {shortage}")
    if small:
        notices.append(
            Notice("small-category", f"{shortage} They were left out, and are never predicted.")
        )
    return replace(data, labels=labels, notices=tuple(notices)).where(labels >= 0), classes


def pose(
    rows: Any,
    methods: Sequence[Method],
    *,
    names: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    weights: Any = None,
    bounds: BoundsByName | None = None,
    by: str | None = None,
    seed: int = 0,
) -> tuple[Schema, Rows]:
    """Raise whatever can be known to be wrong before fitting."""
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise OptionError(f"`seed` must be a whole number from 0 to 2^63 - 1, not {seed!r}.")
    with single_threaded_blas():
        data, classes = settle(
            as_table(rows, names),
            columns=[columns] if isinstance(columns, str) else columns,
            weights=weights,
            bounds=bounds or {},
            by=by,
            seed=int(seed),
            thin_data=all(method.takes_thin_data for method in methods),
        )
    for method in methods:
        method.check(data.names)
    if by is not None:
        data, classes = _with_usable_classes(data, by, classes)
    return Schema.untyped(data.names, by, classes), data


def in_user_units(data: Rows, fitted: Fitted) -> Fitted:
    log_det = data.chain.forward(data.spread)[1]
    return replace(
        fitted, density=Warped(data.chain, fitted.density), held_out=fitted.held_out + log_det
    )


def _fit_classes(schema: Schema, data: Rows, method: Method, pace: Pace) -> Fitted:
    count = len(schema.classes)
    priors = np.bincount(data.labels, data.shares) / data.shares.sum()
    held_out, notices, details = np.empty(len(data.spread)), [], []
    members: list[Density] = []
    for k, name in enumerate(schema.classes):
        own = method.prepared(data.where(data.labels == k))
        part = pace.part(k / count, (k + 1) / count, quoted([name]), time_share=1 / (count - k))
        fitted = in_user_units(own, method.fit(own, data.rng(2 + k), part))
        members.append(fitted.density)
        held_out[data.labels == k] = fitted.held_out + np.log(priors[k])
        notices += [Notice(n.code, f"In {quoted([name])}: {n.message}") for n in fitted.notices]
        details.append(
            {"name": name, "prior": priors[k], "rows": len(own.points), "details": fitted.details}
        )
    held_out[data.rng(1).permutation(len(held_out))[50_000:]] = np.nan
    points = data.recorded if fitted.recorded else data.spread
    for k, member in enumerate(members):  # no other class's density has seen these rows
        pace.report(1, "scoring")
        others = ~np.isnan(held_out) & (data.labels != k)
        terms = member.log_density(points[others]) + np.log(priors[k])
        held_out[others] = np.logaddexp(held_out[others], terms)
    return Fitted(
        Blend(priors, tuple(members)), held_out, {"classes": details}, notices, fitted.recorded
    )


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _at_recorded_values(data: Rows, fitted: Fitted) -> Array:
    """The held-out scores, moved from the spread rows to the rows as they were recorded.

    Later rows come as recorded, so this is what their scores and tail probabilities must match.
    """
    held_out, density = fitted.held_out, fitted.density
    if fitted.recorded or np.array_equal(data.spread, data.recorded):
        return held_out

    def shifts(rows: Indices) -> Array:
        with np.errstate(invalid="ignore"):
            found = density.log_density(data.recorded[rows]) - density.log_density(
                data.spread[rows]
            )
        return np.where(np.isfinite(found), found, 0.0)

    scored = data.rng(4).permutation(np.flatnonzero(~np.isnan(held_out)))[:50_000]
    probe = shifts(scored[:1000])
    if abs(probe.mean()) < 0.01:
        return held_out
    moved = np.full(len(held_out), np.nan)
    moved[scored] = held_out[scored] + np.r_[probe, shifts(scored[1000:])]
    return moved


def assemble(
    schema: Schema, data: Rows, options: dict[str, Any], fitted: Fitted, notices: list[Notice]
) -> Model:
    """The model of a density in the user's units."""
    held_out = _at_recorded_values(data, fitted)
    scored = ~np.isnan(held_out)
    values, weights = held_out[scored], data.shares[scored]
    if schema.by is not None:  # classes may be scored on different shares of their rows
        totals = np.bincount(data.labels, data.shares)
        weights = (
            weights
            * (totals / np.maximum(np.bincount(data.labels[scored], weights, len(totals)), 1e-300))[
                data.labels[scored]
            ]
        )
    mean, error = mean_and_error(values, weights, data.groups[scored])
    ranges = np.array([data.recorded.min(axis=0), data.recorded.max(axis=0)])
    central = np.quantile(data.spread[:: len(data.spread) // 100_000 + 1], [0.005, 0.995], axis=0)
    summary = Summary(
        columns=data.names,
        method=options["name"],
        options={name: value for name, value in options.items() if name != "name"},
        seed=data.seed,
        rows=len(data.spread),
        bounds={
            name: (_finite(low), _finite(high))
            for name, (low, high) in zip(data.names, data.limits, strict=True)
            if np.isfinite([low, high]).any()
        },
        ranges=ranges.T.tolist(),
        central_ranges=np.where(central[0] < central[1], central, ranges).T.tolist(),
        held_out=(_finite(mean), _finite(error), len(values)),
        by=schema.by,
        classes=tuple(schema.classes),
        details=fitted.details,
        warnings=(*data.notices, *fitted.notices, *notices),
    )
    return Model(fitted.density, TailTable.of(values, weights), summary)


def solve(schema: Schema, data: Rows, method: Method, pace: Pace) -> Model:
    with single_threaded_blas():
        if schema.by is None:
            prepared = method.prepared(data)
            fitted = in_user_units(prepared, method.fit(prepared, data.rng(2), pace))
        else:
            fitted = _fit_classes(schema, data, method, pace)
    return assemble(schema, data, method.model_dump(), fitted, pace.notices())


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

    >>> rows = np.random.default_rng(0).normal(size=5000)
    >>> model = fit(rows)
    >>> round(float(model.log_density([0.0])[0]), 1)  # -log(2 pi) / 2
    -0.9
    """
    pace, chosen = Pace(progress, time_budget_seconds), parse_method(method)
    schema, data = pose(
        rows,
        [chosen],
        names=names,
        columns=columns,
        weights=weights,
        bounds=bounds,
        by=by,
        seed=seed,
    )
    return solve(schema, data, chosen, pace)
