"""How much more likely a cell is as a mistake than as the truth.

A mistake is a value from another row, a slipped decimal point, or anything at all. The surprise of
a cell is log q(cell) - log p(cell | the rest of its row), where q is that law of mistakes. It is
also the logarithm of what the row's likelihood gains when that cell is taken to be wrong.
"""

import numpy as np
from scipy import special

from densiflow._conditionals.columns import Conditionals, Partial
from densiflow._conditionals.number_law import NumberLaw
from densiflow._marginals.encoders import LabelAxis, NumberAxis
from densiflow._types import Array, Indices, Mask

_WILD = 0.3  # the share of mistakes that could be anything
_SLIPPED = 0.25  # the odds of a point that slipped one place, in each direction
_SLIP_WINDOW = 0.03  # the slipped value's density is averaged over this share of it on each side
_OFF_STEP = 0.2  # the share of mistakes that are not at the column's precision
_LEAST_IMPACT = 1e-3
_ABSURD_SPREADS = 1e7  # from the column's centre


def _label_mistake(axis: LabelAxis, values: Array) -> Array:
    shares = np.append(axis.shares, 0)
    own = shares[np.fmin(values, len(shares) - 1).astype(int)]
    return np.asarray((1 - _WILD) * own + _WILD / len(shares))


def _number_mistake(axis: NumberAxis, values: Array, law: NumberLaw) -> Array:
    values = np.where(np.isnan(values), axis.usual[0], values)
    nearest, widths, low, high = axis.intervals(values)
    flip = np.where(low[0] > 0, -1, 1)
    usual = np.abs(special.ndtr(flip * high[0]) - special.ndtr(flip * low[0]))
    wild = np.abs(np.arctan2(high[2] - low[2], 1 + high[2] * low[2])) / np.pi  # a Cauchy law's mass
    chances = (1 - _WILD) * usual + _WILD * wild
    if not len(axis.cycles):
        reach = _SLIP_WINDOW * np.abs(values) + widths / 2 + 1e-300
        slipped = sum(law.between(k * (values - reach), k * (values + reach)) for k in (10, 0.1))
        chances += _SLIPPED * slipped * (values != 0) * widths / (2 * reach)
    chances *= np.where(axis.is_recordable(values, nearest), 1, max(_OFF_STEP / axis.lattice[4], 1))
    # A miss that is small beside the column's spread matters little, however sharp the law.
    misses = np.minimum(np.abs(values - law.centre()) / axis.shape[1], 1e6) ** 2
    return np.asarray(chances * (misses / (1 + misses) + _LEAST_IMPACT) + 1e-290)


def _absurdity(axis: NumberAxis, values: Array) -> Array:
    """The least surprise of a value so remote that both laws are lost in rounding there."""
    with np.errstate(over="ignore"):
        spreads = np.minimum(np.abs(values - axis.shape[0]) / axis.shape[1], 1e300)
    return np.where(spreads > _ABSURD_SPREADS, np.log1p(spreads), -np.inf)


def surprises(
    model: Conditionals, rows: Partial, folds: Indices, shown: Mask | None = None
) -> Array:
    """(rows, columns), with minus infinity for cells that are unknown or not `shown`.

    It is the mean over the folds, and not that of their mean law, so that a new row's is on the
    scale of a held-out row's.
    """
    found = np.full(rows.values.shape, -np.inf)
    asked = ~np.isnan(rows.values) & (True if shown is None else shown)
    for j in np.flatnonzero(asked.any(axis=0)).tolist():
        values, axis, law = rows.values[:, j], model.axes[j], model.law(j, rows, folds, shown)
        if isinstance(axis, NumberAxis) and isinstance(law, NumberLaw):
            mistake = _number_mistake(axis, values, law)
        else:
            assert isinstance(axis, LabelAxis)
            mistake = _label_mistake(axis, values)
        own = np.log(mistake) - np.log(law.chances(values)).mean(axis=0)
        if isinstance(axis, NumberAxis):
            own = np.fmax(own, _absurdity(axis, values))
        found[:, j] = np.where(asked[:, j], own, -np.inf)
    return found
