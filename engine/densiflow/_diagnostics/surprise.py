"""How much more likely a cell is as a mistake than as the truth.

A mistake is a value from another row, a slipped decimal point, or anything at all. The surprise of
a cell is log q(cell) - log p(cell | the rest of its row), where q is that law of mistakes. It is
also the logarithm of what the row's likelihood gains when that cell is taken to be wrong.
"""

import math

import numpy as np

from densiflow._conditionals import number_law
from densiflow._conditionals.cell_laws import CellLaws
from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._marginals.encoders import EncoderRecord
from densiflow._marginals.inputs import Inputs
from densiflow._marginals.intervals import interval_of, is_recordable
from densiflow._marginals.spaces import Places, clipped
from densiflow._numerics.compile import lean_kernel, subroutine
from densiflow._numerics.packed import Packed
from densiflow._types import Array, Indices

_WILD = 0.3  # the share of mistakes that could be anything
_SLIPPED = 0.25  # the odds of a point that slipped one place, in each direction
_SLIP_WINDOW = 0.03  # the slipped value's density is averaged over this share of it on each side
_OFF_STEP = 0.2  # the share of mistakes that lie between their column's steps
_LEAST_IMPACT = 1e-3  # of a mistake that leaves the value where the row expects it
_ABSURD_SPREADS = 1e7  # from the column's centre


@subroutine
def _label_mistake(encoder: EncoderRecord, value: float) -> float:
    count = len(encoder.probabilities)
    share: float = encoder.probabilities[int(value)] if 0 <= value < count else 0.0
    return (1 - _WILD) * share + _WILD / (count + 1)


@subroutine
def _stray_number(low: Places, high: Places) -> float:
    wild = abs(math.atan2(high[2] - low[2], 1 + high[2] * low[2])) / math.pi  # a Cauchy law's mass
    return (1 - _WILD) * number_law.normal_mass(low[0], high[0]) + _WILD * wild


@lean_kernel
def _stray_chances(
    encoders: Packed[EncoderRecord], columns: Indices, values: Array, chances: Array
) -> None:
    for i in range(len(values)):
        encoder = encoders[columns[i]]
        if encoder.is_number:
            _, _, low, high = interval_of(encoder, values[i])
            chances[i] = _stray_number(low, high) + 1e-290
        else:
            chances[i] = _label_mistake(encoder, values[i])


@subroutine
def _number_mistake(
    encoder: EncoderRecord, laws: CellLaws, i: int, value: float, is_fitted: bool
) -> float:
    nearest, width, low, high = interval_of(encoder, value)
    chance = _stray_number(low, high)
    if value and not len(encoder.cycles):
        reach = _SLIP_WINDOW * abs(value) + width / 2 + 1e-300
        for slip in (10.0, 0.1):
            slipped = number_law.between(
                encoder, laws, i, slip * (value - reach), slip * (value + reach)
            )
            chance += _SLIPPED * slipped * width / (2 * reach)
    is_count = encoder.lattice.unit == 1 and not len(encoder.cycles)
    # A new row's measure may merely be finer, but a fitted one's stands out among its fellows.
    if (is_count or is_fitted) and not is_recordable(encoder, value, nearest):
        chance *= clipped(_OFF_STEP / encoder.lattice.stray_share, 1.0, math.inf)
    # A miss that is small beside the column's spread matters little, however sharp the law.
    miss = abs(value - number_law.mean(encoder, laws, i, True)) / encoder.spaces.scale
    miss = clipped(miss, 0.0, 1e6)
    return chance * (miss * miss / (1 + miss * miss) + _LEAST_IMPACT) + 1e-290


@lean_kernel
def _surprises(
    encoders: Packed[EncoderRecord],
    laws: CellLaws,
    values: Array,
    chances: Array,
    are_fitted: bool,
    surprises: Array,
) -> None:
    for i in range(len(values)):
        encoder, value, least = encoders[laws.cells[i].column], values[i], -math.inf
        if encoder.is_number:
            surprise = math.log(_number_mistake(encoder, laws, i, value, are_fitted))
            spreads = clipped(abs(value - encoder.spaces.centre) / encoder.spaces.scale, 0.0, 1e300)
            if spreads > _ABSURD_SPREADS:  # both laws are lost in rounding there
                least = math.log1p(spreads)
        else:
            surprise = math.log(_label_mistake(encoder, value))
        for group in range(chances.shape[1]):
            surprise -= math.log(chances[i, group]) / chances.shape[1]
        surprises[i] = surprise if surprise > least else least


def surprises(model: Conditionals, rows: Inputs, cells: Cells, folds: Folds) -> Array:
    """Of cells that are not blank.

    It is the mean over the folds, and not that of their mean law, so that a new row's is on the
    scale of a held-out row's.
    """
    laws, values = model.laws(rows, cells, folds), rows.values[cells.at]
    by_cell, chances = np.empty(len(values)), laws.chances(values)
    _surprises(model.packed.packed, laws.arrays, values, chances, folds.is_held_out, by_cell)
    return by_cell


def stray_chances(model: Conditionals, columns: Indices, values: Array) -> Array:
    """Of each value, as a mistake that has nothing to do with the true one."""
    chances = np.empty(len(values))
    _stray_chances(model.packed.packed, columns, values, chances)
    return chances
