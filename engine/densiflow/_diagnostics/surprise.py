"""How much more likely a cell is as a mistake than as the truth.

A mistake is a value from another row, a slipped decimal point, or anything at all. The surprise of
a cell is log q(cell) - log p(cell | the rest of its row), where q is that law of mistakes. It is
also the logarithm of what the row's likelihood gains when that cell is taken to be wrong.
"""

import numpy as np
from scipy import special

from densiflow._conditionals.base import PartialRows
from densiflow._conditionals.columns import Conditionals
from densiflow._conditionals.number_law import NumberLaw
from densiflow._marginals.encoders import LabelEncoder, NumberEncoder
from densiflow._types import Array, Indices, Mask

_WILD = 0.3  # the share of mistakes that could be anything
_SLIPPED = 0.25  # the odds of a point that slipped one place, in each direction
_SLIP_WINDOW = 0.03  # the slipped value's density is averaged over this share of it on each side
_OFF_STEP = 0.2  # the share of mistakes that are not at the column's precision
_LEAST_IMPACT = 1e-3  # of a mistake that leaves the value where the row expects it
_ABSURD_SPREADS = 1e7  # from the column's centre


def _label_mistake(encoder: LabelEncoder, values: Array) -> Array:
    shares = np.append(encoder.probabilities, 0)
    of_label = shares[np.fmin(values, len(shares) - 1).astype(int)]
    return np.asarray((1 - _WILD) * of_label + _WILD / len(shares))


def _number_mistake(encoder: NumberEncoder, values: Array, law: NumberLaw) -> Array:
    values = np.where(np.isnan(values), encoder.usual[0], values)
    nearest, widths, low, high = encoder.intervals(values)
    flip = np.where(low[0] > 0, -1, 1)
    usual = np.abs(special.ndtr(flip * high[0]) - special.ndtr(flip * low[0]))
    wild = np.abs(np.arctan2(high[2] - low[2], 1 + high[2] * low[2])) / np.pi  # a Cauchy law's mass
    chances = (1 - _WILD) * usual + _WILD * wild
    if not len(encoder.cycles):
        reach = _SLIP_WINDOW * np.abs(values) + widths / 2 + 1e-300
        slipped = sum(law.between(k * (values - reach), k * (values + reach)) for k in (10, 0.1))
        chances += _SLIPPED * slipped * (values != 0) * widths / (2 * reach)
    chances *= np.where(
        encoder.is_recordable(values, nearest), 1, max(_OFF_STEP / encoder.lattice.stray_share, 1)
    )
    # A miss that is small beside the column's spread matters little, however sharp the law.
    misses = np.minimum(np.abs(values - law.centre()) / encoder.spaces.scale, 1e6) ** 2
    return np.asarray(chances * (misses / (1 + misses) + _LEAST_IMPACT) + 1e-290)


def _absurdity(encoder: NumberEncoder, values: Array) -> Array:
    """The least surprise of a value so remote that both laws are lost in rounding there."""
    with np.errstate(over="ignore"):
        spreads = np.minimum(np.abs(values - encoder.spaces.centre) / encoder.spaces.scale, 1e300)
    return np.where(spreads > _ABSURD_SPREADS, np.log1p(spreads), -np.inf)


def surprises(
    model: Conditionals, rows: PartialRows, folds: Indices, shown: Mask | None = None
) -> Array:
    """(rows, columns), with minus infinity for cells that are unknown or not `shown`.

    It is the mean over the folds, and not that of their mean law, so that a new row's is on the
    scale of a held-out row's.
    """
    by_cell = np.full(rows.values.shape, -np.inf)
    asked = ~np.isnan(rows.values) & (True if shown is None else shown)
    for j in np.flatnonzero(asked.any(axis=0)).tolist():
        values, encoder, law = (
            rows.values[:, j],
            model.encoders[j],
            model.law(j, rows, folds, shown),
        )
        if isinstance(encoder, NumberEncoder) and isinstance(law, NumberLaw):
            mistake = _number_mistake(encoder, values, law)
        else:
            assert isinstance(encoder, LabelEncoder)
            mistake = _label_mistake(encoder, values)
        surprise = np.log(mistake) - np.log(law.chances(values)).mean(axis=0)
        if isinstance(encoder, NumberEncoder):
            surprise = np.fmax(surprise, _absurdity(encoder, values))
        by_cell[:, j] = np.where(asked[:, j], surprise, -np.inf)
    return by_cell
