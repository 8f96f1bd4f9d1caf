"""The questions that every model answers."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from densiflow._answers import Answer, Classification, Grid, Outliers, Prediction, Score
from densiflow._distribution import RowLaws
from densiflow._errors import (
    DataWarning,
    DensiflowWarning,
    Notice,
    QueryError,
    UnsupportedError,
    quoted,
    warn,
)
from densiflow._model import rows
from densiflow._model.points import as_query_table
from densiflow._model.summary import Summary
from densiflow._model.unreadable import (
    Unreadable,
    unreadable_notices,
    with_unreadable_blamed,
    with_unreadable_set_aside,
)
from densiflow._model.view import Interval, View, probabilities_in
from densiflow._tables.filling import like
from densiflow._tables.table import Table
from densiflow._tables.writing import as_frame
from densiflow._types import Array

if TYPE_CHECKING:
    import pandas as pd

Given = Mapping[str, Any] | None
Seed = int | np.random.Generator | None

USUAL_QUANTILES = (0.05, 0.5, 0.95)


class Questions:
    _laws: RowLaws

    def __init__(self, summary: Summary) -> None:
        self._summary, self._schema = summary, summary.layout
        schema = summary.layout
        self.columns = schema.columns
        self.method = summary.method
        self.options = summary.options
        self.seed = summary.seed
        self.rows = summary.rows
        self.bounds = summary.bounds
        self.ranges = {
            name: ends
            for name, ends in zip(schema.modelled, summary.ranges, strict=True)
            if schema.types[name].is_linear
        }
        self.by = schema.by
        self.classes = schema.classes
        self.details = summary.details
        self.warnings = summary.warnings
        self.types: dict[str, dict[str, Any]] | None = None
        """Of a typed model: each column's `type`, the `reason` for it, and what was found."""
        self.rules: list[dict[str, Any]] = []
        """The exact relations that a typed model keeps."""
        mean, error, count = summary.held_out
        self.held_out = Score(
            -np.inf if mean is None else mean, np.inf if error is None else error, count
        )

    def __repr__(self) -> str:
        return f"<densiflow.Model {self.method} of {quoted(self.columns)} on {self.rows:,} rows>"

    def view(
        self, given: Given = None, columns: Sequence[str] | None = None, steps: int | None = None
    ) -> View:
        raise NotImplementedError

    def to_bytes(self) -> bytes:
        raise NotImplementedError

    def _table(
        self, points: Any, unreadable: Unreadable | None, optional: Sequence[str] = ()
    ) -> Table:
        table = as_query_table(points, self.columns, [*self._schema.ignored, *optional])
        return with_unreadable_set_aside(table, self._schema.types, unreadable)

    def _encode(self, table: Table) -> Array:
        return self._schema.encode(table)

    def sample(
        self,
        count: int,
        seed: Seed = None,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        blanks: bool = True,
    ) -> np.ndarray:
        """New rows: floats, or objects if a typed model has text. With `blanks`, a typed model
        leaves cells blank where the data would."""
        view = self.view(given, columns)
        warn(view.warnings, DensiflowWarning)
        return view.sample(count, seed, blanks=blanks)

    def sample_frame(
        self,
        count: int,
        seed: Seed = None,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        blanks: bool = True,
    ) -> "pd.DataFrame":
        """`sample`, as a pandas data frame."""
        view = self.view(given, columns)
        warn(view.warnings, DensiflowWarning)
        return as_frame(view._sample_table(count, seed, blanks=blanks))

    def cdf(self, column: str, values: Any, *, given: Given = None) -> Answer:
        return self.view(given, [column]).cdf(values)

    def quantile(self, column: str, probabilities: Any, *, given: Given = None) -> Answer:
        return self.view(given, [column]).quantile(probabilities)

    def probability(self, box: Mapping[str, Any], *, given: Given = None) -> Answer:
        """The chance that each named column is in its `[low, high]`, or its list of labels.

        None leaves a side open.
        """
        return self.view(given, list(box)).probability(box)

    def grid(
        self,
        columns: Sequence[str] | None = None,
        size: int | Sequence[int] = 100,
        *,
        ranges: Mapping[str, Interval] | None = None,
        given: Given = None,
        steps: int | None = None,
    ) -> Grid:
        return self.view(given, columns, steps).grid(size, ranges)

    def _notices(self, table: Table, values: Array) -> list[Notice]:
        """About the cells of a query that the model could not use."""
        return [*unreadable_notices(self._schema, table), *rows.unknown_values(values)]

    def _outliers(
        self, points: Any, fitted_from: int | None, unreadable: Unreadable | None, *, explain: bool
    ) -> Outliers:
        table = self._table(points, unreadable or (None if fitted_from is None else "unknown"))
        values = self._encode(table)
        found = self._laws.oddness(values, fitted_from, explain=explain)
        found = with_unreadable_blamed(found, self._schema, table, values, self._laws)
        return rows.outliers(self._schema, table, found, self._notices(table, values))

    @overload
    def outliers(
        self,
        points: Any,
        *,
        explain: None = None,
        fitted: bool = False,
        unreadable: Unreadable | None = None,
    ) -> Array: ...

    @overload
    def outliers(
        self,
        points: Any,
        *,
        explain: Literal[True, False],
        fitted: bool = False,
        unreadable: Unreadable | None = None,
    ) -> Outliers: ...

    def outliers(
        self,
        points: Any,
        *,
        explain: bool | None = None,
        fitted: bool = False,
        unreadable: Unreadable | None = None,
    ) -> Array | Outliers:
        """For each point, the share of ordinary rows that are odder.

        Args:
            points: The rows to judge.
            explain: If given, the answer is an `Outliers`, with scores; and if true, with reasons.
            fitted: Whether `points` is the very table that the model was fitted to. Each row is
                then judged by a fit that did not see it.
            unreadable: With "unknown", which `fitted` implies, such a cell makes its row odd.
        """
        found = self._outliers(points, 0 if fitted else None, unreadable, explain=bool(explain))
        if explain is not None:
            return found
        warn((n for n in found.warnings if n.code == "unreadable-cells"), DataWarning)
        return found.tail_probability

    def _predict(self, table: Table, column: str, levels: Array) -> Prediction | Classification:
        j, values = self._schema.modelled.index(column), self._encode(table)
        notices = self._notices(table, np.delete(values, j, axis=1))
        found = self._laws.forecast(j, values, levels)
        return rows.prediction(self._schema, column, found, notices, scored=column in table.columns)

    def _require_column(self, column: str) -> None:
        if column not in self._schema.types:
            raise QueryError(
                f"Unknown column {quoted([column])}. The model has {quoted(self._schema.types)}."
            )
        if not self._schema.types[column].support:
            raise UnsupportedError(
                f"Column {quoted([column])} is an id, and not modelled. Fit it as a `category`."
            )

    def predict(
        self,
        column: str,
        points: Any,
        *,
        quantiles: Sequence[float] = USUAL_QUANTILES,
        unreadable: Unreadable | None = None,
    ) -> Prediction | Classification:
        """The law of `column` for each point, given its other values. The points may lack it.

        A number gets a `Prediction`, and a category a `Classification`.
        """
        self._require_column(column)
        table = self._table(points, unreadable, [column])
        return self._predict(table, column, probabilities_in(quantiles))

    def _table_to_fill(
        self, points: Any, unreadable: Unreadable | None, optional: Sequence[str] = ()
    ) -> Table:
        """Where the fitted table had words among its numbers, these rows may have them too."""
        table, schema = self._table(points, None, optional), self._schema
        return with_unreadable_set_aside(table, schema.types, unreadable, schema.untidy)

    def _impute(self, table: Table, rng: np.random.Generator | None) -> Table:
        filled = self._laws.fill(self._encode(table), rng)
        fills = dict(zip(self._schema.modelled, filled.T, strict=True))
        return rows.filled_table(self._schema, table, fills)

    def impute(
        self,
        points: Any,
        *,
        draw: bool = False,
        seed: Seed = None,
        unreadable: Unreadable | None = None,
    ) -> Any:
        """The points with their blanks filled: each with its median or its likeliest label, or
        with `draw`, a row's blanks drawn together. Every other cell comes back as it is.

        A pandas data frame gives one; other named columns give a dictionary of lists; and rows
        in order give an array.
        """
        rng = np.random.default_rng(seed) if draw else None
        filled = self._impute(self._table_to_fill(points, unreadable), rng)
        warn((n for n in filled.warnings if n.code == "unfilled-text" and unreadable), DataWarning)
        return like(points, filled)

    def report(self) -> dict[str, Any]:
        """Whether a typed model deserves trust: its `verdict`, and the evidence."""
        if self._summary.report is None:
            raise UnsupportedError('Only a typed model has a report. Fit with `"types": "auto"`.')
        return self._summary.model_copy(deep=True).report or {}

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_bytes(self.to_bytes())
