"""Steps of AdamW on one network, with some of each row's cells hidden at random.

AdamW is from Loshchilov and Hutter (2019), "Decoupled weight decay regularization". After each
step, the group lasso of Yuan and Lin (2006) shrinks each feature's embedding e:

    e <- e max(1 - rate * amount / rms(e), 0)
"""

import math
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.mixtures import WEIGHTS
from densiflow._conditionals.networks.baseline import Baseline, write_baseline
from densiflow._conditionals.networks.heads import Outcomes, chance_and_gradient, write_law
from densiflow._conditionals.networks.layers import backward, forward, gather, turn
from densiflow._conditionals.networks.layout import BLOCK, Layout
from densiflow._conditionals.networks.workspace import TILE, Workspace
from densiflow._marginals.inputs import Inputs
from densiflow._numerics.compile import inline, lean_kernel, subroutine
from densiflow._numerics.lanes import element, load, onward, square_root, store, total_of
from densiflow._numerics.packed import Packed
from densiflow._types import Array32, Indices, Mask

_MOMENTUM = 0.9  # Adam's first decay rate, as usual
_MEMORY = 0.99  # its second, shorter than the usual 0.999 because runs are short
_WARM_UP_STEPS = 20  # over which the rate rises, while Adam's moments are still noise
_RUN = 4  # neighbouring rows, which are quicker to fetch. The rows are in a random order
_GOLDEN_RATIO = 0.6180339887498949  # its multiples spread evenly over 0 to 1

# What a sweep does besides summing the losses:
JUDGE = 0  # nothing. It takes the rows in order, and the averaged weights
DIFFERENTIATE = 1  # the same, and it leaves the gradient of that sum in the workspace
LEARN = 2  # a step for each batch


class Trainee(NamedTuple):
    """One fold's network."""

    layout: Layout
    baseline: Baseline
    is_fine: Mask  # for each slot: whether it holds only detail
    whole_share: float  # of the rows, those with nothing hidden; the rest hide a uniform share
    weights: Array32
    momentum: Array32
    squares: Array32
    average: Array32  # of the weights


class Steps(NamedTuple):
    purpose: int
    seed: int = 0
    first: int = 0
    stop: int = 1
    batch_size: int = 0
    total: int = 1  # in the whole run, by the end of which the rate has fallen to zero
    rate: float = 0.0
    decay: float = 0.0
    lasso: float = 0.0  # which silences the features that tell nothing
    fine_lasso: float = 0.0
    averaging: float = 0.0
    epsilon: float = 0.0


@inline
def _next(state: int) -> int:
    """Knuth's linear congruential generator, which overflows on purpose."""
    return state * 6364136223846793005 + 1442695040888963407


@inline
def _uniform(state: int) -> float:
    return (state >> 40 & 0xFFFFFF) * 2.0**-24


@subroutine
def _hide(trainee: Trainee, inputs: Inputs, work: Workspace, count: int, state: int) -> int:
    reads, whole = trainee.layout.reads, trainee.whole_share
    for b in range(count):
        state = _next(state)
        share = _uniform(state) / (1 - whole) if whole < 1 else 1.0
        row_start, shown = work.rows[b] * inputs.known.shape[1], onward(work.shown, b * len(reads))
        for c in range(len(reads)):
            state = _next(state)
            is_known = element(inputs.known, row_start + element(reads, c))
            shown[c] = is_known & (_uniform(state) < share)
    return state


@subroutine
def _step(trainee: Trainee, gradient: Array32, steps: Steps, number: int) -> None:
    layout, weights, done = trainee.layout, trainee.weights, number + 1
    rate = steps.rate * math.sqrt(1 - math.pow(_MEMORY, done))
    rate *= done / _WARM_UP_STEPS if done < _WARM_UP_STEPS else 1.0
    left = 1.5 * (1 - done / (steps.total + 1))
    rate *= left if left < 1 else 1.0
    for at in range(0, layout.size, BLOCK):
        pull = load(gradient, at) + 1e-15  # keeps an unused weight's moments from being denormal
        momentum = _MOMENTUM * load(trainee.momentum, at) + (1 - _MOMENTUM) * pull
        squares = _MEMORY * load(trainee.squares, at) + (1 - _MEMORY) * pull * pull
        kept = 1 - rate * steps.decay if at < layout.output_bias_at else 1.0
        moved = kept * load(weights, at) - rate * momentum / (square_root(squares) + steps.epsilon)
        average = load(trainee.average, at)
        store(trainee.average, at, average + steps.averaging * (moved - average))
        store(trainee.momentum, at, momentum)
        store(trainee.squares, at, squares)
        store(weights, at, moved)
        store(gradient, at, load(gradient, at) * 0)
    for slot in range(len(trainee.is_fine)):
        start, squares = slot * layout.width, 0 * load(weights, 0)
        for at in range(start, start + layout.width, BLOCK):
            squares += load(weights, at) * load(weights, at)
        amount = steps.fine_lasso if trainee.is_fine[slot] else steps.lasso
        kept = 1 - rate * amount * math.sqrt(layout.width / (total_of(squares) + 1e-20))
        for at in range(start, start + layout.width, BLOCK):
            store(weights, at, load(weights, at) * (kept if kept > 0 else 0.0))


@lean_kernel
def sweep(
    trainees: Packed[Trainee],
    fold: int,
    all_outcomes: Packed[Outcomes],
    inputs: Inputs,
    rows: Indices,
    steps: Steps,
    workspace: Packed[Workspace],
) -> float:
    """Returns the weighted sum of the rows' losses, unless it learns. Then a batch is a multiple
    of the tile; and to be differentiated, the rows are a multiple of eight."""
    trainee, outcomes, work, learns = (
        trainees[fold],
        all_outcomes[0],
        workspace[0],
        steps.purpose == LEARN,
    )
    layout, weights = trainee.layout, trainee.weights if learns else trainee.average
    size, law_size = steps.batch_size if learns else len(rows), WEIGHTS + layout.padded
    loss, state = 0.0, _next(steps.seed + steps.first)
    phase = _uniform(_next(steps.seed))
    for number in range(steps.first, steps.stop):
        if steps.purpose != JUDGE:
            turn(weights, layout, work)
        for start in range(0, size, TILE):
            count = TILE if start + TILE < size else size - start
            for b in range(count):
                place = start + b
                if learns:  # the runs' starts cover the rows evenly, and never repeat a batch
                    turns = phase + (number * size + place) // _RUN * _GOLDEN_RATIO
                    place = int((turns - np.floor(turns)) * len(rows)) + b % _RUN
                    place = place if place < len(rows) else place % len(rows)
                work.rows[b] = rows[place]
            state = _hide(trainee, inputs, work, count, state)
            gather(layout, inputs, work, count)
            forward(weights, layout, work, count)
            for b in range(count if layout.components else 0):
                write_baseline(
                    trainee.baseline, layout, inputs, work, b, outcomes.folds[work.rows[b]]
                )
            for b in range(count):
                write_law(layout, work, b, onward(work.laws, b * law_size))
            for b in range(count):
                weight, law = outcomes.weights[work.rows[b]], onward(work.laws, b * law_size)
                chance = chance_and_gradient(layout, work, b, law, outcomes, weight / size)
                loss -= 0.0 if learns else weight * math.log(chance)
            if steps.purpose != JUDGE:
                backward(layout, work, count)
        if learns:
            _step(trainee, work.gradient, steps, number)
    return loss
