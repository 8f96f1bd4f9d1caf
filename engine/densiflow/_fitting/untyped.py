"""From rows of numbers to a model: train, calibrate on the held-out scores, and assemble."""

from dataclasses import replace
from typing import Any

import numpy as np

from densiflow._conditionals.columns import Conditionals
from densiflow._continuous.densities import Blend
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._diagnostics.density_evidence import density_report
from densiflow._diagnostics.density_scorer import UnseenScores
from densiflow._diagnostics.tail import TailTable
from densiflow._drift.reference import fit_reference
from densiflow._fitting.classes import fit_classes
from densiflow._fitting.networks import target_laws
from densiflow._fitting.preparing import warn_of_what_is_left_out
from densiflow._fitting.replicates import replicated
from densiflow._methods.auto import Auto
from densiflow._methods.base import Fitted, Method
from densiflow._model.model import Model
from densiflow._model.parts import assembled
from densiflow._model.summary import summarise
from densiflow._numerics.means import mean_and_error
from densiflow._pace import Pace
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask

_RESCORED_ROWS = 50_000  # the most; each costs two densities
_PROBE_ROWS = 1000  # on which it is seen whether that matters
_NOTICEABLE_SHIFT = 0.01  # nats a row; a smaller one is not worth evaluating the density twice
_TARGET_SHARE = 0.6  # of the work, if there is a target
_FIRST_FIT_SHARE = 0.5  # of the work, if there are replicates


def scores_as_recorded(data: Rows, fitted: Fitted) -> Array:
    """The held-out scores, moved from the dequantised rows to the rows as they were recorded.

    Later rows come as recorded, so this is what their scores and tail probabilities must match.
    """
    held_out, log_density = fitted.held_out, fitted.density.log_density
    if fitted.recorded or np.array_equal(data.dequantised, data.recorded):
        return held_out

    def shifts(rows: Indices) -> Array:
        with np.errstate(invalid="ignore"):
            shift = log_density(data.recorded[rows]) - log_density(data.dequantised[rows])
        return np.where(np.isfinite(shift), shift, 0.0)

    rng = data.rng(Purpose.RESCORED_ROWS)
    scored = rng.permutation(np.flatnonzero(~np.isnan(held_out)))[:_RESCORED_ROWS]
    probe = shifts(scored[:_PROBE_ROWS])
    if abs(probe.mean()) < _NOTICEABLE_SHIFT:
        return held_out
    moved = np.full(len(held_out), np.nan)
    moved[scored] = held_out[scored] + np.r_[probe, shifts(scored[_PROBE_ROWS:])]
    return moved


def _class_balanced_weights(data: Rows, is_scored: Mask) -> Array:
    """Classes may be scored on different shares of their rows."""
    labels, weights = data.labels[is_scored], data.relative_weights[is_scored]
    totals = np.bincount(data.labels, data.relative_weights)
    scored_totals = np.maximum(np.bincount(labels, weights, len(totals)), 1e-300)
    return np.asarray(weights * (totals / scored_totals)[labels])


def assemble(
    schema: Schema,
    data: Rows,
    options: dict[str, Any],
    fitted: Fitted,
    pace: Pace,
    targets: Conditionals | None = None,
    replicates: Blend | None = None,
) -> Model:
    """The model of a density in the user's units."""
    held_out = scores_as_recorded(data, fitted)
    is_scored = ~np.isnan(held_out)
    scores, weights = held_out[is_scored], data.relative_weights[is_scored]
    if schema.by is not None:
        weights = _class_balanced_weights(data, is_scored)
    mean, error = mean_and_error(scores, weights, data.blocks[is_scored])
    report = density_report(fitted.density, schema, data, fitted.held_out)
    data = data.noting(*fitted.notices, *pace.notices())
    summary = summarise(
        schema,
        data,
        options,
        (mean, error, len(scores)),
        fitted.details,
        report,
        fitted.tail_indices,
    )
    stored = {
        "density": fitted.density,
        "tail": TailTable.of(scores, weights),
        "unseen": UnseenScores.of(data.recorded[is_scored], scores),
        "targets": targets,
        "replicates": replicates,
        "drift": fit_reference(data, schema.supports, summary.ranges, None),
    }
    return Model(assembled(summary, stored))


def fit_untyped(
    schema: Schema, data: Rows, method: Method, pace: Pace, replicates: int | None
) -> Model:
    whole_pace, refits = pace, None
    if replicates:
        pace = pace.part(0, _FIRST_FIT_SHARE, time_share=_FIRST_FIT_SHARE)
    targets, density_pace = None, pace
    if isinstance(method, Auto) and method.target:
        target_pace = pace.part(0, _TARGET_SHARE, time_share=_TARGET_SHARE)
        targets = target_laws(data, method.target, method.work, _TARGET_SHARE, target_pace)
        density_pace = pace.part(_TARGET_SHARE, 1)
    if schema.by is None:
        fitted = method.fit_in_user_units(data, data.rng(Purpose.TRAINING), density_pace)
    else:
        fitted = fit_classes(schema.classes, data, method, density_pace)
    warn_of_what_is_left_out(fitted.notices)
    if replicates and fitted.refit:
        refits = replicated(fitted.refit, data, replicates, whole_pace.part(_FIRST_FIT_SHARE, 1))
        fitted = replace(fitted, details=fitted.details | {"replicates": len(refits.members)})
    return assemble(schema, data, method.model_dump(), fitted, pace, targets, refits)
