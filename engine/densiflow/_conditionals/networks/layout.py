"""Where each of a network's weights lies, in the file and for the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiflow._marginals.encoders import ColumnEncoder, Encoders
from densiflow._numerics.lanes import SINGLES, aligned_singles
from densiflow._types import Array32, Indices

BLOCK = SINGLES  # a layer's width is a multiple of this


class Layout(NamedTuple):
    """The kernels' flat weights are the embedding, a row for each slot and a last one for the
    bias; W and b; and V and c, whose rows are padded to whole blocks."""

    reads: Indices  # the columns that it embeds, and then any other whose labels have effects
    features: Indices  # those that it embeds, among a row's
    owners: Indices  # of each feature: its column's place in `reads`
    bases: Indices  # of each feature: where its column's first slot lies
    width: int
    points: int
    components: int
    outputs: int  # a blank's logit; those of the points and the components; means; log-scales
    padded: int
    bias_at: int
    hidden_at: int
    hidden_bias_at: int
    output_at: int
    output_bias_at: int
    size: int


def output_count(encoder: ColumnEncoder) -> int:
    return 1 + encoder.point_count + 3 * encoder.component_count


def stored_size(
    encoders: Sequence[ColumnEncoder], target: int, columns: Indices, width: int
) -> int:
    slots, outputs = sum(encoders[j].slot_count for j in columns), output_count(encoders[target])
    return (slots + 1 + width + 1 + outputs) * width + outputs


def layout_of(
    encoders: Encoders, target: int, columns: Indices, reads: Indices, width: int
) -> Layout:
    starts, outputs = encoders.feature_starts, output_count(encoders[target])
    counts, slots = starts[columns + 1] - starts[columns], encoders.slot_counts[columns]
    owners = np.arange(len(columns)).repeat(counts)
    within_column = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
    padded, bias_at = -(-outputs // BLOCK) * BLOCK, int(slots.sum()) * width
    output_at = bias_at + (width + 2) * width
    return Layout(
        reads=reads,
        features=starts[columns][owners] + within_column,
        owners=owners,
        bases=(slots.cumsum() - slots)[owners] * width,
        width=width,
        points=encoders[target].point_count,
        components=encoders[target].component_count,
        outputs=outputs,
        padded=padded,
        bias_at=bias_at,
        hidden_at=bias_at + width,
        hidden_bias_at=output_at - width,
        output_at=output_at,
        output_bias_at=output_at + width * padded,
        size=output_at + (width + 1) * padded,
    )


def for_kernels(stored: Array32, layout: Layout) -> Array32:
    """Both are (folds, size). In the file, V is transposed and nothing is padded."""
    folds, outputs, at = len(stored), layout.outputs, layout.output_at
    weights = aligned_singles(folds * layout.size).reshape(folds, -1)
    weights[:, :at] = stored[:, :at]
    last_layer = weights[:, at:].reshape(folds, layout.width + 1, layout.padded)
    last_layer[:, :-1, :outputs] = stored[:, at:-outputs].reshape(folds, outputs, layout.width).mT
    last_layer[:, -1, :outputs] = stored[:, -outputs:]
    return weights


def for_storing(weights: Array32, layout: Layout) -> Array32:
    folds, at = len(weights), layout.output_at
    last_layer = weights[:, at:].reshape(folds, -1, layout.padded)[:, :, : layout.outputs]
    output = last_layer[:, :-1].mT.reshape(folds, layout.outputs * layout.width)
    return np.hstack([weights[:, :at], output, last_layer[:, -1]])
