"""Some of a model's columns, given values of others."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from densiflow._answers import Answer, Grid
from densiflow._distribution import Distribution
from densiflow._errors import Notice, QueryError, counted, quoted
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
from densiflow._model.summary import Summary
from densiflow._tables.column import Column
from densiflow._tables.table import Table
from densiflow._tables.writing import as_array
from densiflow._types import Array

Ends = Sequence[float | None]
Seed = int | np.random.Generator | None

_MOST_CELLS = 50_000_000  # of a grid: with its errors and its points, a few gigabytes
_GRID_MARGIN = 0.15  # of the data's central range, on each side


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
    ) -> None:
        self._summary = summary
        self._schema = schema = summary.layout
        of_columns = {n: c for n, c in given.items() if n in schema.columns or n != schema.by}
        self.columns, self._sampled = _chosen_columns(schema.columns, of_columns, columns)
        self._optional = optional_columns(schema, self.columns)
        self._law = distribution.condition(
            encoded_given(schema, given), self._indices(self.columns)
        )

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

    def _draw(self, count: int, seed: Seed, *, blanks: bool) -> Array:
        if not isinstance(count, int | np.integer) or count < 0:
            raise QueryError(f"`count` must be a whole number, 0 or more, not {count!r}.")
        rng = np.random.default_rng(seed)
        return self._law.sample(count, rng, self._indices(self._sampled), blanks=blanks)

    def sample(self, count: int, seed: Seed = None, *, blanks: bool = True) -> np.ndarray:
        values = self._draw(count, seed, blanks=blanks)
        return (
            as_array(self._schema.decode(values, self._sampled)) if self._schema.typed else values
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

    def cdf(self, values: Any) -> Answer:
        name = self._only_column("distribution function")
        cells = values if np.iterable(values) and not isinstance(values, str) else [values]
        encoded = encoded_points(self._schema, cells, [name], self._optional, blanks=False)
        return self._law.cdf(encoded[:, 0])

    def quantile(self, probabilities: Any) -> Answer:
        name = self._only_column("quantiles")
        answer = self._law.quantile(probabilities_in(probabilities))
        return replace(
            answer, values=as_array([self._schema.types[name].decode(answer.values)])[:, 0]
        )

    def probability(self, box: Mapping[str, Any]) -> Answer:
        """The chance that each column is in its `[low, high]`. None leaves a side open."""
        self._require_among_columns(box, "The box")
        schema = self._schema
        return self._law.probability(
            {
                index_of(schema, name): encoded_region(schema, name, side)
                for name, side in box.items()
            }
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
        self, size: int | Sequence[int] = 100, ranges: Mapping[str, Ends] | None = None
    ) -> Grid:
        """The density on a regular grid; by default over the bulk of the data, with a margin."""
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
        return Grid(self.columns, tuple(axes.values()), self._law.density_on_grid(encoded))


def sample_table(view: View, count: int, seed: Seed, *, blanks: bool, first_row: int = 0) -> Table:
    """`View.sample`, with each column's type. New keys count on from `first_row`."""
    return view._schema.decode(view._draw(count, seed, blanks=blanks), view._sampled, first_row)
