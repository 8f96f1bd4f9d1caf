"""From typed rows to a model of the whole table."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from densiflow._answers import mean_and_error
from densiflow._autoregressive import joint
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._autoregressive.smooth import Smooth, is_smooth
from densiflow._autoregressive.trainer import StreamedBatches, Trainer, fold_count
from densiflow._conditionals.columns import Conditionals
from densiflow._data.folds import HashedFolds
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._diagnostics import report
from densiflow._diagnostics.conditional_scorer import OutlierCalibration
from densiflow._errors import DataError
from densiflow._marginals.fitting import fit_encoders
from densiflow._methods.auto import Auto
from densiflow._methods.base import Fitted
from densiflow._model.model import Model
from densiflow._model.parts import TypedParts, assembled
from densiflow._model.summary import summarise
from densiflow._pace import Pace
from densiflow._rules import RULES
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices

FitSmooth = Callable[[dict[str, Array], Array, Pace], tuple[Rows, Fitted]]
"""Fits an untyped density to some columns with weights; its scores are at the recorded values."""

_SCORED_ROWS = 20_000
_SMOOTH_CELLS = 25_000  # on more, the networks do as well alone
_WORTH_BLENDING = 0.01  # nats a row


def _smooth_part(
    model: Conditionals, data: Rows, folds: Indices, fit_smooth: FitSmooth, pace: Pace
) -> tuple[Smooth, Array] | None:
    """A density of the smooth columns that no rule ties, and its held-out scores, if blending it
    in pays for their having to lead the order."""
    values, weights = data.recorded, data.relative_weights / data.relative_weights.sum()
    ruled = {j for rule in model.rules for j in rule.indices}
    sparse = np.isnan(values).mean(axis=0) < 0.02
    block = [
        j
        for j, encoder in enumerate(model.encoders)
        if is_smooth(encoder) and sparse[j] and j not in ruled
    ]
    if len(block) < 2 or len(values) * len(block) > _SMOOTH_CELLS or pace.out_of_time():
        return None
    complete = np.flatnonzero(~np.isnan(values[:, block]).any(axis=1))
    try:
        used, fitted = fit_smooth(
            {data.names[j]: values[complete, j] for j in block}, weights[complete], pace
        )
    except DataError:  # they are all but dependent, which the networks can bear
        return None
    smooth, own = (
        Smooth(np.array(block), fitted.density, np.array([0.5])),
        np.full(len(values), np.nan),
    )
    own[complete] = -1e6
    own[complete[used.positions]] = fitted.held_out
    own[complete] += smooth.log_scales(model, values[complete][:, block])
    led = [*(j for j in model.order if j in block), *(j for j in model.order if j not in block)]
    free, terms = (joint.ordered_terms(model, values, order, folds) for order in (model.order, led))
    smooth = smooth.weighted(own, terms[:, block].sum(axis=1), weights)
    gain = weights @ (smooth.totals(own, terms) - free.sum(axis=1))
    return (smooth, own) if gain > _WORTH_BLENDING else None


def _laws(
    schema: Schema,
    data: Rows,
    folds: Indices,
    more: StreamedBatches | None,
    method: Auto,
    fit_smooth: FitSmooth,
    pace: Pace,
) -> tuple[Conditionals, Smooth | None, Array]:
    values, count = data.recorded, int(folds.max()) + 1
    pace.report(0, "looking for rules")
    encoders = fit_encoders(values, data.relative_weights, schema.supports, data.limits)
    rules = tuple(rule for kind in RULES for rule in kind.find(values, encoders, schema))
    trainer = Trainer.of(
        encoders,
        values,
        data.relative_weights,
        folds,
        count,
        method.work,
        data.rng(Purpose.TRAINING),
        more,
    )
    targets: Sequence[int] = [schema.modelled.index(name) for name in method.target or ()]
    rest = 0.4 if targets else 1.0
    masked = trainer.masked(
        range(len(encoders)), 0.5 * rest, pace.part(0.02, 0.5 * rest, time_share=0.5 * rest)
    )
    focused = trainer.focused(
        targets, 1 - rest, pace.part(0.5 * rest, 1 - 0.5 * rest, time_share=0.75)
    )
    pace = pace.part(1 - 0.5 * rest, 1)
    order = trainer.order(masked, rules, pace.part(0, 0.1, time_share=0.3))
    model = Conditionals(encoders, rules, tuple(masked), tuple(masked[j] for j in order))
    smooth, own = _smooth_part(
        model, data, folds, fit_smooth, pace.part(0.1, 0.2, time_share=0.5)
    ) or (None, np.empty(0))
    if smooth:
        leading = smooth.indices
        order = sorted(order, key=lambda j: j not in leading)
    chained = trainer.chained(masked, order, 0.5 * rest, pace.part(0.2, 1))
    for network in focused:
        masked[network.target] = network
    model = Conditionals(encoders, rules, tuple(masked), tuple(chained))
    terms = joint.chain_terms(model, values[:_SCORED_ROWS], folds)
    if smooth is None:
        return model, None, terms.sum(axis=1)
    smooth = smooth.weighted(
        own,
        terms[:, smooth.indices].sum(axis=1),
        data.relative_weights / data.relative_weights.sum(),
    )
    return model, smooth, smooth.totals(own, terms)


def solve_typed(
    schema: Schema, data: Rows, method: Auto, fit_smooth: FitSmooth, pace: Pace
) -> Model:
    rng, count = data.rng(Purpose.FOLDS), fold_count(len(data.recorded))
    hashed = HashedFolds.chosen(data.recorded, data.positions, count, rng)
    folds = hashed.of(data.recorded, data.positions)
    order = rng.permutation(len(folds))
    data, folds = data.where(order), folds[order]

    def later(k: int) -> tuple[Array, Array, Indices]:
        assert data.stream
        values, shares, positions = data.stream[k]
        return values, shares, hashed.of(values, positions)

    more = StreamedBatches.of(data.stream, later) if data.stream else None
    model, smooth, held_out = _laws(
        schema, data, folds, more, method, fit_smooth, pace.part(0, 0.95)
    )
    values, weights = data.recorded, data.relative_weights
    pace.report(0.95, "checking the model")
    blanks = np.array([weights @ np.isnan(column) for column in values.T]) / weights.sum()
    yardstick = OutlierCalibration.fitted(model, values, weights, folds, rng)
    whole = JointLaw(model, smooth, blanks)
    some = slice(report.ROWS)
    found = report.report_on(
        whole, schema, values[some], weights[some], folds[some], held_out[some], rng
    )
    details = {
        "folds": count,
        "order": [schema.modelled[j] for j in model.order],
        "smooth_columns": [schema.modelled[j] for j in smooth.indices] if smooth else [],
        "smooth_weight": float(smooth.weight[0]) if smooth else 0.0,
    }
    score = (
        *mean_and_error(held_out, weights[: len(held_out)], np.arange(len(held_out))),
        len(held_out),
    )
    data = replace(data, notices=(*data.notices, *pace.notices()))
    summary = summarise(
        schema,
        data,
        method.model_dump(),
        score,
        details,
        found,
    )
    stored = TypedParts(model, smooth, yardstick, blanks, hashed.salt, hashed.by_content)
    return Model(assembled(summary, {"density": stored}))
