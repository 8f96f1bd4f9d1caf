"""Some of a model's columns, given values of others."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import elementwise

from densiflow._answers import Answer, Grid
from densiflow._continuous.densities.base import ConditionalDensity, Density, Estimate, exactly
from densiflow._continuous.densities.completion import Completer
from densiflow._continuous.densities.truncated import Truncated
from densiflow._errors import Notice, QueryError, quoted
from densiflow._lazy import unshared_property
from densiflow._model.points import as_points, is_number
from densiflow._model.rows import unknown_values
from densiflow._model.summary import Summary
from densiflow._tables.frames import from_memory
from densiflow._tables.table import Table
from densiflow._types import Array

Interval = Sequence[float | None]

MOST_CELLS = 50_000_000
_POINT_DRAWS, _GRID_DRAWS, _ROUGH_DRAWS = 1024, 128, 16
_VISIBLE = 6  # nats below the peak of a grid
_FEW_DRAWS, _TOO_FEW_DRAWS = 400, 30
_IMPLAUSIBLE = 12  # nats below a uniform density on the data's range


def _interval(name: str, pair: Any, *, open_ends: bool) -> tuple[float, float]:
    if isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2:
        ends = zip(pair, (-math.inf, math.inf), strict=True)
        low, high = (end if open_ends and side is None else side for side, end in ends)
        real = all(is_number(v) or (open_ends and v in (-math.inf, math.inf)) for v in (low, high))
        if real and (low <= high if open_ends else 0 < high - low < math.inf):
            return float(low), float(high)
    raise QueryError(f"The interval of {quoted([name])} must be [low, high], in that order.")


def mesh(axes: list[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def on_mesh(log_density: Answer, axes: list[Array]) -> Answer:
    density = np.exp(np.minimum(log_density.values, 709)).reshape(list(map(len, axes)))
    errors = density * log_density.standard_error.reshape(density.shape)
    return Answer(density, errors, log_density.method, log_density.warnings)


def is_range(condition: Any) -> bool:
    return isinstance(condition, list | tuple) or np.ndim(condition) == 1


def rng_for(count: int, seed: int | np.random.Generator | None) -> np.random.Generator:
    if not isinstance(count, int | np.integer) or count < 0:
        raise QueryError(f"`count` must be a whole number, 0 or more, not {count!r}.")
    return np.random.default_rng(seed)


def probabilities_in(values: Any) -> Array:
    wanted = as_points(np.atleast_1d(values) if np.isscalar(values) else values, ["probabilities"])
    if not ((wanted > 0) & (wanted < 1)).all():
        raise QueryError("Probabilities must lie strictly between 0 and 1.")
    return wanted[:, 0]


class View:
    """The law of `columns`, given values or ranges of others, with the rest integrated out."""

    def __init__(
        self,
        density: Density,
        summary: Summary,
        given: Mapping[str, Any],
        columns: Sequence[str] | None,
        completer: Completer | None = None,
    ) -> None:
        self._choose(summary, given, columns)
        names, self._density, self._completer = summary.columns, density, completer
        ranged = [name for name in given if is_range(given[name])]
        if wrong := [name for name in given if not (name in ranged or is_number(given[name]))]:
            raise QueryError(f"The given value of {quoted(wrong)} must be a finite number.")
        self._given = {
            names.index(name): float(given[name])
            for name in sorted(given, key=names.index)
            if name not in ranged
        }
        self._ranges = {names.index(n): _interval(n, given[n], open_ends=True) for n in ranged}
        self._keep = tuple(map(names.index, self.columns))
        self._whole = len(self._keep) == len(names) and not ranged

    def _choose(
        self, summary: Summary, given: Mapping[str, Any], columns: Sequence[str] | None
    ) -> None:
        """Samples also hold the columns that are given ranges, unless `columns` says otherwise."""
        names, fixed = summary.columns, [name for name in given if not is_range(given[name])]
        self._summary = summary
        self.columns = self._sampled = (
            (columns,) if isinstance(columns, str) else tuple(columns or ())
        )
        if columns is None:
            self._sampled = tuple(name for name in names if name not in fixed)
            self.columns = tuple(name for name in names if name not in given) or self._sampled
        if unknown := [name for name in (*given, *self.columns) if name not in names]:
            raise QueryError(f"Unknown column {quoted(unknown)}. The model has {quoted(names)}.")
        if both := [name for name in self.columns if name in fixed]:
            raise QueryError(f"Column {quoted(both)} is both given and asked for. Choose one.")
        if not self.columns or len(set(self.columns)) < len(self.columns):
            raise QueryError("Ask for at least one column that is not given, and for each once.")

    @unshared_property
    def _section(self) -> ConditionalDensity:
        return self._section_of(self._keep)

    def _section_of(self, keep: tuple[int, ...]) -> ConditionalDensity:
        with np.errstate(all="ignore"):
            far = any(abs(value) > 1e300 for value in self._given.values())
            section: ConditionalDensity | None = None
            if self._ranges and not far:
                section = Truncated(self._density, self._given, self._ranges, keep)
            elif not far:
                section = self._density.conditional(self._given, keep)
        if (
            section is None
            or not section.log_evidence > -1e9
            or section.effective_draws < _TOO_FEW_DRAWS
        ):
            given = quoted(self._summary.columns[j] for j in self._given)
            raise QueryError(
                f"The given values of {given} are outside the model's support, or so far from its "
                "data that no reliable answer exists. Condition on values nearer the data."
            )
        return section

    @unshared_property
    def warnings(self) -> tuple[Notice, ...]:
        if not self._given:
            return ()
        found, values = [], np.array([*self._given.values()])
        low, high = np.array(self._summary.ranges)[list(self._given)].T
        outside = np.maximum(low - values, values - high) > 0.1 * (high - low)
        if outside.any() or self._section.log_evidence < -np.log(high - low).sum() - _IMPLAUSIBLE:
            message = "The given values lie far from the data, so the answer is an extrapolation."
            found.append(Notice("far-condition", message))
        if (draws := self._section.effective_draws) < _FEW_DRAWS:
            message = f"The estimate is worth only {draws:.0f} draws; its error may be understated."
            found.append(Notice("few-draws", message))
        return tuple(found)

    def _answer(self, estimate: Estimate, *, at_points: bool = False) -> Answer:
        integrated = len(self._summary.columns) - len(self._given)
        integrated -= len(self._keep) if at_points and not self._given else 0
        method = "quadrature" if integrated <= 2 and not self._ranges else "importance-sampling"
        return Answer(*estimate, method if estimate[1].any() else "exact", self.warnings)

    def _log_density(self, points: Array, draws: int) -> Answer:
        if self._whole:
            ordered = (
                points[:, np.argsort(self._keep)]
                if self.columns != self._summary.columns
                else points
            )
            return Answer(*exactly(self._density.log_density(ordered)), "exact", ())
        with np.errstate(all="ignore"):
            values, errors = (
                self._section.log_density(points, draws) if len(points) else exactly(np.empty(0))
            )
        values = np.where(np.isnan(values), -np.inf, values)
        return self._answer((values, np.nan_to_num(errors)), at_points=True)

    @property
    def integrates(self) -> bool:
        """Whether each density costs a numerical integral over the columns that are left out."""
        hidden = len(self._keep) + len(self._given) < len(self._summary.columns)
        return bool(self._ranges) or (hidden and not self._density.closed_form)

    def _encoded(self, points: Any) -> Array:
        others = [name for name in self._summary.columns if name not in self.columns]
        return as_points(
            points, self.columns, [*self._summary.layout.ignored, *others], blanks=True
        )

    def _with_unknowns(self, points: Array) -> Answer:
        if self._ranges:
            raise QueryError("Points that have blanks cannot be given ranges. Fit with `types`.")
        rows = np.full((len(points), len(self._summary.columns)), np.nan)
        rows[:, self._keep], rows[:, list(self._given)] = points, list(self._given.values())
        values, errors = (self._completer or Completer(self._density)).log_density(rows)
        if self._given:
            values, errors = (
                values - self._section.log_evidence,
                np.hypot(errors, self._section.evidence_error),
            )
        method = "quadrature" if np.isnan(rows).sum(axis=1).max() == 1 else "importance-sampling"
        return Answer(values, errors, method, (*self.warnings, *unknown_values(points)))

    def log_density(self, points: Any) -> Answer:
        """Minus infinity outside the support."""
        values = self._encoded(points)
        if np.isnan(values).any():
            return self._with_unknowns(values)
        return self._log_density(values, _POINT_DRAWS)

    def sample(
        self, count: int, seed: int | np.random.Generator | None = None, *, blanks: bool = True
    ) -> np.ndarray:
        rng, keep = rng_for(count, seed), tuple(map(self._summary.columns.index, self._sampled))
        if count == 0:
            return np.empty((0, len(keep)))
        if self._given or self._ranges:
            return (self._section if keep == self._keep else self._section_of(keep)).sample(
                count, rng
            )
        return np.ascontiguousarray(self._density.sample(count, rng)[:, keep])

    def _sample_table(self, count: int, seed: Any, *, blanks: bool, first_row: int = 0) -> Table:
        return from_memory(self.sample(count, seed), self._sampled)

    def _only_column(self) -> str:
        if len(self.columns) != 1:
            raise QueryError(f"This question is about one column, not {quoted(self.columns)}.")
        return self.columns[0]

    def _require_own(self, names: Iterable[str], what: str) -> None:
        if unknown := [name for name in names if name not in self.columns]:
            raise QueryError(f"{what} names {quoted(unknown)}, not one of {quoted(self.columns)}.")

    def _cdf(self, values: Array) -> Estimate:
        with np.errstate(all="ignore"):
            chances, errors = self._section.cdf(values)
        return np.clip(chances, 0, 1), errors

    def cdf(self, values: Any) -> Answer:
        at = as_points(
            np.atleast_1d(values) if np.isscalar(values) else values, [self._only_column()]
        )
        return self._answer(self._cdf(at[:, 0]))

    def quantile(self, probabilities: Any) -> Answer:
        _, wanted = self._only_column(), probabilities_in(probabilities)
        low, high = self._summary.central_ranges[self._keep[0]]
        reach = np.r_[np.linspace(0, 1, 60)[1:], np.geomspace(1.1, 1e30, 60)] * (high - low)
        grid = np.clip((low + high) / 2 + np.r_[-reach[::-1], 0, reach], *self._limits[0])
        chances = np.maximum.accumulate(self._cdf(grid)[0])
        above = np.clip(np.searchsorted(chances, wanted), 1, len(grid) - 1)
        find_root: Any = elementwise.find_root
        found = find_root(
            lambda x, p: self._cdf(x)[0] - p,
            (grid[above - 1], grid[above]),
            args=(wanted,),
            tolerances={"xatol": 1e-10 * (high - low)},
        )
        values = np.where(np.isfinite(found.x), found.x, grid[above - (wanted < 0.5)])
        slopes = np.diff(grid)[above - 1] / np.maximum(np.diff(chances)[above - 1], 1e-12)
        return self._answer((values, self._cdf(values)[1] * slopes))

    @unshared_property
    def _limits(self) -> list[tuple[float, float]]:
        bounds = self._summary.bounds
        return [_interval(n, bounds.get(n, (None, None)), open_ends=True) for n in self.columns]

    def probability(self, box: Mapping[str, Any]) -> Answer:
        """The chance that each column is in its `[low, high]`. None leaves a side open."""
        self._require_own(box, "The box")
        sides = [
            _interval(name, box.get(name, (None, None)), open_ends=True) for name in self.columns
        ]
        with np.errstate(all="ignore"):
            chance, error = self._section.box(*np.array(sides).T)
        return self._answer((np.clip(chance, 0, 1), error))

    def _axis(self, name: str, count: int, interval: Interval | None) -> Array:
        low, high = self._summary.central_ranges[self._summary.layout.modelled.index(name)]
        margin, limits = 0.15 * (high - low), self._limits[self.columns.index(name)]
        usual = np.clip([low - margin, high + margin], *limits)
        return np.linspace(
            *_interval(name, usual if interval is None else interval, open_ends=False), count
        )

    def _on_grid(self, axes: list[Array]) -> Answer:
        if not (self._given or self._ranges) and (binned := self._density.binned(self._keep, axes)):
            return Answer(
                binned[0], np.full(binned[0].shape, binned[1] * binned[0].max()), "binned", ()
            )
        points = mesh(axes)
        rough = self.integrates and len(points) > 1000
        found = self._log_density(points, _ROUGH_DRAWS if rough else _POINT_DRAWS)
        if rough:  # most of a grid is nearly empty, and only the rest is worth more draws
            visible = found.values > found.values.max() - _VISIBLE
            better = self._log_density(points[visible], _GRID_DRAWS)
            found.values[visible] = better.values
            found.standard_error[visible] = better.standard_error
        return on_mesh(found, axes)

    def grid(
        self, size: int | Sequence[int] = 100, ranges: Mapping[str, Interval] | None = None
    ) -> Grid:
        """The density on a regular grid; by default over the bulk of the data, with a margin."""
        sizes = [size] * len(self.columns) if isinstance(size, int) else list(size)
        if len(sizes) != len(self.columns) or min(sizes) < 2:
            raise QueryError("`size` must be 2 or more: one number, or one for each column.")
        if math.prod(sizes) > MOST_CELLS:
            raise QueryError(f"The grid would have over {MOST_CELLS:,} cells. Make it coarser.")
        self._require_own(ranges or {}, "`ranges`")
        axes = [
            self._axis(n, count, (ranges or {}).get(n))
            for n, count in zip(self.columns, sizes, strict=True)
        ]
        return Grid(self.columns, tuple(axes), self._on_grid(axes))
