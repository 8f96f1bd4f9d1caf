"""Some columns of a density of numbers, given values or ranges of others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._answers import Answer
from densiflow._continuous.densities.base import ConditionalDensity, Density, Estimate, exactly
from densiflow._continuous.densities.completion import Completer
from densiflow._continuous.densities.truncated import Truncated
from densiflow._distribution import (
    FAR_CONDITION,
    Conditioned,
    Given,
    Regions,
    density_on_mesh,
    few_draws,
    mesh,
)
from densiflow._errors import Notice, QueryError, quoted
from densiflow._lazy import unshared_property
from densiflow._types import Array

# Nodes of the integral at a point; at a grid's cell that shows; and at one that may be empty:
_POINT_DRAWS, _GRID_DRAWS, _ROUGH_DRAWS = 1024, 128, 16
_LARGE_GRID = 1000  # cells, beyond which a rough pass first finds those that show
_VISIBLE = 6  # nats below the peak of a grid
_FEW_DRAWS, _TOO_FEW_DRAWS = 400, 30  # an error of 5%, which draws a warning; and of 18%
_IMPLAUSIBLE = 12  # nats below a uniform density on the data's range


@dataclass(frozen=True)
class Extent:
    """Where each column's data lay. Each array is (columns, 2)."""

    names: Sequence[str]
    ranges: Array
    central_ranges: Array  # all but 0.5% of the rows on each side
    limits: Array  # infinite where there is no bound


class ConditionedDensity(Conditioned):
    def __init__(
        self,
        density: Density,
        completer: Completer,
        extent: Extent,
        given: Given,
        columns: Sequence[int],
    ) -> None:
        self._density, self._completer, self._extent = density, completer, extent
        self._given = dict(sorted(given.values.items()))
        self._ranges = {j: interval for j, [interval] in given.regions.items()}
        self._columns = tuple(columns)
        self._dimension = len(extent.names)
        self._is_whole = len(self._columns) == self._dimension and not self._ranges
        self._is_in_order = list(self._columns) == sorted(self._columns)

    @unshared_property
    def _conditional(self) -> ConditionalDensity:
        return self._conditional_of(self._columns)

    def _conditional_of(self, columns: tuple[int, ...]) -> ConditionalDensity:
        if all(abs(value) <= 1e300 for value in self._given.values()):
            with np.errstate(all="ignore"):
                conditional = (
                    Truncated(self._density, self._given, self._ranges, columns)
                    if self._ranges
                    else self._density.conditional(self._given, columns)
                )
            if conditional.log_evidence > -1e9 and not conditional.effective_draws < _TOO_FEW_DRAWS:
                return conditional
        given = quoted(self._extent.names[j] for j in self._given)
        raise QueryError(
            f"The given values of {given} are outside the model's support, or so far from its "
            "data that no reliable answer exists. Condition on values nearer the data."
        )

    @unshared_property
    def warnings(self) -> tuple[Notice, ...]:
        if not self._given:
            return ()
        values = np.array([*self._given.values()])
        low, high = self._extent.ranges[list(self._given)].T
        is_outside = (np.maximum(low - values, values - high) > 0.1 * (high - low)).any()
        uniform_log_density = -np.log(high - low).sum()
        notices = []
        if is_outside or self._conditional.log_evidence < uniform_log_density - _IMPLAUSIBLE:
            notices.append(FAR_CONDITION)
        if self._conditional.effective_draws < _FEW_DRAWS:
            notices.append(few_draws(self._conditional.effective_draws))
        return tuple(notices)

    @property
    def integrates(self) -> bool:
        has_hidden = len(self._columns) + len(self._given) < self._dimension
        return bool(self._ranges) or (has_hidden and not self._density.closed_form)

    def _answer(self, estimate: Estimate, *, at_points: bool = False) -> Answer:
        integrated = self._dimension - len(self._given)
        if at_points and not self._given:
            integrated -= len(self._columns)
        values, errors = estimate
        method = "quadrature" if integrated <= 2 and not self._ranges else "importance-sampling"
        return Answer(values, errors, method if errors.any() else "exact", self.warnings)

    def _at_whole_points(self, points: Array, draws: int) -> Answer:
        if self._is_whole:
            ordered = points if self._is_in_order else points[:, np.argsort(self._columns)]
            return Answer(*exactly(self._density.log_density(ordered)), "exact", ())
        if not len(points):
            return self._answer(exactly(np.empty(0)))
        with np.errstate(all="ignore"):
            values, errors = self._conditional.log_density(points, draws)
        values = np.where(np.isnan(values), -np.inf, values)
        return self._answer((values, np.nan_to_num(errors)), at_points=True)

    def _at_points_with_unknowns(self, points: Array) -> Answer:
        if self._ranges:
            raise QueryError("Points that have blanks cannot be given ranges. Fit with `types`.")
        rows = np.full((len(points), self._dimension), np.nan)
        rows[:, self._columns] = points
        rows[:, list(self._given)] = list(self._given.values())
        values, errors = self._completer.log_density(rows)
        if self._given:
            values = values - self._conditional.log_evidence
            errors = np.hypot(errors, self._conditional.evidence_error)
        method = "quadrature" if np.isnan(rows).sum(axis=1).max() == 1 else "importance-sampling"
        return Answer(values, errors, method, self.warnings)

    def log_density(self, points: Array) -> Answer:
        if np.isnan(points).any():
            return self._at_points_with_unknowns(points)
        return self._at_whole_points(points, _POINT_DRAWS)

    def rough_log_density(self, points: Array) -> Array:
        return self._at_whole_points(points, _GRID_DRAWS).values

    def _gradient_in_whole_rows(self, points: Array) -> tuple[Answer, Array]:
        rows = points
        if not (self._is_whole and self._is_in_order):
            rows = np.empty((len(points), self._dimension))
            rows[:, self._columns], rows[:, list(self._given)] = points, [*self._given.values()]
        values, gradients = self._density.log_density_and_gradient(rows)
        gradients = gradients if rows is points else gradients[:, self._columns]
        if not self._given:
            return Answer(*exactly(values), "exact", ()), gradients
        errors = np.full(len(points), self._conditional.evidence_error)
        estimate = values - self._conditional.log_evidence, errors
        return self._answer(estimate, at_points=True), gradients

    def log_density_and_gradient(self, points: Array) -> tuple[Answer, Array] | None:
        if self.integrates or not self._density.has_gradient or np.isnan(points).any():
            return None
        if len(self._columns) + len(self._given) == self._dimension:
            return self._gradient_in_whole_rows(points)
        with np.errstate(all="ignore"):
            values, gradients = self._conditional.log_density_and_gradient(points)
        return self._answer(exactly(np.where(np.isnan(values), -np.inf, values))), gradients

    def sample(
        self, count: int, rng: np.random.Generator, columns: Sequence[int], *, blanks: bool
    ) -> Array:
        columns = tuple(columns)
        if count == 0:
            return np.empty((0, len(columns)))
        if not (self._given or self._ranges):
            return np.ascontiguousarray(self._density.sample(count, rng)[:, columns])
        is_same = columns == self._columns
        return (self._conditional if is_same else self._conditional_of(columns)).sample(count, rng)

    def _cdf(self, values: Array) -> Estimate:
        with np.errstate(all="ignore"):
            probabilities, errors = self._conditional.cdf(values)
        return np.clip(probabilities, 0, 1), errors

    def cdf(self, values: Array) -> Answer:
        return self._answer(self._cdf(values))

    def quantile(self, probabilities: Array) -> Answer:
        """Each is bracketed on a grid that is even over the data and geometric beyond."""
        from scipy.optimize import elementwise  # noqa: PLC0415 (slow, and few programs need it)

        [column] = self._columns
        low, high = self._extent.central_ranges[column]
        reach = np.r_[np.linspace(0, 1, 60)[1:], np.geomspace(1.1, 1e30, 60)] * (high - low)
        grid = np.clip(
            (low + high) / 2 + np.r_[-reach[::-1], 0, reach], *self._extent.limits[column]
        )
        on_grid = np.maximum.accumulate(self._cdf(grid)[0])
        above = np.clip(np.searchsorted(on_grid, probabilities), 1, len(grid) - 1)
        find_root: Any = elementwise.find_root
        roots = find_root(
            lambda x, p: self._cdf(x)[0] - p,
            (grid[above - 1], grid[above]),
            args=(probabilities,),
            tolerances={"xatol": 1e-10 * (high - low)},
        ).x
        values = np.where(np.isfinite(roots), roots, grid[above - (probabilities < 0.5)])
        slopes = np.diff(grid)[above - 1] / np.maximum(np.diff(on_grid)[above - 1], 1e-12)
        return self._answer((values, self._cdf(values)[1] * slopes))

    def probability(self, box: Regions) -> Answer:
        low, high = np.array([box.get(j, [(-math.inf, math.inf)])[0] for j in self._columns]).T
        with np.errstate(all="ignore"):
            probability, error = self._conditional.box(low, high)
        return self._answer((np.clip(probability, 0, 1), error))

    def density_on_grid(self, axes: list[Array]) -> Answer:
        is_marginal = not (self._given or self._ranges)
        if is_marginal and (binned := self._density.binned(self._columns, axes)):
            density, relative_error = binned
            return Answer(
                density, np.full(density.shape, relative_error * density.max()), "binned", ()
            )
        points = mesh(axes)
        is_rough = self.integrates and len(points) > _LARGE_GRID
        answer = self._at_whole_points(points, _ROUGH_DRAWS if is_rough else _POINT_DRAWS)
        if is_rough:  # most of a grid is nearly empty, and only the rest is worth more draws
            visible = answer.values > answer.values.max() - _VISIBLE
            better = self._at_whole_points(points[visible], _GRID_DRAWS)
            answer.values[visible] = better.values
            answer.standard_error[visible] = better.standard_error
        return density_on_mesh(answer, axes)
