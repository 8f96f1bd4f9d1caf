"""A short chain of linear and triangular maps, trained jointly by Adam.

Greedy maps cannot undo an early choice; this can, which matters where the structure lies along
directions that no single step reveals. A linear map moves by a relative gradient (Cardoso and
Laheld 1996), which needs no inverse. Training runs in single precision.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.triangular import LARGEST_LOG_SCALE, Triangular, masks
from densiflow._errors import ModelFileError
from densiflow._methods.auto.candidates import Fold, Folds
from densiflow._numerics.compile import summing_kernel
from densiflow._numerics.elementary import exp
from densiflow._pace import Pace
from densiflow._types import Array, Array32, Indices

_ONE, _HALF = np.float32(1), np.float32(0.5)
_CLIP = np.float32(1 / LARGEST_LOG_SCALE**2)
_STEPS_PER_CALL = 200  # of the kernel, so that a cancellation is seen between calls
_RATE = 0.01  # Adam's first step
_DECAY = 700  # the weight decay, times the row count
_PATIENCE = 3  # rounds without a held-out gain


@dataclass(frozen=True)
class Shape:
    layers: int
    units: int
    rounds: int


@summing_kernel
def _blocks(flat: Array32, n: int, units: int) -> tuple[Array32, Array32, Array32]:
    """One layer's linear map, hidden weights and output weights. Each last column is a bias."""
    first, second = n * (n + 1), (n + units) * (n + 1)
    return (
        flat[:first].reshape(n, n + 1),
        flat[first:second].reshape(units, n + 1),
        flat[second:].reshape(2 * n, units + 1),
    )


@summing_kernel
def _gradient(theta: Array32, x: Array32, weights: Array32, units: int, out: Array32) -> None:
    """The gradient of minus the log-likelihood of a batch, whose weights sum to 1.

    x[0] holds the batch by column, above a row of ones; the other planes are scratch space.
    """
    layers, n, size = len(theta), x.shape[1] - 1, x.shape[2]
    u, hidden = (
        np.ones((layers, n + 1, size), np.float32),
        np.ones((layers, units + 1, size), np.float32),
    )
    ramps, o = (
        np.empty((layers, units, size), np.float32),
        np.empty((layers, 2 * n, size), np.float32),
    )
    for k in range(layers):
        linear, inputs, outputs = _blocks(theta[k], n, units)
        np.dot(linear, x[k], u[k, :n])
        np.dot(inputs, u[k], ramps[k])
        for i in range(units):
            for t in range(size):
                a = ramps[k, i, t]
                root = np.sqrt(a * a + _ONE)
                hidden[k, i, t] = _HALF * (a + root)
                ramps[k, i, t] = _HALF * (a + root) / root
        np.dot(outputs, hidden[k], o[k])
        for j in range(n):
            for t in range(size):
                soft = _ONE / np.sqrt(_ONE + _CLIP * o[k, n + j, t] * o[k, n + j, t])
                factor = np.float32(exp(-np.float64(soft * o[k, n + j, t])))
                x[k + 1, j, t] = (u[k, j, t] - o[k, j, t]) * factor
                o[k, j, t], o[k, n + j, t] = factor, soft * soft * soft
    down, through = np.empty((n + 1, size), np.float32), np.empty((n + 1, size), np.float32)
    inner = np.empty((units + 1, size), np.float32)
    for j in range(n):
        for t in range(size):
            down[j, t] = weights[t] * x[layers, j, t]
    for k in range(layers - 1, -1, -1):
        linear, inputs, outputs = _blocks(theta[k], n, units)
        to_linear, to_inputs, to_outputs = _blocks(out[k], n, units)
        for j in range(n):
            for t in range(size):
                o[k, n + j, t] *= weights[t] - down[j, t] * x[k + 1, j, t]
                o[k, j, t] *= -down[j, t]
        np.dot(o[k], hidden[k].T, to_outputs)
        np.dot(outputs.T, o[k], inner)
        for i in range(units):
            for t in range(size):
                inner[i, t] *= ramps[k, i, t]
        np.dot(inner[:units], u[k].T, to_inputs)
        np.dot(inputs.T, inner[:units], through)
        for j in range(n):
            for t in range(size):
                through[j, t] -= o[k, j, t]
        np.dot(through[:n], u[k].T, to_linear)
        for j in range(n):
            to_linear[j, j] -= _ONE
        np.dot(linear.T, through[:n], down)


@summing_kernel
def _train(
    state: Array32,
    rates: Array32,
    rows: Array32,
    batches: Indices,
    units: int,
    done: int,
    rate: float,
    decay: float,
) -> None:
    """Adam steps. `state` holds the parameters, their running average and the two moments."""
    theta, average, first, second = state[0], state[1], state[2], state[3]
    (layers, count), n, size = theta.shape, rows.shape[1] - 1, batches.shape[1]
    x, weights = np.ones((layers + 1, n + 1, size), np.float32), np.empty(size, np.float32)
    step, product = np.empty((layers, count), np.float32), np.empty((n, n + 1), np.float32)
    extended = np.zeros((n + 1, n + 1), np.float32)
    extended[n, n] = 1.0
    for b in range(len(batches)):
        for t in range(size):
            for j in range(n):
                x[0, j, t] = rows[batches[b, t], j]
            weights[t] = rows[batches[b, t], n] / size
        _gradient(theta, x, weights, units, step)
        norm, age = 0.0, done + b + 1
        for k in range(layers):
            for i in range(count):
                norm += step[k, i] * step[k, i]
        if not norm < 1e30:
            continue
        clip = np.float32(min(1.0, 3.0 * math.sqrt(n / norm)))
        stride = np.float32(rate * min(1.0, age / 20) * math.sqrt(1.0 - 0.99**age))
        keep, pull = np.float32(1.0 - rate * decay), np.float32(max(0.01, 8.0 / (age + 8)))
        for k in range(layers):
            for i in range(count):
                g = clip * step[k, i]
                first[k, i] += np.float32(0.1) * (g - first[k, i])
                second[k, i] += np.float32(0.01) * (g * g - second[k, i])
                step[k, i] = (
                    stride * rates[i] * first[k, i] / (np.sqrt(second[k, i]) + np.float32(1e-8))
                )
            linear = _blocks(theta[k], n, units)[0]
            for i in range(n):
                for j in range(n + 1):
                    extended[i, j] = linear[i, j]
            np.dot(_blocks(step[k], n, units)[0], extended, product)
            for i in range(n):
                for j in range(n + 1):
                    linear[i, j] -= product[i, j]
            rest, change = theta[k, n * (n + 1) :], step[k, n * (n + 1) :]
            for i in range(len(rest)):
                rest[i] = keep * rest[i] - change[i]
            for i in range(count):
                average[k, i] += pull * (theta[k, i] - average[k, i])


def _round(rows: int) -> tuple[int, int]:
    """The steps between two looks at the held-out rows, about four passes; and a batch's size."""
    size = int(np.clip(2 ** round(math.log2(rows / 16)), 32, 128))
    return int(np.clip(4 * rows / size, 30, 400)), size


class _Trainee:
    """One fold's chain in training."""

    def __init__(self, fold: Fold, before: tuple[Map, ...], layers: int, units: int) -> None:
        n, rng = fold.data.dimension, fold.rng
        whitening = Affine.whitening(fold.rows(before), fold.weights)
        self._before, self._units, self._done = (*before, whitening), units, 0
        into, out_of = masks(n, units // (n - 1))
        allowed = [
            np.full((n, n + 1), min(1.0, 1.5 / math.sqrt(n))),
            np.c_[into, np.ones(units)],
            np.tile(np.c_[out_of, np.ones(n)], (2, 1)),
        ]
        self._rates = np.concatenate([part.ravel() for part in allowed]).astype(np.float32)
        self.state = np.zeros((4, layers, len(self._rates)), np.float32)
        for k in range(layers):
            linear, inputs, _ = _blocks(self.state[0, k], n, units)
            linear[:, :n] = np.eye(n)[::-1] if k else np.eye(n)
            inputs[:, :n] = (
                rng.standard_normal((units, n)) * into / np.sqrt(into.sum(axis=1))[:, None]
            )
            inputs[:, n] = rng.standard_normal(units)
        self.state[1] = self.state[0]
        self.rate = _RATE  # at which it reached its state
        self._finished: tuple[Fold, tuple[Map, ...]] | None = None
        self._use(fold)

    def _use(self, fold: Fold) -> None:
        self._rng, self._count = fold.rng, len(fold.weights)
        rows = np.column_stack([fold.rows(self._before), fold.weights / fold.weights.mean()])
        self._rows = rows.astype(np.float32)

    def train(self, steps: int, size: int, rate: float) -> None:
        count = len(self._rows)
        order = np.concatenate(
            [self._rng.permutation(count) for _ in range(steps * size // count + 1)]
        )
        batches = order[: steps * size].reshape(steps, size)
        decay = min(_DECAY / count, 2.0)
        for start in range(0, steps, _STEPS_PER_CALL):
            some = batches[start : start + _STEPS_PER_CALL]
            _train(self.state, self._rates, self._rows, some, self._units, self._done, rate, decay)
            self._done += len(some)

    def finished(self, fold: Fold) -> tuple[Map, ...]:
        """The maps after more training on this larger fold, at a falling rate."""
        if self._finished is None or self._finished[0] is not fold:
            is_long, before = len(fold.weights) > 1.5 * self._count, self.state.copy()
            self._use(fold)
            if is_long:
                for rate in _RATE * 0.6 ** np.arange(2, 7):
                    self.train(max(self._count // 1280, 400), 256, rate)
            else:  # with no rows to stop it, only as much as takes the new ones in
                for rate in (self.rate / 2, self.rate / 4):
                    self.train(*_round(self._count), rate)
            self._finished, self._rows = (fold, self.maps()), self._rows[:1].copy()
            self.state = self.state if is_long else before  # from which each refit starts
        return self._finished[1]

    def maps(self) -> tuple[Map, ...]:
        maps, n = list(self._before), self._rows.shape[1] - 1
        for layer in self.state[1]:
            linear, inputs, outputs = (b.astype(float) for b in _blocks(layer, n, self._units))
            maps.append(Affine(-np.linalg.solve(linear[:, :n], linear[:, n]), linear[:, :n]))
            outputs = outputs.reshape(2, n, -1)
            maps.append(
                Triangular(inputs[:, :n], inputs[:, n], outputs[..., :-1], outputs[..., -1])
            )
        return tuple(maps)


def train_chains(
    folds: Folds, before: list[tuple[Map, ...]], shape: Shape, pace: Pace
) -> tuple[list[tuple[Map, ...]], Callable[[Fold], tuple[Map, ...]]]:
    """Each fold's maps from the round that the held-out rows liked best, and a function that
    continues their training on more rows."""
    n, count = folds.dimension, len(folds.all[0].weights)
    units = (n - 1) * max(1, round(shape.units / (n - 1)))
    steps, size = _round(count)
    trainees = folds.each(lambda fold: _Trainee(fold, before[fold.index], shape.layers, units))
    best, rate, stale = -np.inf, _RATE, 0
    kept = [(trainee.state.copy(), rate) for trainee in trainees]

    def advance(fold: Fold) -> Array:
        trainees[fold.index].train(steps, size, rate)
        return Flow.of(*trainees[fold.index].maps()).log_density(fold.rows(held=True))

    for done in range(shape.rounds):
        if stale >= _PATIENCE or pace.out_of_time():
            break
        pace.report(done / shape.rounds, "joint chain")
        try:
            score = folds.score(np.maximum(np.concatenate(folds.each(advance)), -1e6))
        except (ModelFileError, np.linalg.LinAlgError):  # a linear map has become singular
            break
        stale = 0 if score > best + 0.003 else stale + 1
        if score > best:
            best, kept = score, [(trainee.state.copy(), rate) for trainee in trainees]
        if stale or done > 0.75 * shape.rounds:
            rate *= 0.7
    for trainee, progress in zip(trainees, kept, strict=True):
        trainee.state, trainee.rate = progress
    return [trainee.maps() for trainee in trainees], lambda fold: trainees[fold.index].finished(
        fold
    )
