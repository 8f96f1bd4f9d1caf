"""The law of a label: its slot's weight, shared among that slot's labels, less what rules bar."""

import math

from densiflow._conditionals.cell_laws import LEAK, CellLaws, with_exceptions
from densiflow._conditionals.mixtures import WEIGHTS
from densiflow._marginals.encoders import EncoderRecord
from densiflow._numerics.compile import subroutine
from densiflow._numerics.lanes import onward

_TINY = 1e-300  # so that a label which the rules leave is never impossible
_OWN_SHARE = 1e-2  # of the leak, the part that follows the column's own law
_UNSEEN = 1e-4  # the chance of a new label, as a share of the rarest one's leak


@subroutine
def _free_chance(encoder: EncoderRecord, laws: CellLaws, i: int, group: int, label: int) -> float:
    weight = laws.parameters[group, laws.cells[i].law_at + WEIGHTS + encoder.slot_of[label]]
    return float(weight * encoder.within_slot[label])


@subroutine
def _kept_chance(encoder: EncoderRecord, laws: CellLaws, i: int, group: int, label: int) -> float:
    if laws.barred[laws.cells[i].barred_at + label]:
        return 0.0
    return float((_free_chance(encoder, laws, i, group, label) + _TINY) / laws.totals[group, i])


@subroutine
def settle(encoder: EncoderRecord, laws: CellLaws, i: int) -> None:
    """Finds the totals. A rule that fixes the label overrules the others, and bars that would
    leave no label are dropped."""
    cell, count = laws.cells[i], len(encoder.slot_of)
    barred, left = onward(laws.barred, cell.barred_at), 0
    for label in range(count if cell.is_ruled else 0):
        barred[label] = barred[label] if math.isnan(cell.exact) else label != cell.exact
        left += not barred[label]
    for label in range(count if cell.is_ruled and not left else 0):
        barred[label] = False
    for group in range(len(laws.totals)):
        total = 0.0 if cell.is_ruled else 1.0
        for label in range(count if cell.is_ruled else 0):
            if not barred[label]:
                total += _free_chance(encoder, laws, i, group, label) + _TINY
        laws.totals[group, i] = total


@subroutine
def probability(encoder: EncoderRecord, laws: CellLaws, i: int, label: int) -> float:
    """The groups' mean, without the leak."""
    total = 0.0
    for group in range(len(laws.totals)):
        total += _kept_chance(encoder, laws, i, group, label)
    return total / len(laws.totals)


@subroutine
def _tolerant_chance(
    encoder: EncoderRecord, laws: CellLaws, i: int, group: int, label: int
) -> float:
    kept, free = (
        _kept_chance(encoder, laws, i, group, label),
        _free_chance(encoder, laws, i, group, label),
    )
    return with_exceptions(kept, free, 1 - laws.totals[group, i], laws.cells[i].exception_share)


@subroutine
def tolerant_probability(encoder: EncoderRecord, laws: CellLaws, i: int, label: int) -> float:
    """`probability`, allowing for the rules' exceptions."""
    total = 0.0
    for group in range(len(laws.totals)):
        total += _tolerant_chance(encoder, laws, i, group, label)
    return total / len(laws.totals)


@subroutine
def chance(encoder: EncoderRecord, laws: CellLaws, i: int, group: int, value: float) -> float:
    if not 0 <= value < len(encoder.slot_of):
        return _UNSEEN * LEAK * encoder.least_probability
    label = int(value)
    own: float = _OWN_SHARE * encoder.probabilities[label]
    leaked = (_free_chance(encoder, laws, i, group, label) + own) / (1 + _OWN_SHARE)
    return (1 - LEAK) * _tolerant_chance(encoder, laws, i, group, label) + LEAK * leaked


@subroutine
def _labels_within(encoder: EncoderRecord, low: float, high: float) -> tuple[int, int]:
    """As the ends of a `range`."""
    count = len(encoder.slot_of)
    first = 0 if not low > 0 else int(low) if low < count else count
    return first, 0 if not high >= 0 else int(high) + 1 if high < count else count


@subroutine
def between(encoder: EncoderRecord, laws: CellLaws, i: int, low: float, high: float) -> float:
    total, (first, stop) = 0.0, _labels_within(encoder, low, high)
    for label in range(first, stop):
        total += probability(encoder, laws, i, label)
    return total


@subroutine
def quantile(
    encoder: EncoderRecord, laws: CellLaws, i: int, level: float, low: float, high: float
) -> float:
    """Of the labels from `low` to `high`."""
    first, stop = _labels_within(encoder, low, high)
    is_whole = stop - first == len(encoder.slot_of)
    left, last = level * (1.0 if is_whole else between(encoder, laws, i, low, high)), first
    for label in range(first, stop):
        share = probability(encoder, laws, i, label)
        last = label if share > 0 else last
        left -= share
        if left < 0:
            break
    return float(last)


@subroutine
def tail(encoder: EncoderRecord, laws: CellLaws, i: int, value: float) -> float:
    """The chance of a label that is no likelier."""
    own, rarer = 0.0, 0.0
    for group in range(len(laws.totals)):
        own += chance(encoder, laws, i, group, value) / len(laws.totals)
    for label in range(len(encoder.slot_of)):
        share = probability(encoder, laws, i, label)
        rarer += share if share <= own * (1 + 2 * LEAK) else 0.0
    return own if rarer < own else rarer if rarer < 1 else 1.0
