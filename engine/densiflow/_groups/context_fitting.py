"""Trains the networks that read a row's mates."""

from dataclasses import replace

import numpy as np

from densiflow._autoregressive import joint
from densiflow._data.membership import Runs
from densiflow._groups.context import BOTH, Company, Context, ContextLayout, Sides
from densiflow._groups.grouped_rows import GroupedRows
from densiflow._groups.history import worth_recalling
from densiflow._pace import Pace
from densiflow._types import Array, Indices

_ONLY_EARLIER, _ONLY_LATER = 0.35, 0.15  # of the rows that the networks learn from
_SHARE = 0.5  # of an ordinary fit's work
_TRIED_ROWS, _LINE_SHARES, _MEDIAN = 5000, np.linspace(0, 1, 11), np.array([0.5])


def _inputs(data: GroupedRows, layout: ContextLayout, j: int) -> Indices:
    """The gaps and the phases would give the time away."""
    unread = [j, *layout.shared[layout.constants != j]]
    unread += [data.time] if data.is_series else []
    unread += [*layout.gaps, *layout.phases] if j == data.time else []
    return np.setdiff1d(np.arange(layout.extras.width), unread)


def _line_shares(layout: ContextLayout, rows: Array, folds: Indices) -> Array:
    """Those that fill held-out cells best, by their absolute and their squared errors."""
    shares, (earlier, later) = np.zeros(layout.table.dimension), rows[:, layout.gaps].T
    for j, previous, following in zip(layout.near, layout.previous, layout.following, strict=True):
        if j == layout.time or not layout.table.packed.is_number[j]:
            continue
        steps = rows[:, following] - rows[:, previous]
        line = rows[:, previous] + steps * earlier / np.maximum(earlier + later, 1e-300)
        if not (is_tried := ~np.isnan(line + rows[:, j])).any():
            continue
        found = joint.predict(layout.conditionals, j, rows[is_tried], _MEDIAN, folds[is_tried])
        assert found.quantiles is not None
        fills = found.quantiles + _LINE_SHARES * (line[is_tried, None] - found.quantiles)
        errors = np.abs(fills - rows[is_tried, j, None])
        shares[j] = _LINE_SHARES[(errors.mean(axis=0) * np.linalg.norm(errors, axis=0)).argmin()]
    return shares


def fit_context(data: GroupedRows, rng: np.random.Generator, pace: Pace) -> Context:
    order = data.membership.sequence(0)
    starts = Runs.of(data.membership.units[0, order]).starts
    varying = np.flatnonzero(data.levels > 0)
    recalled = worth_recalling(data.table.encoders, data.values[order], varying, starts)
    context = Context(recalled.astype(float), data.periods)
    layout = ContextLayout(context, data.table, data.schema)
    company = Company(layout, data.values, data.membership)

    at = np.flatnonzero(company.has_mates(np.arange(len(order)), BOTH))
    at = at[data.some_of(len(at), layout.extras.width, rng)]
    chances = rng.random(len(at))
    sides = Sides(earlier=chances >= _ONLY_LATER, later=chances < 1 - _ONLY_EARLIER)
    rows, whole = company.rows(at, sides), company.rows(at, BOTH)
    context = replace(context, encoders=layout.extras.fitted_encoders(rows, data.weights[at]))
    encoders = layout.extras.all_encoders(data.table.encoders, context.encoders)
    trainer = data.trainer(encoders, rows, whole, at, rng)
    inputs = {j: _inputs(data, layout, j) for j in recalled.tolist()}
    context = replace(
        context, networks=tuple(trainer.reading(inputs, _SHARE, pace, is_masked=True))
    )
    if data.time < 0:
        return context
    layout, some = ContextLayout(context, data.table, data.schema), slice(_TRIED_ROWS)
    return replace(context, line_shares=_line_shares(layout, whole[some], data.folds[at[some]]))
