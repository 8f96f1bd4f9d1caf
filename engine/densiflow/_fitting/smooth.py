"""Fits a density of a typed table's smooth numbers, to be blended with the networks' law of
them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.smooth import Smooth, is_smooth
from densiflow._conditionals.columns import Conditionals
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._errors import DataError
from densiflow._fitting.options import FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._fitting.untyped import scores_as_recorded
from densiflow._methods.auto import Auto
from densiflow._pace import Pace
from densiflow._types import Array, Indices

_MOST_CELLS = 25_000  # on more, the networks do as well alone
_MOST_BLANK = 0.02  # of a column: the density learns only from whole rows
_TIED = 0.3  # nats a column. A few numbers among other columns must tell this much of each other
_WORTH_BLENDING = 0.01  # nats a row
_LEFT_OUT_SCORE = -1e6  # of a row so wild that the density's fit left it out


class ScoredSmooth(NamedTuple):
    smooth: Smooth
    held_out: Array  # in the units of the networks' law; NaN for a row with blanks


def _smooth_columns(conditionals: Conditionals, values: Array) -> list[int]:
    ruled = {j for rule in conditionals.rules for j in rule.indices}
    is_full = np.isnan(values).mean(axis=0) < _MOST_BLANK
    encoders = enumerate(conditionals.encoders)
    return [j for j, encoder in encoders if is_smooth(encoder) and is_full[j] and j not in ruled]


def fit_smooth(
    conditionals: Conditionals, data: Rows, folds: Indices, method: Auto, pace: Pace
) -> ScoredSmooth | None:
    """None unless blending it in pays for its columns' having to lead the order."""
    values, weights = data.recorded, data.relative_weights / data.relative_weights.sum()
    columns = _smooth_columns(conditionals, values)
    if len(columns) < 2 or len(values) * len(columns) > _MOST_CELLS or pace.out_of_time():
        return None
    leading_order = sorted(conditionals.order, key=lambda j: j not in columns)
    free_terms = joint.ordered_terms(conditionals, values, conditionals.order, folds)
    leading_terms = joint.ordered_terms(conditionals, values, leading_order, folds)
    tie = weights @ (leading_terms - joint.lone_terms(conditionals, values, folds))[:, columns].sum(
        axis=1
    )
    leading_cost = weights @ (free_terms - leading_terms).sum(axis=1)
    if 2 * len(columns) < conditionals.dimension and tie < max(leading_cost, _TIED * len(columns)):
        return None

    whole = np.flatnonzero(~np.isnan(values[:, columns]).any(axis=1))
    table = {data.names[j]: values[whole, j] for j in columns}
    method = method.model_copy(update={"target": None})
    options = FitOptions.unchecked(
        method=method, columns=list(table), weights=weights[whole], seed=data.seed
    )
    try:
        rows = prepare(table, options)[1]
        of_table = whole[rows.positions]
        grouping = data.grouping and data.grouping.take(of_table)
        positions = data.positions[of_table]
        rows = replace(rows, positions=positions, serial=data.serial, grouping=grouping)
        fitted = method.fit_in_user_units(rows, rows.rng(Purpose.TRAINING), pace)
    except DataError:  # they are all but dependent, which the networks can bear
        return None

    smooth = Smooth(np.array(columns), fitted.density, weight=np.array([0.5]))
    held_out = np.full(len(values), np.nan)
    held_out[whole] = _LEFT_OUT_SCORE
    held_out[of_table] = scores_as_recorded(rows, fitted)
    held_out[whole] += smooth.log_scales(conditionals, values[whole][:, columns])

    smooth = smooth.weighted(held_out, leading_terms[:, columns].sum(axis=1), weights)
    gain = weights @ (smooth.totals(held_out, leading_terms) - free_terms.sum(axis=1))
    return ScoredSmooth(smooth, held_out) if gain > _WORTH_BLENDING else None
