"""The forward and backward passes of one column's network.

    first  = act(bias + the sum of size * embedding[slot], over the features of the shown cells)
    second = first + act(first W + b)
    out    = second V + c

act(x) = x (1 + x / sqrt(x^2 + 4)) / 2 is shaped like SiLU, and needs no exponential. A network that
reads nothing has a width of 0, and is c alone.

A number's features are its values in the three spaces and its linear splines, after Gorishniy,
Rubachev and Babenko (2022), "On embeddings for numerical features in tabular deep learning". A
hidden cell adds nothing to the sum. Every row is summed in the same order, so its answer does not
depend on the rows beside it.
"""

import numpy as np

from densiflow._conditionals.networks.layout import BLOCK, Layout
from densiflow._conditionals.networks.workspace import Workspace
from densiflow._marginals.inputs import Inputs
from densiflow._numerics.compile import inline, subroutine
from densiflow._numerics.elementary import reciprocal_root
from densiflow._numerics.lanes import Lanes, each, element, load, onward, store
from densiflow._types import Array32

Strided = tuple[Array32, int, int]
"""A matrix in a flat array, with the steps from row to row and from column to column."""


@subroutine
def _multiply(
    product: Array32, start: Strided, left: Strided, right: Array32, shape: tuple[int, int, int]
) -> None:
    """product = start + left @ right, eight rows by `BLOCK` columns at a time, in registers."""
    (rows, inner, columns), (a, down, along), (initial, skip, _) = shape, left, start
    for r in range(0, rows, 8):
        for c in range(0, columns, BLOCK):
            at = r * skip + c
            sum0, sum1 = load(initial, at), load(initial, at + skip)
            sum2, sum3 = load(initial, at + 2 * skip), load(initial, at + 3 * skip)
            sum4, sum5 = load(initial, at + 4 * skip), load(initial, at + 5 * skip)
            sum6, sum7 = load(initial, at + 6 * skip), load(initial, at + 7 * skip)
            for k in range(inner):
                b, at = load(right, k * columns + c), r * down + k * along
                sum0 += element(a, at) * b
                sum1 += element(a, at + down) * b
                sum2 += element(a, at + 2 * down) * b
                sum3 += element(a, at + 3 * down) * b
                sum4 += element(a, at + 4 * down) * b
                sum5 += element(a, at + 5 * down) * b
                sum6 += element(a, at + 6 * down) * b
                sum7 += element(a, at + 7 * down) * b
            at = r * columns + c
            store(product, at, sum0)
            store(product, at + columns, sum1)
            store(product, at + 2 * columns, sum2)
            store(product, at + 3 * columns, sum3)
            store(product, at + 4 * columns, sum4)
            store(product, at + 5 * columns, sum5)
            store(product, at + 6 * columns, sum6)
            store(product, at + 7 * columns, sum7)


@inline
def _activated(x: Lanes) -> tuple[Lanes, Lanes]:
    """And its slope."""
    reciprocal = reciprocal_root(x * x + 4)
    gate = 0.5 + 0.5 * x * reciprocal
    return x * gate, gate + 2 * x * reciprocal * reciprocal * reciprocal


@subroutine
def gather(layout: Layout, inputs: Inputs, work: Workspace, count: int) -> None:
    """The features of `work.rows`, of size 0 unless they are `work.shown`."""
    features, width = len(layout.features), layout.width
    for b in range(count):
        row_start = work.rows[b] * inputs.slots.shape[1]
        offsets, sizes = onward(work.offsets, b * features), onward(work.sizes, b * features)
        for f in range(features):
            at = row_start + element(layout.features, f)
            is_shown = element(work.shown, b * len(layout.reads) + element(layout.owners, f))
            offsets[f] = element(layout.bases, f) + element(inputs.slots, at) * width
            sizes[f] = element(inputs.sizes, at) * np.float32(is_shown)


@inline
def _term(weights: Array32, work: Workspace, feature: int, block: int) -> Lanes:
    return element(work.sizes, feature) * load(weights, element(work.offsets, feature) + block)


@subroutine
def _embed(weights: Array32, layout: Layout, work: Workspace, count: int) -> None:
    """Four rows at a time, so that each sum need not wait for its own last term."""
    features, width = len(layout.features), layout.width
    for b in range(0, count, 4):
        row0 = b * features
        row1 = row0 + features * (b + 1 < count)
        row2 = row1 + features * (b + 2 < count)
        row3 = row2 + features * (b + 3 < count)
        for block in range(0, width, BLOCK):
            sum0 = sum1 = sum2 = sum3 = load(weights, layout.bias_at + block)
            for f in range(features):
                sum0 += _term(weights, work, row0 + f, block)
                sum1 += _term(weights, work, row1 + f, block)
                sum2 += _term(weights, work, row2 + f, block)
                sum3 += _term(weights, work, row3 + f, block)
            store(work.first, b * width + block, sum0)
            store(work.first, (b + 1) * width + block, sum1)
            store(work.first, (b + 2) * width + block, sum2)
            store(work.first, (b + 3) * width + block, sum3)


@subroutine
def forward(weights: Array32, layout: Layout, work: Workspace, count: int) -> None:
    """From what `gather` found, to `work.out`."""
    width, rows = layout.width, count + 7 >> 3 << 3
    _embed(weights, layout, work, count)
    for at in range(0, rows * width, BLOCK):
        value, slope = _activated(load(work.first if at < count * width else work.zeros, at))
        store(work.first, at, value)
        store(work.first_slopes, at, slope)
    bias, hidden = (onward(weights, layout.hidden_bias_at), 0, 1), onward(weights, layout.hidden_at)
    _multiply(work.second, bias, (work.first, width, 1), hidden, (rows, width, width))
    for at in range(0, rows * width, BLOCK):
        value, slope = _activated(load(work.second, at))
        store(work.second, at, load(work.first, at) + value)
        store(work.second_slopes, at, slope)
    bias, output = (onward(weights, layout.output_bias_at), 0, 1), onward(weights, layout.output_at)
    _multiply(work.out, bias, (work.second, width, 1), output, (rows, width, layout.padded))


@subroutine
def turn(weights: Array32, layout: Layout, work: Workspace) -> None:
    """The transposes of W and V, which `backward` needs."""
    width = layout.width
    for o in range(width + layout.outputs):
        at = layout.hidden_at + o if o < width else layout.output_at + o - width
        step, turned = width if o < width else layout.padded, onward(work.turned, o * width)
        for h in range(width):
            turned[h] = element(weights, at + h * step)


@subroutine
def _add_dense(
    gradient: Array32, by_bias: Array32, given: Array32, pulls: Array32, shape: tuple[int, int, int]
) -> None:
    """The gradient of one dense layer's weights and biases."""
    width, count, columns = shape
    _multiply(gradient, (gradient, columns, 1), (given, 1, width), pulls, shape)
    for c in range(0, columns, BLOCK):
        total = load(by_bias, c)
        for b in range(count):
            total += load(pulls, b * columns + c)
        store(by_bias, c, total)


@subroutine
def backward(layout: Layout, work: Workspace, count: int) -> None:
    """Adds to `work.gradient`, from `work.by_out`. The count is a multiple of eight."""
    width, padded, features, gradient = (
        layout.width,
        layout.padded,
        len(layout.features),
        work.gradient,
    )
    by_output, by_bias = onward(gradient, layout.output_at), onward(gradient, layout.output_bias_at)
    _add_dense(by_output, by_bias, work.second, work.by_out, (width, count, padded))
    by_out, turned_output = (work.by_out, padded, 1), onward(work.turned, width * width)
    _multiply(
        work.by_second, (work.zeros, 0, 1), by_out, turned_output, (count, layout.outputs, width)
    )
    for at in range(0, count * width, BLOCK):
        store(work.by_hidden, at, load(work.by_second, at) * load(work.second_slopes, at))
    by_weights, by_bias = (
        onward(gradient, layout.hidden_at),
        onward(gradient, layout.hidden_bias_at),
    )
    _add_dense(by_weights, by_bias, work.first, work.by_hidden, (width, count, width))
    by_first, skipped = work.by_second, (work.by_second, width, 1)
    _multiply(by_first, skipped, (work.by_hidden, width, 1), work.turned, (count, width, width))
    for block in range(0, width, BLOCK):
        total = each(np.float32(0))
        for b in range(count):
            pull = load(by_first, b * width + block) * load(work.first_slopes, b * width + block)
            total += pull
            for f in range(b * features, (b + 1) * features):
                at = element(work.offsets, f) + block
                store(gradient, at, load(gradient, at) + element(work.sizes, f) * pull)
        store(gradient, layout.bias_at + block, load(gradient, layout.bias_at + block) + total)
