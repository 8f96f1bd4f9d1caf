"""Steps of AdamW on one network, with some of each row's cells hidden at random.

AdamW is from Loshchilov and Hutter (2019), "Decoupled weight decay regularization". After each
step,
the group lasso of Yuan and Lin (2006) shrinks each feature's embedding e:

    e <- e max(1 - rate * amount / rms(e), 0)
"""

import math
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.networks.heads import losses, mixture
from densiflow._conditionals.networks.layers import (
    Layout,
    backward,
    baseline_at,
    forward,
    layers_of,
)
from densiflow._marginals.encoders import Cells
from densiflow._marginals.inputs import Inputs
from densiflow._numerics.compile import inline, kernel, summing_kernel
from densiflow._types import Array, Array32, Indices, Mask

_MOMENTUM = 0.9  # Adam's first decay rate, as usual
_MEMORY = 0.99  # its second, shorter than the usual 0.999 because runs are short


class Examples(NamedTuple):
    """What one network learns from."""

    inputs: Inputs
    cells: Cells
    floors: Array
    weights: Array
    whole_share: float  # of the rows, those with nothing hidden; the rest hide a uniform share
    blanks: bool


class Penalties(NamedTuple):
    decay: float
    lasso: Array  # on each feature's embedding, which silences those that tell nothing
    averaging: float
    epsilon: float


class Architecture(NamedTuple):
    layout: Layout
    predictors: Indices
    table: Array


@inline
def _uniform(state: np.uint64) -> tuple[float, np.uint64]:
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(state >> np.uint64(40))) * 2.0**-24, state


@kernel
def _shown(examples: Examples, layout: Layout, rows: Indices, seed: int) -> Mask:
    known, state = examples.inputs.known, np.uint64(seed) * np.uint64(0x9E3779B97F4A7C15)
    columns, whole = layout.columns, examples.whole_share
    shown = np.zeros((len(rows), known.shape[1]), np.bool_)
    for b in range(len(rows)):
        draw, state = _uniform(state)
        share = draw / (1 - whole) if whole < 1 else 1.0
        for c in range(len(columns)):
            draw, state = _uniform(state)
            j = np.uint64(columns[c])
            shown[b, j] = known[np.uint64(rows[b]), j] & (draw < share)
    return shown


@kernel
def batch_gradient(
    flat: Array32,
    architecture: Architecture,
    examples: Examples,
    rows: Indices,
    seed: int,
    gradient: Array32,
) -> float:
    """The weighted sum of these rows' losses. Unless `gradient` is empty, it gets their mean's."""
    layout, weights = architecture.layout, np.empty(len(rows))
    for b in range(len(rows)):
        weights[b] = examples.weights[rows[b]] / len(rows)
    net, shown = layers_of(flat, layout), _shown(examples, layout, rows, seed)
    baseline = baseline_at(
        architecture.predictors, architecture.table, examples.inputs.places, rows, shown
    )
    out, seen = forward(net, layout, examples.inputs, rows, shown)
    law = mixture(out, layout, baseline)
    row_losses, by_out = losses(
        law, layout, baseline, examples.cells, rows, examples.floors, weights, examples.blanks
    )
    if len(gradient):
        backward(net, seen, by_out, layers_of(gradient, layout))
    total = 0.0
    for b in range(len(rows)):
        total += row_losses[b] * weights[b]
    return total * len(rows)


@kernel
def _adamw(
    state: Array32, gradient: Array32, rate: float, decay: float, averaging: float, epsilon: float
) -> None:
    weights, first, second, average = state[0], state[1], state[2], state[3]
    f = np.float32
    step, kept, share, small = f(rate), f(1 - decay), f(averaging), f(epsilon)
    for i in range(len(gradient)):
        g = gradient[i] + f(1e-15)  # keeps an unused weight's moments from becoming denormal
        first[i] += f(1 - _MOMENTUM) * (g - first[i])
        second[i] += f(1 - _MEMORY) * (g * g - second[i])
        weights[i] = weights[i] * kept - step * first[i] / (np.sqrt(second[i]) + small)
        average[i] += share * (weights[i] - average[i])
        gradient[i] = 0


@summing_kernel
def _shrink(rows: Array32, rate: float, amounts: Array) -> None:
    """The group lasso's step: each row's root mean square falls by its amount."""
    for r in range(len(rows)):
        total = np.float32(1e-20)
        for h in range(rows.shape[1]):
            total += rows[r, h] * rows[r, h]
        kept = np.float32(max(1 - rate * amounts[r] * math.sqrt(rows.shape[1] / total), 0))
        for h in range(rows.shape[1]):
            rows[r, h] *= kept


@kernel
def descend(
    state: Array32,
    architecture: Architecture,
    examples: Examples,
    batches: Indices,
    rates: Array,
    penalties: Penalties,
    seed: int,
) -> None:
    """`state` holds the weights, Adam's two moments, and the running average of the weights."""
    gradient, net = np.zeros(state.shape[1], np.float32), layers_of(state[0], architecture.layout)
    features, biases = net.embedding.reshape(-1, architecture.layout.width)[:-1], net.output_bias
    for k in range(len(batches)):
        batch_gradient(state[0], architecture, examples, batches[k], seed + k, gradient)
        decay = rates[k] * penalties.decay
        for o in range(len(biases)):  # these do not decay
            biases[o] /= 1 - decay
        _adamw(state, gradient, rates[k], decay, penalties.averaging, penalties.epsilon)
        _shrink(features, rates[k], penalties.lasso)


@kernel
def total_loss(
    flat: Array32, architecture: Architecture, examples: Examples, rows: Indices
) -> float:
    """With the same cells hidden at every call."""
    total, none = 0.0, np.empty(0, np.float32)
    for start in range(0, len(rows), 128):
        total += batch_gradient(
            flat, architecture, examples, rows[start : start + 128], start + 1, none
        )
    return total
