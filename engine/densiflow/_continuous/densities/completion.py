"""Completes rows that are known in part, under any density of numbers.

One unknown cell is integrated by the trapezoid rule, on nodes that a guide places where the mass
is. Several are integrated by importance sampling from the guide.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from densiflow._continuous.densities.base import Density
from densiflow._continuous.densities.integration import Integrator
from densiflow._numerics import sobol
from densiflow._numerics.threads import in_parallel, single_threaded_blas
from densiflow._types import Array, Indices, Mask

_LINE_NODES, _NODES = 96, 64  # the latter in each replicate
_VALUES_AT_ONCE = 1 << 19  # 4 MB of nodes for each thread


def patterns(unknown: Mask) -> Iterator[tuple[Mask, Indices]]:
    """Each pattern of unknown cells, and the rows that have it."""
    if len(unknown):
        packed = np.ascontiguousarray(np.packbits(unknown, axis=1))
        which = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)[1]
        order = np.argsort(which, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
            yield unknown[rows[0]], rows


@dataclass(frozen=True, eq=False)
class Completions:
    """Weighted completions of some rows that have the same unknown cells."""

    rows: Indices
    unknown: Mask
    points: Array  # (nodes, rows, columns), in the user's units
    shares: Array  # (nodes, rows), which add up to 1
    log_density: Array  # of the known cells
    standard_error: Array

    def quantiles(self, column: int, levels: Array) -> Array:
        """`levels` is (rows, any)."""
        order = np.argsort(self.points[:, :, column], axis=0)
        values, shares = (
            np.take_along_axis(part, order, 0).T
            for part in (self.points[:, :, column], self.shares)
        )
        steps = shares.cumsum(axis=1) - shares / 2
        return np.array(list(map(np.interp, levels, steps, values)))


class Completer:
    def __init__(self, density: Density) -> None:
        self._density = density

    @cached_property
    def integrator(self) -> Integrator:
        weights, members = zip(*self._density.terms(), strict=True)
        return Integrator(members, np.array(weights))

    @cached_property
    def _line(self) -> tuple[Array, Array]:
        """The guide's uniforms and normals: a lattice that reaches further than chance would."""
        k = np.arange(_LINE_NODES) + 0.5
        return k * 0.6180339887498949 % 1, 1.6 * special.ndtri(k / _LINE_NODES)[:, None]

    def _along_line(self, unknown: Mask, fixed: Array) -> tuple[Array, Array]:
        j, known = int(unknown.argmax()), np.flatnonzero(~unknown).tolist()
        points = self.integrator.guide.propose(known, fixed, *self._line)[0]
        points[:, :, j].sort(axis=0)
        outside, log_det = self.integrator.outside(points.reshape(-1, len(unknown)))
        heights = (self._density.log_density(outside) - log_det).reshape(points.shape[:2])
        log_weights = heights + np.log(np.gradient(points[:, :, j], axis=0) * _LINE_NODES + 1e-300)
        return outside.reshape(points.shape), np.where(
            np.isfinite(log_weights), log_weights, -np.inf
        )

    def _complete(self, unknown: Mask, rows: Indices, inside: Array, slopes: Array) -> Completions:
        """`inside` and `slopes` are of these rows alone."""
        fixed = np.ascontiguousarray(inside[:, ~unknown])
        if unknown.sum() == 1:
            points, log_weights = self._along_line(unknown, fixed)
        else:
            nodes = sobol.nodes(int(unknown.sum()) + 2, _NODES)
            points, log_weights = self.integrator.weigh(
                np.flatnonzero(~unknown).tolist(), fixed, nodes
            )
            points = self.integrator.outside(points.reshape(-1, len(unknown)))[0].reshape(
                points.shape
            )
        peak = log_weights.max(axis=0)
        weights = np.where(
            np.isfinite(peak), np.exp(log_weights - peak), 1.0
        )  # the guide's, if no other
        mean, error = sobol.mean_and_error(weights.T)
        if unknown.sum() == 1:  # by how much a rule of half as many nodes differs
            error = np.abs(weights[::2].mean(axis=0) - mean)
        log_density = peak + np.log(mean) + slopes.sum(axis=1)
        return Completions(
            rows, unknown, points, weights / weights.sum(axis=0), log_density, error / mean
        )

    def each(self, values: Array, use: Callable[[Completions], None]) -> None:
        """Hand `use` the completions of every row that has an unknown cell."""
        if not np.isnan(values).any():
            return
        step = max(_VALUES_AT_ONCE // (_NODES * sobol.REPLICATES * values.shape[1]), 1)
        parts = [
            (unknown, rows[start : start + step])
            for unknown, rows in patterns(np.isnan(values))
            for start in range(0, len(rows) if unknown.any() else 0, step)
        ]
        _ = self.integrator.guide  # fitted once, before the threads need it

        def run(part: tuple[Mask, Indices]) -> None:
            with np.errstate(all="ignore"):
                use(self._complete(*part, *self.integrator.inside(values[part[1]])))

        with single_threaded_blas():
            in_parallel(run, parts)

    def log_density(self, values: Array) -> tuple[Array, Array]:
        """Of each row's known cells, with its standard error."""
        log_density, errors, whole = (
            np.empty(len(values)),
            np.zeros(len(values)),
            ~np.isnan(values).any(axis=1),
        )
        log_density[whole] = self._density.log_density(values if whole.all() else values[whole])

        def keep(some: Completions) -> None:
            log_density[some.rows], errors[some.rows] = some.log_density, some.standard_error

        self.each(values, keep)
        log_density[np.isnan(values).all(axis=1)] = 0.0
        return log_density, errors
