"""Some of a model's columns, given values of others."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from densiflow._answers import Answer, DensitySummary, Grid
from densiflow._distribution import Conditioned, Distribution, Given
from densiflow._errors import Notice, QueryError, UnsupportedError, counted, quoted
from densiflow._groups.law import GroupLaw
from densiflow._lazy import unshared_property
from densiflow._model.encoding import (
    encoded_given,
    encoded_points,
    encoded_region,
    index_of,
    interval,
    is_range,
    optional_columns,
    probabilities_in,
)
from densiflow._model.points import as_points, is_number
from densiflow._model.summarising import summary_of, without_infinite_shortfalls
from densiflow._model.summary import Summary
from densiflow._model.traits import Traits, traits
from densiflow._numerics.threads import in_parallel
from densiflow._schema.groups import Units
from densiflow._statistics import regions
from densiflow._statistics.bands import banded
from densiflow._statistics.slopes import with_gradient
from densiflow._statistics.sums import DrawnSum, shortfall
from densiflow._tables.column import Column
from densiflow._tables.table import Table
from densiflow._tables.writing import as_array
from densiflow._types import Array

Ends = Sequence[float | None]
Combination = Mapping[str, float] | None
Seed = int | np.random.Generator | None

_MOST_CELLS = 50_000_000  # of a grid: with its errors and its points, a few gigabytes
_GRID_MARGIN = 0.15  # of the data's central range, on each side
_DRAWS, _TYPED_DRAWS = 1 << 19, 1 << 16  # from which sums and moments are estimated: about a second
_DRAWN_CELLS, _WIDE = 1 << 21, 64  # so a model of more columns gets fewer, down to a limit
_FEWER_FOR_LEVELS = 8  # each of their draws also costs a density
_FEWER_FOR_REPLICATES = 16


def rows_with_unknowns(count: int) -> Notice:
    message = f"Blanks in {counted(count, 'row')} were taken as unknown, and integrated out."
    return Notice("unknown-values", message)


def unknown_values(values: Array) -> tuple[Notice, ...]:
    unknown = np.isnan(values)
    return (rows_with_unknowns(int(unknown.any(axis=1).sum())),) if unknown.any() else ()


def _chosen_columns(
    names: Sequence[str], given: Mapping[str, Any], asked: Sequence[str] | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The view's columns, and its samples'. By default those also hold the columns given ranges."""
    fixed = [name for name in given if not is_range(given[name])]
    if asked is None:
        sampled = tuple(name for name in names if name not in fixed)
        columns = tuple(name for name in names if name not in given) or sampled
    else:
        columns = sampled = (asked,) if isinstance(asked, str) else tuple(asked)
    if unknown := [name for name in (*given, *columns) if name not in names]:
        raise QueryError(f"Unknown column {quoted(unknown)}. The model has {quoted(names)}.")
    if both := [name for name in columns if name in fixed]:
        raise QueryError(f"Column {quoted(both)} is both given and asked for. Choose one.")
    if not columns or len(set(columns)) < len(columns):
        raise QueryError("Ask for at least one column that is not given, and for each once.")
    return columns, sampled


class _Drawn(NamedTuple):
    values: Array
    units: Units | None = None


class View:
    """The law of `columns`, given values or ranges of others, with the rest integrated out.

    Get one from `Model.view`.
    """

    def __init__(
        self,
        summary: Summary,
        distribution: Distribution,
        given: Mapping[str, Any],
        columns: Sequence[str] | None,
        replicates: Sequence[Distribution] = (),
        groups: GroupLaw | None = None,
    ) -> None:
        self._summary, self._distribution, self._replicates = summary, distribution, replicates
        self._schema = schema = summary.layout
        self._groups = groups
        of_columns = {n: c for n, c in given.items() if n in schema.columns or n != schema.by}
        self.columns, self._sampled = _chosen_columns(schema.columns, of_columns, columns)
        self._optional = optional_columns(schema, self.columns)
        self._given, self._kept = encoded_given(schema, given), self._indices(self.columns)
        self._law = distribution.condition(self._given, self._kept)
        self._draws = min(
            _TYPED_DRAWS if schema.typed else _DRAWS,
            _DRAWN_CELLS // min(len(schema.modelled), _WIDE),
        )

    @unshared_property
    def _traits(self) -> Traits:
        return traits(self._summary, self._kept, self._given)

    def _indices(self, names: Sequence[str]) -> list[int]:
        return [index_of(self._schema, name) for name in self._schema.modelled_among(names)]

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self._law.warnings

    @property
    def integrates(self) -> bool:
        """Whether each density costs a numerical integral over the columns that are left out."""
        return self._law.integrates

    def log_density(self, points: Any) -> Answer:
        """Minus infinity outside the support."""
        values = encoded_points(self._schema, points, self.columns, self._optional)
        answer = self._law.log_density(values)
        if notices := unknown_values(values):
            return replace(answer, warnings=(*answer.warnings, *notices))
        return answer

    def log_density_and_gradient(self, points: Any) -> tuple[Answer, Array]:
        """The gradient has an entry for each of `columns`, which is NaN where there is none."""
        values = encoded_points(self._schema, points, self.columns, self._optional)
        answer, slopes = with_gradient(self._law, values, self._traits.steps)
        if len(self._kept) < len(self.columns):
            is_modelled = [name in self._schema.modelled for name in self.columns]
            of_modelled, slopes = slopes, np.full((len(values), len(self.columns)), np.nan)
            slopes[:, is_modelled] = of_modelled
        return replace(answer, warnings=(*answer.warnings, *unknown_values(values))), slopes

    def _draw(self, count: int, seed: Seed, *, blanks: bool, is_part: bool = False) -> _Drawn:
        if not isinstance(count, int | np.integer) or count < 0:
            raise QueryError(f"`count` must be a whole number, 0 or more, not {count!r}.")
        rng, columns = np.random.default_rng(seed), self._indices(self._sampled)
        if self._groups is None or self._given.values or self._given.regions:
            return _Drawn(self._law.sample(count, rng, columns, blanks=blanks))
        copy = self._groups.copier.sample(int(count), rng, blanks=blanks, is_part=is_part)
        return _Drawn(copy.values[:, columns], Units(copy.units, copy.is_keyless))

    def _decoded(self, drawn: _Drawn, seed: Seed, *, blanks: bool) -> np.ndarray:
        if not self._schema.typed:
            return drawn.values
        return as_array(self._table(drawn, _key_of(seed), 0, blanks=blanks))

    def _table(self, drawn: _Drawn, key: int, first_row: int, *, blanks: bool) -> Table:
        values, units = drawn
        return self._schema.decode(
            values, self._sampled, first_row, key, blanks=blanks, units=units
        )

    def sample(self, count: int, seed: Seed = None, *, blanks: bool = True) -> np.ndarray:
        return self._decoded(self._draw(count, seed, blanks=blanks), seed, blanks=blanks)

    def _at_draws(self, drawn: _Drawn) -> Answer:
        """Of all their cells. A column that is given a range has its density within that range."""
        values, units = drawn
        if self._groups and units and self._sampled == self._schema.columns and len(values):
            return self._groups.log_density(self._distribution, values, units)
        sampled, others = self._indices(self._sampled), dict(self._given.regions)
        if not (ranges := {j: others.pop(j) for j in sampled if j in others}):
            return self._law.log_density(values)
        unbounded = Given(self._given.values, others)
        answer = self._distribution.condition(unbounded, sampled).log_density(values)
        chance = self._distribution.condition(unbounded, list(ranges)).probability(ranges)
        errors = np.hypot(answer.standard_error, chance.standard_error / chance.values)
        method = chance.method if answer.method == "exact" else answer.method
        return Answer(answer.values - np.log(chance.values), errors, method, self.warnings)

    def sample_and_log_density(
        self, count: int, seed: Seed = None, *, blanks: bool = True
    ) -> tuple[np.ndarray, Array]:
        drawn = self._draw(count, seed, blanks=blanks)
        return self._decoded(drawn, seed, blanks=blanks), self._at_draws(drawn).values

    def _asked(self, ask: Callable[[Conditioned, int], Answer], band: float | None) -> Answer:
        """`ask` takes a law, and the draws that it may use."""
        if band is None:
            return ask(self._law, self._draws)
        if not (is_number(band) and 0 < band < 1):
            raise QueryError(
                f"`band` must lie strictly between 0 and 1, such as 0.9, not {band!r}."
            )
        if not self._replicates:
            raise UnsupportedError(
                "A band needs a model that was fitted with `replicates`, such as 50, and cannot be "
                "asked with `steps`."
            )

        def of_replicate(replicate: Distribution) -> Answer:
            law = replicate.condition(self._given, self._kept)
            return ask(law, self._draws // _FEWER_FOR_REPLICATES)

        return banded(
            ask(self._law, self._draws), in_parallel(of_replicate, self._replicates), band
        )

    def _only_column(self, question: str) -> str:
        if len(self.columns) != 1:
            raise QueryError(f"This question is about one column, not {quoted(self.columns)}.")
        [name] = self.columns
        self._schema.types[name].require_order(name, question)
        index_of(self._schema, name)  # refuses an id
        return name

    def _require_among_columns(self, names: Iterable[str], what: str) -> None:
        if unknown := [name for name in names if name not in self.columns]:
            raise QueryError(f"{what} names {quoted(unknown)}, not one of {quoted(self.columns)}.")

    def _weights(self, combination: Mapping[str, float]) -> Array:
        self._require_among_columns(combination, "`combination`")
        for name, weight in combination.items():
            if not (is_number(weight) and self._schema.types[name].is_linear):
                raise QueryError(
                    f"`combination` takes columns of numbers and a finite weight for each, which "
                    f"{quoted([name])} is not."
                )
        return np.array(
            [combination.get(n, 0) for n in self._schema.modelled_among(self.columns)], float
        )

    def _of_sum(
        self, weights: Array, ask: Callable[[DrawnSum], Answer], band: float | None
    ) -> Answer:
        return self._asked(lambda law, draws: ask(DrawnSum(law, self._kept, weights, draws)), band)

    def cdf(
        self, values: Any, *, combination: Combination = None, band: float | None = None
    ) -> Answer:
        """Of its only column, or of a weighted sum of its columns."""
        cells = values if np.iterable(values) and not isinstance(values, str) else [values]
        if combination is not None:
            sums = as_points(cells, ["values"])[:, 0]
            return self._of_sum(self._weights(combination), lambda law: law.cdf(sums), band)
        name = self._only_column("distribution function")
        encoded = encoded_points(self._schema, cells, [name], self._optional, blanks=False)
        return self._asked(lambda law, _: law.cdf(encoded[:, 0]), band)

    def quantile(
        self, probabilities: Any, *, combination: Combination = None, band: float | None = None
    ) -> Answer:
        levels = probabilities_in(probabilities)
        if combination is not None:
            return self._of_sum(self._weights(combination), lambda law: law.quantile(levels), band)
        kind = self._schema.types[self._only_column("quantiles")]
        answer = self._asked(lambda law, _: law.quantile(levels), band)
        return replace(answer, values=as_array([kind.decode(answer.values)])[:, 0])

    def shortfall(
        self, probabilities: Any, *, combination: Combination = None, band: float | None = None
    ) -> Answer:
        """The mean beyond each quantile; below it for a probability under 0.5. It is NaN where the
        fitted tail makes it infinite."""
        levels = probabilities_in(probabilities)
        if combination is not None:
            weights = self._weights(combination)
            answer = self._of_sum(weights, lambda law: law.shortfall(levels), band)
        else:
            name, weights = self._only_column("shortfall"), np.ones(1)
            if not self._schema.types[name].is_linear:
                raise UnsupportedError(f"A shortfall is of numbers, and {quoted([name])} is not.")
            [column] = self._kept
            answer = self._asked(lambda law, draws: shortfall(law, column, levels, draws), band)
        names = self._schema.modelled_among(self.columns)
        return without_infinite_shortfalls(answer, levels, names, weights, self._traits)

    def probability(self, box: Mapping[str, Any], *, band: float | None = None) -> Answer:
        """The chance that each column is in its `[low, high]`. None leaves a side open."""
        self._require_among_columns(box, "The box")
        schema = self._schema
        sides = {index_of(schema, n): encoded_region(schema, n, side) for n, side in box.items()}
        return self._asked(lambda law, _: law.probability(sides), band)

    def summary(self) -> DensitySummary:
        """The mean, covariance, entropy and modes. Ids are left out."""
        if not (names := tuple(self._schema.modelled_among(self.columns))):
            index_of(self._schema, self.columns[0])  # refuses an id
        with_modes = not self._schema.typed
        return summary_of(
            self._law, names, self._kept, self._traits, self._draws, with_modes=with_modes
        )

    def _grid_axis(self, name: str, count: int, ends: Any) -> Array:
        j, kind = index_of(self._schema, name), self._schema.types[name]
        kind.require_grid(name)
        support, (least, greatest) = self._schema.supports[j], self._summary.ranges[j]
        if ends is None and support.wraps:
            ends = kind.describe()["start"] + np.array([0, support.cycles[0]])
        elif ends is None and least == greatest:
            return np.array([least])
        elif ends is None:
            low, high = self._summary.central_ranges[j]
            margin = _GRID_MARGIN * (high - low)
            ends = np.clip([low - margin, high + margin], *self._summary.limits[j])
        values = np.linspace(*interval(name, ends, open_ends=False), count)
        return np.unique(values.round()) if support.unit else values

    def grid(
        self,
        size: int | Sequence[int] = 100,
        ranges: Mapping[str, Ends] | None = None,
        *,
        levels: Any = None,
        band: float | None = None,
    ) -> Grid:
        """The density on a regular grid; by default over the bulk of the data, with a margin.

        `levels` are the probabilities of highest-density regions.
        """
        sizes = [size] * len(self.columns) if isinstance(size, int) else list(size)
        if len(sizes) != len(self.columns) or min(sizes) < 2:
            raise QueryError("`size` must be 2 or more: one number, or one for each column.")
        if math.prod(sizes) > _MOST_CELLS:
            raise QueryError(f"The grid would have over {_MOST_CELLS:,} cells. Make it coarser.")
        ranges = ranges or {}
        self._require_among_columns(ranges, "`ranges`")
        counts = dict(zip(self.columns, sizes, strict=True))
        axes = {
            name: self._grid_axis(name, count, ranges.get(name)) for name, count in counts.items()
        }
        encoded = [
            self._schema.types[n].encode(n, Column.of_numbers(axis)) for n, axis in axes.items()
        ]
        chances = None if levels is None else probabilities_in(levels)
        density = self._asked(lambda law, _: law.density_on_grid(encoded), band)
        grid = Grid(self.columns, tuple(axes.values()), density)
        return grid if chances is None else self._with_regions(grid, chances)

    def _with_regions(self, grid: Grid, chances: Array) -> Grid:
        levels = regions.log_levels(
            self._law, self._kept, chances, self._draws // _FEWER_FOR_LEVELS
        )
        if len(self._kept) > 1:
            return replace(grid, levels=np.exp(levels))
        line = regions.Line(self._traits.limits[0], bool(self._schema.supports[self._kept[0]].unit))
        return replace(
            grid, levels=np.exp(levels), intervals=regions.intervals(self._law, levels, line)
        )


def _key_of(seed: Seed) -> int:
    """For new ids. The parts of one copy have streams of their own, and share their seed."""
    return (
        int(seed)
        if isinstance(seed, int | np.integer)
        else int(np.random.default_rng(seed).integers(2**48))
    )


def sample_notices(view: View) -> tuple[Notice, ...]:
    if view._groups and (view._given.values or view._given.regions):
        message = "With `given`, rows are drawn one by one, each as any row of a new group."
        return *view.warnings, Notice("rows-apart", message)
    return view.warnings


class CopyPart(NamedTuple):
    """Where some new rows stand in a whole copy."""

    first_row: int = 0
    key: int | None = None  # for new ids, which all its parts share
    is_followed: bool = False  # by other parts


WHOLE_COPY = CopyPart()


def sample_table(
    view: View, count: int, seed: Seed, *, blanks: bool, part: CopyPart = WHOLE_COPY
) -> Table:
    """`View.sample`, with each column's type."""
    drawn = view._draw(count, seed, blanks=blanks, is_part=part.is_followed)
    key = _key_of(seed) if part.key is None else part.key
    return view._table(drawn, key, part.first_row, blanks=blanks)


def sample_table_and_log_density(
    view: View, count: int, seed: Seed, *, blanks: bool, part: CopyPart
) -> tuple[Table, Answer]:
    drawn = view._draw(count, seed, blanks=blanks, is_part=part.is_followed)
    return view._table(drawn, part.key or 0, part.first_row, blanks=blanks), view._at_draws(drawn)
