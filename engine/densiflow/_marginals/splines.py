"""A number as a network's inputs: its place in each space, and pieces that bend with its normal
score and with its cycles. The constants are part of the model format."""

import math

import numpy as np

from densiflow._marginals.spaces import SPACES
from densiflow._numerics.compile import kernel
from densiflow._types import Array, Array32, Indices

_EDGE_SCORE = 2.5  # the outermost pieces lie here
_FINE_SIZE = 0.3  # fine pieces are faint, so that they follow less noise
_SOFT_LIMIT = 5.0  # inputs bend toward this, so that a wild cell cannot swamp a network


@kernel
def number_features(
    low: Array,
    high: Array,
    pieces: Indices,
    phases: Array,
    repeats: Indices,
    first: int,
    slots: np.ndarray,
    sizes: Array32,
) -> None:
    """`pieces` counts the pieces of each line, and then those of each cycle in `phases`."""
    lines = len(pieces) - len(phases)
    for i in range(len(slots)):
        for space in range(SPACES):
            middle = (low[space, i] + high[space, i]) / 2
            slots[i, first + space] = space
            sizes[i, first + space] = middle / math.sqrt(1 + (middle / _SOFT_LIMIT) ** 2)
        along = ((low[0, i] + high[0, i]) / 2 / _EDGE_SCORE + 1) / 2
        along, base, at = min(along, 1 - 1e-9) if along > 0 else 0.0, SPACES, first + SPACES
        for k in range(len(pieces)):
            count = pieces[k] + (k < lines)
            place = pieces[k] * (along if k < lines else phases[k - lines, i])
            left, size = int(place), _FINE_SIZE if 0 < k < lines else 1.0
            for side in range(2):
                slots[i, at + side] = base + left + side - count * (left + side >= count)
            sizes[i, at], sizes[i, at + 1] = size * (1 - (place - left)), size * (place - left)
            base, at = base + count, at + 2
        if len(repeats):
            slots[i, at], sizes[i, at] = base + max(repeats[i], 0), repeats[i] >= 0
