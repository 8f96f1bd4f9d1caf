"""Encoded rows as the networks' inputs."""

import math
from typing import NamedTuple

import numpy as np

from densiflow._marginals.encoders import EncoderRecord, Encoders
from densiflow._marginals.intervals import interval_of
from densiflow._marginals.spaces import SPACES
from densiflow._marginals.splines import number_features
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._numerics.threads import in_chunks
from densiflow._types import Array, Array32, Indices, Mask

_CELL_COST = 200  # arithmetic steps
_EVERY = np.empty(0, np.int64)


class Inputs(NamedTuple):
    values: Array  # (rows, columns), with NaN for a blank
    known: Mask  # (rows, columns): neither a blank, nor a label that the fit did not see
    slots: np.ndarray  # (rows, features): a row of a network's first layer, within the column's
    sizes: Array32  # (rows, features): what that row is multiplied by
    places: Array  # (rows, columns, SPACES): where each number lies
    is_novel: Mask  # (rows,): whether it has held a new label, or a number beyond its usual range

    def take(self, rows: Indices | slice) -> "Inputs":
        return Inputs._make(part[rows] for part in self)


@lean_kernel
def _encode(
    encoders: Packed[EncoderRecord], inputs: Inputs, rows: Indices, columns: Indices
) -> None:
    """From the values of these cells, or with no rows given of every cell. One that is not known
    keeps its earlier features."""
    width = len(encoders)
    i, j = 0, -1
    for cell in range(len(rows) if len(rows) else len(inputs.values) * width):
        if len(rows):
            i, j = rows[cell], columns[cell]
        else:
            i, j = (i, j + 1) if j + 1 < width else (i + 1, 0)
        encoder, value = encoders[j], inputs.values[i, j]
        is_known = not math.isnan(value) if encoder.is_number else 0 <= value < len(encoder.slot_of)
        inputs.known[i, j] = is_known
        if encoder.is_number:
            inputs.is_novel[i] |= value < encoder.usual_low or value > encoder.usual_high
        else:
            inputs.is_novel[i] |= value >= len(encoder.slot_of)
        if is_known and encoder.is_number:
            _, _, low, high = interval_of(encoder, value)
            places = (low[0] + high[0]) / 2, (low[1] + high[1]) / 2, (low[2] + high[2]) / 2
            number_features(encoder, value, places, inputs.slots[i], inputs.sizes[i])
            for space in range(SPACES):
                inputs.places[i, j, space] = places[space]
        elif is_known:
            inputs.slots[i, encoder.first_feature] = encoder.slot_of[int(value)]
            inputs.sizes[i, encoder.first_feature] = 1


def blank_inputs(encoders: Encoders, rows: int) -> Inputs:
    cells, features = (rows, len(encoders)), (rows, encoders.feature_starts[-1])
    return Inputs(
        values=np.full(cells, np.nan),
        known=np.zeros(cells, bool),
        slots=np.zeros(features, np.uint16),
        sizes=np.zeros(features, np.float32),
        places=np.zeros((*cells, SPACES)),
        is_novel=np.zeros(rows, bool),
    )


def inputs_of(encoders: Encoders, values: Array) -> Inputs:
    """With a copy of the values."""
    inputs = blank_inputs(encoders, len(values))
    inputs.values[:] = values

    def encode(rows: slice) -> None:
        part = inputs if rows.stop - rows.start == len(values) else inputs.take(rows)
        _encode(encoders.packed, part, _EVERY, _EVERY)

    in_chunks(encode, len(values), _CELL_COST * len(encoders))
    return inputs


def put(encoders: Encoders, inputs: Inputs, rows: Indices, columns: Indices, values: Array) -> None:
    """New values for some cells."""
    inputs.values[rows, columns] = values
    _encode(encoders.packed, inputs, rows, columns)
