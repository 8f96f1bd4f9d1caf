"""The forward and backward passes of one column's network.

    first  = act(bias + the sum of size * embedding[slot], over the features of the known cells)
    second = first + act(first W + b)
    out    = V second + c

act(x) = x (1 + x / sqrt(x^2 + 4)) / 2 is shaped like SiLU, and needs no exponential.

A number's features are its values in the three spaces and its linear splines, after Gorishniy,
Rubachev and Babenko (2022), "On embeddings for numerical features in tabular deep learning". A
hidden cell has no features, so it adds nothing to the sum.
"""

from typing import Any, NamedTuple

import numpy as np

from densiflow._conditionals.networks.baseline import PREDICTORS
from densiflow._marginals.inputs import Inputs
from densiflow._marginals.spaces import SPACES
from densiflow._numerics.compile import inline, kernel
from densiflow._numerics.lanes import SINGLES, each, load, store
from densiflow._types import Array, Array32, Indices, Mask

BLOCK = SINGLES  # a layer's width is a multiple of this


class Layout(NamedTuple):
    columns: Indices  # those that it reads
    bases: Indices  # the first slot of each
    slots: int  # with the bias, which is the last
    features: int
    width: int
    points: int
    components: int

    @property
    def outputs(self) -> int:
        """A blank's logit; the logits of the points and the components; their means and scales."""
        return 1 + self.points + 3 * self.components

    @property
    def size(self) -> int:
        return (self.slots + self.width + 1 + self.outputs) * self.width + self.outputs


class Layers(NamedTuple):
    embedding: Array32  # flat
    hidden: Array32  # (width, width)
    hidden_bias: Array32
    output: Array32  # (outputs, width)
    output_bias: Array32


class Pass(NamedTuple):
    """What the backward pass needs of the forward one."""

    counts: Indices
    offsets: Indices
    sizes: Array32
    first: Array32
    first_slopes: Array32
    second: Array32
    second_slopes: Array32


@kernel
def layers_of(flat: Array32, layout: Layout) -> Layers:
    width, outputs = layout.width, 1 + layout.points + 3 * layout.components
    a = layout.slots * width
    b = a + width * width
    c = b + width + outputs * width
    output = flat[b + width : c].reshape(outputs, width)
    return Layers(flat[:a], flat[a:b].reshape(width, width), flat[b : b + width], output, flat[c:])


@inline
def _activated(x: Any) -> tuple[Any, Any]:
    half, reciprocal = np.float32(0.5), np.float32(1) / np.sqrt(x * x + np.float32(4))
    gate = half + half * x * reciprocal
    return x * gate, gate + np.float32(2) * x * reciprocal * reciprocal * reciprocal


@kernel
def forward(
    net: Layers, layout: Layout, inputs: Inputs, rows: Indices, known: Mask
) -> tuple[Array32, Pass]:
    """The outputs, as (outputs, rows). `known[b]` says which cells of `rows[b]` it may see."""
    count, width = len(rows), layout.width
    counts, offsets = np.empty(count, np.int64), np.empty((count, layout.features + 1), np.int64)
    sizes, first = np.empty(offsets.shape, np.float32), np.empty((count, width), np.float32)
    flat, embedding, columns, bases = first.reshape(-1), net.embedding, layout.columns, layout.bases
    starts, all_slots, all_sizes = inputs.starts, inputs.slots, inputs.sizes
    for b in range(count):
        row, m = np.uint64(rows[b]), np.uint64(1)
        offsets[b, 0], sizes[b, 0] = (layout.slots - 1) * width, 1
        for c in range(len(columns)):
            j, base = np.uint64(columns[c]), bases[c]
            if known[b, j]:
                for f in range(np.uint64(starts[j]), np.uint64(starts[j + np.uint64(1)])):
                    size = all_sizes[row, f]
                    offsets[b, m], sizes[b, m] = (base + all_slots[row, f]) * width, size
                    m += np.uint64(size != 0)
        counts[b] = m
    for b in range(count):
        for block in range(0, width, BLOCK):
            total = each(np.float32(0))
            for k in range(counts[b]):
                total = total + each(sizes[b, k]) * load(embedding, offsets[b, k] + block)
            store(flat, b * width + block, total)
    first_slopes, second_slopes = np.empty_like(first), np.empty_like(first)
    slopes = first_slopes.reshape(-1)
    for i in range(len(flat)):
        flat[i], slopes[i] = _activated(flat[i])
    second, bias = np.dot(first, net.hidden), net.hidden_bias
    for b in range(count):
        for h in range(width):
            value, second_slopes[b, h] = _activated(second[b, h] + bias[h])
            second[b, h] = first[b, h] + value
    out = np.dot(net.output, second.T)
    for o in range(len(out)):
        shift = net.output_bias[o]
        for b in range(count):
            out[o, b] += shift
    return out, Pass(counts, offsets, sizes, first, first_slopes, second, second_slopes)


@kernel
def backward(net: Layers, seen: Pass, by_out: Array32, gradient: Layers) -> None:
    """From the loss's gradient by the outputs. That of the embedding and the biases is added to."""
    count, width = seen.first.shape
    np.dot(by_out, seen.second, gradient.output)
    for b in range(count):
        for o in range(len(by_out)):
            gradient.output_bias[o] += by_out[o, b]
    by_second = np.dot(by_out.T, net.output)
    by_hidden, by_bias = np.empty_like(by_second), gradient.hidden_bias
    for b in range(count):
        for h in range(width):
            by_hidden[b, h] = by_second[b, h] * seen.second_slopes[b, h]
            by_bias[h] += by_hidden[b, h]
    np.dot(seen.first.T, by_hidden, gradient.hidden)
    by_first = np.dot(by_hidden, net.hidden.T)
    for b in range(count):
        for h in range(width):
            by_first[b, h] = (by_first[b, h] + by_second[b, h]) * seen.first_slopes[b, h]
    flat, embedding, offsets, sizes = (
        by_first.reshape(-1),
        gradient.embedding,
        seen.offsets,
        seen.sizes,
    )
    for b in range(count):
        for block in range(0, width, BLOCK):
            pull = load(flat, b * width + block)
            for k in range(seen.counts[b]):
                at = offsets[b, k] + block
                store(embedding, at, load(embedding, at) + each(sizes[b, k]) * pull)


@kernel
def baseline_at(
    predictors: Indices, table: Array, places: Array, rows: Indices, known: Mask
) -> Array:
    """Each space's regression on the known predictors: (mean or deviation, SPACES, rows)."""
    baseline = np.empty((2, SPACES, len(rows)))
    for space in range(len(table)):
        used = 0
        for p in range(PREDICTORS):
            used += predictors[space, p] >= 0
        for b in range(len(rows)):
            subset = 0
            for p in range(used):
                subset |= known[b, predictors[space, p]] << p
            mean = table[space, subset, PREDICTORS]
            for p in range(used):
                mean += table[space, subset, p] * places[rows[b], predictors[space, p], space]
            baseline[0, space, b], baseline[1, space, b] = (
                mean,
                table[space, subset, PREDICTORS + 1],
            )
    return baseline
