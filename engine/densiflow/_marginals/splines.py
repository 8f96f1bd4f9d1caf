"""A number as a network's inputs: its place in each space, and pieces that bend with its normal
score and with its cycles. The constants are part of the model format."""

import math

import numpy as np

from densiflow._marginals.encoders import EncoderRecord
from densiflow._marginals.intervals import position_in
from densiflow._marginals.spaces import SPACES, Places, clipped
from densiflow._numerics.compile import subroutine
from densiflow._types import Array32

_EDGE_SCORE = 2.5  # the outermost pieces lie here
_FINE_SIZE = 0.3  # fine pieces are faint, so that they follow less noise
_SOFT_LIMIT = 5.0  # inputs bend toward this, so that a wild cell cannot swamp a network
_NEARLY_ONE = 1 - 1e-9  # so that the end of a line lies in its last piece


@subroutine
def number_features(
    encoder: EncoderRecord, value: float, places: Places, slots: np.ndarray, sizes: Array32
) -> None:
    """Fills in the number's part of one row's slots, and its size in each."""
    at = encoder.first_feature
    for space in range(SPACES):
        relative = places[space] / _SOFT_LIMIT
        slots[at + space] = space
        sizes[at + space] = places[space] / math.sqrt(1 + relative * relative)
    at += SPACES
    base, lines = SPACES, len(encoder.pieces) - len(encoder.cycles)
    for k in range(len(encoder.pieces)):
        if k < lines:
            along = (places[0] / _EDGE_SCORE + 1) / 2
        else:
            turns = value / encoder.cycles[k - lines]
            along = turns - np.floor(turns)
        place = encoder.pieces[k] * (clipped(along, 0.0, _NEARLY_ONE) if along > 0 else 0.0)
        left, count = int(place), encoder.pieces[k] + (k < lines)
        size = _FINE_SIZE if 0 < k < lines else 1.0
        slots[at] = base + left
        sizes[at] = size * (1 - (place - left))
        slots[at + 1] = base + (left + 1 if left + 1 < count else 0)
        sizes[at + 1] = size * (place - left)
        base += count
        at += 2
    if len(encoder.repeats):
        repeat = position_in(encoder.repeats, value)
        slots[at] = base + (repeat if repeat >= 0 else 0)
        sizes[at] = repeat >= 0
