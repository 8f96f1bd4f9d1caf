"""Gradients of a log-density that is made of tile kernels, by reverse differentiation.

The forward pass keeps each step's input on a tape. A step's backward kernel is then given the
gradient at its output, and replaces it by the gradient at its input, with its own log-determinant's
added. A member's last kernel starts the pass: it adds its log-density, and writes its gradient.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiflow._numerics.compile import TILE, call_tile_kernel, inline, kernel, view
from densiflow._numerics.elementary import exp, log
from densiflow._numerics.lanes import aligned
from densiflow._numerics.threads import in_chunks
from densiflow._numerics.tiles import Operation, blank_tile, copy_rows, kernel_input, load_points
from densiflow._types import Array, Indices, Pointer


class Step(NamedTuple):
    forward: Operation
    backward: Operation


class Path(NamedTuple):
    """One member of a blend."""

    log_weight: float
    steps: Sequence[Step]
    last: Operation


@inline
def backward_rows(tile: Pointer, n: int, scratch_rows: int) -> tuple[Array, Array, Array]:
    """What a backward kernel works on: the gradient, the step's output, and a forward tile of its
    input. The first has the other two as its scratch space, once they are done with."""
    rows = view(tile, (3 * n + 1 + scratch_rows, TILE))
    return rows, rows[n:], rows[2 * n :]


@inline
def _forward(
    calls: Indices, first: int, last: int, x: Array, tape: Array, n: int, width: int
) -> None:
    for k in range(first, last):
        copy_rows(x, tape[(k - first) * n :], n, width)
        call_tile_kernel(calls[k, 0], calls[k, 1], x.ctypes.data, n, width)
    copy_rows(x, tape[(last - first) * n :], n, width)


@inline
def _backward(
    calls: Indices, first: int, last: int, rows: Array, tape: Array, n: int, width: int
) -> None:
    for k in range(last - 1, first - 1, -1):
        copy_rows(tape[(k - first + 1) * n :], rows[n:], n, width)
        copy_rows(tape[(k - first) * n :], rows[2 * n :], n, width)
        call_tile_kernel(calls[k, 2], calls[k, 3], rows.ctypes.data, n, width)


@inline
def _add_member(values: Array, gradient: Array, sums: Array, n: int, width: int) -> None:
    """`sums` holds the weighted gradients, then the largest log term and the terms over it."""
    peak, total, kept, share = sums[n], sums[n + 1], sums[n + 2], sums[n + 3]
    for t in range(width):
        value = values[t] if abs(values[t]) < np.inf else -np.inf  # overflow, far from the data
        smaller = exp(-abs(value - peak[t]))
        kept[t], share[t] = (smaller, 1.0) if value > peak[t] else (1.0, smaller)
        total[t], peak[t] = kept[t] * total[t] + share[t], max(value, peak[t])
    for j in range(n):
        for t in range(width):
            before = kept[t] * sums[j, t] if kept[t] > 0.0 else 0.0
            sums[j, t] = before + (share[t] * gradient[j, t] if share[t] > 0.0 else 0.0)


@kernel
def _differentiate(
    calls: Indices,
    ends: Indices,
    log_weights: Array,
    scratch_rows: int,
    points: Array,
    values: Array,
    gradients: Array,
) -> None:
    """With no members, `values` and `gradients` come in as those at the shared steps' output."""
    (count, n), longest = points.shape, 0
    for member in range(len(log_weights)):
        longest = max(longest, ends[member + 1] - ends[member])
    rows, sums = blank_tile(3 * n + 1 + scratch_rows), blank_tile(n + 5)
    tape = aligned((ends[0] + longest + 1) * n, TILE)
    x, own_tape, shared_log_det = rows[2 * n :], tape[ends[0] * n :], sums[n + 4]
    for start in range(0, count, TILE):
        width = min(TILE, count - start)
        load_points(x, points, start, width)
        _forward(calls, 0, ends[0], x, tape, n, width)
        for t in range(width):
            shared_log_det[t], sums[n, t], sums[n + 1, t] = x[n, t], -np.inf, 0.0
        for member in range(len(log_weights)):
            first, last = ends[member], ends[member + 1] - 1
            copy_rows(own_tape, x, n, width)
            for t in range(width):
                x[n, t] = log_weights[member]
            _forward(calls, first, last, x, own_tape, n, width)
            call_tile_kernel(calls[last, 2], calls[last, 3], rows.ctypes.data, n, width)
            for t in range(width):
                sums[n + 2, t] = x[n, t]
            _backward(calls, first, last, rows, own_tape, n, width)
            _add_member(sums[n + 2], rows, sums, n, width)
        if len(log_weights):
            for t in range(width):
                values[start + t] = sums[n, t] + log(sums[n + 1, t])
                sums[n + 1, t] = 1.0 / sums[n + 1, t]
            for j in range(n):
                for t in range(width):
                    rows[j, t] = sums[j, t] * sums[n + 1, t]
        else:
            load_points(rows, gradients, start, width)
        _backward(calls, 0, ends[0], rows, tape, n, width)
        for t in range(width):
            values[start + t] += shared_log_det[t]
            for j in range(n):
                gradients[start + t, j] = rows[j, t]


class GradientProgram:
    """`shared` steps, and then each of the paths."""

    def __init__(self, shared: Sequence[Step], paths: Sequence[Path] = ()) -> None:
        self.shared, self.paths = shared, paths
        steps = list(shared)
        for path in paths:
            steps += [*path.steps, Step(path.last, path.last)]
        operations = [operation for step in steps for operation in step]
        addresses = [(o.kernel.address, o.parameters.ctypes.data) for o in operations]
        self._calls = np.array(addresses, dtype=np.int64).reshape(-1, 4)
        self._ends = np.cumsum([len(shared), *(len(p.steps) + 1 for p in paths)], dtype=np.int64)
        self._log_weights = np.array([path.log_weight for path in paths], dtype=np.float64)
        self._scratch_rows = max(operation.scratch_rows for operation in operations)
        self._cost = sum(operation.parameters.size + operation.cost for operation in operations)

    def pull_back(self, points: Array, values: Array, gradients: Array) -> tuple[Array, Array]:
        """A log-density and its gradient at the points, from those at their images under the
        shared steps, which are overwritten."""
        points, values, gradients = map(kernel_input, (points, values, gradients))
        program = self._calls, self._ends, self._log_weights, self._scratch_rows

        def run(part: slice) -> None:
            _differentiate(*program, points[part], values[part], gradients[part])

        in_chunks(run, len(points), self._cost)
        return np.where(np.abs(values) < np.inf, values, -np.inf), gradients

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        return self.pull_back(points, np.empty(len(points)), np.empty(points.shape))
