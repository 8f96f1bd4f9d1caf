"""A fitted density, and the questions that it answers."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from densiflow._densities import Blend, Density, Flow
from densiflow._errors import (
    DensiflowWarning,
    Notice,
    QueryError,
    UnsupportedError,
    counted,
    quoted,
)
from densiflow._maps.chain import Chain
from densiflow._models import file
from densiflow._models.summary import Summary
from densiflow._queries.answers import Answer, Classification, Grid, Score, mean_and_error
from densiflow._queries.points import as_points, named_columns
from densiflow._queries.tail import TailTable
from densiflow._queries.view import Interval, View
from densiflow._tables.column import label_of
from densiflow._tables.frames import has_names
from densiflow._types import Array

Given = Mapping[str, Any] | None


def _warn(notices: Iterable[Notice]) -> None:
    for notice in notices:
        warnings.warn(notice.message, DensiflowWarning, stacklevel=3)


class Model:
    """An immutable fitted density, safe to share between threads. Get one from `fit` or `load`.

    Points are rows in the order of `columns`, a list of dictionaries or a data frame keyed by
    column name, or a flat list for one column. `given` maps columns to values to condition on.
    """

    def __init__(self, density: Density, tail: TailTable, summary: Summary) -> None:
        self._density, self._tail, self._summary = density, tail, summary
        self._partial = lru_cache(8)(lambda steps: Flow(self._chain().first(steps)))
        self.columns = summary.columns
        self.method = summary.method
        self.options = summary.options
        self.seed = summary.seed
        self.rows = summary.rows
        self.bounds = summary.bounds
        self.ranges = dict(zip(summary.columns, summary.ranges, strict=True))
        self.by = summary.by
        self.classes = summary.classes
        self.details = summary.details
        self.warnings = summary.warnings
        mean, error, rows = summary.held_out
        self.held_out = Score(
            -np.inf if mean is None else mean, np.inf if error is None else error, rows
        )

    def __repr__(self) -> str:
        return f"<densiflow.Model {self.method} of {quoted(self.columns)} on {self.rows:,} rows>"

    def view(
        self, given: Given = None, columns: Sequence[str] | None = None, steps: int | None = None
    ) -> View:
        """The law of `columns` (by default all that are not given). Its answers carry their errors.

        With `steps`, the view is of the best chain as it stood after that many small maps.
        """
        density, numbers = self._density, {} if given is None else dict(given)
        if steps is not None:
            density = self._partial(self._checked(steps))
        elif self.by is not None and self.by in numbers:
            category = label_of(numbers.pop(self.by))
            if category not in self.classes:
                raise QueryError(
                    f"No category {quoted([category])}. The model has {quoted(self.classes)}."
                )
            density = self._blend().members[self.classes.index(category)]
        return View(
            density, self._summary, numbers, [columns] if isinstance(columns, str) else columns
        )

    def log_density(
        self, points: Any, *, given: Given = None, columns: Sequence[str] | None = None
    ) -> Array:
        """One value for each point; minus infinity outside the support."""
        if given is None and columns is None:
            return self._density.log_density(as_points(points, self.columns))
        answer = self.view(given, columns).log_density(points)
        _warn(answer.warnings)
        return answer.values

    def sample(
        self,
        count: int,
        seed: int | np.random.Generator | None = None,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
    ) -> Array:
        view = self.view(given, columns)
        _warn(view.warnings)
        return view.sample(count, seed)

    def cdf(self, column: str, values: Any, *, given: Given = None) -> Answer:
        return self.view(given, [column]).cdf(values)

    def quantile(self, column: str, probabilities: Any, *, given: Given = None) -> Answer:
        return self.view(given, [column]).quantile(probabilities)

    def probability(self, box: Mapping[str, Interval], *, given: Given = None) -> Answer:
        """The chance that each named column is in its `[low, high]`. None leaves a side open."""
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

    def outliers(self, points: Any) -> Array:
        """For each point, the share of the data that is less likely than it."""
        return self._tail.probabilities(self.log_density(points))

    def score(self, table: Any) -> Score:
        """The mean log-density of a table's complete rows; a data frame's are matched by name."""
        notices = []
        if has_names(table):
            columns = named_columns(table, self.columns)
            if texts := [n for n, c in zip(self.columns, columns, strict=True) if c.dtype != float]:
                raise QueryError(f"Column {quoted(texts)} is not numeric in this table.")
            table = np.column_stack(columns)
        if isinstance(table, np.ndarray) and table.dtype.kind == "f" and table.ndim in (1, 2):
            complete = np.isfinite(table.T).all(axis=0) if table.ndim == 2 else np.isfinite(table)
            if not complete.all():
                gaps = counted(int((~complete).sum()), "row")
                notices.append(Notice("missing-values", f"Left out {gaps} with missing values."))
                table = table[complete]
        values = self.log_density(table)
        if not len(values):
            raise QueryError("The table has no complete row to score.")
        if (outside := np.isinf(values)).any():
            rest = "" if outside.all() else f" The others average {values[~outside].mean():.4g}."
            message = f"The density is zero at {counted(int(outside.sum()), 'row')}.{rest}"
            notices.append(Notice("outside-support", message))
        mean, error = mean_and_error(values, np.ones(len(values)), np.arange(len(values)))
        return Score(mean, error, len(values), tuple(notices))

    def _blend(self) -> Blend:
        if not (self.classes and isinstance(self._density, Blend)):
            raise UnsupportedError("This model has no classes. Fit it with `by`, or by clustering.")
        return self._density

    def classify(self, points: Any) -> Classification:
        """Bayes' rule over the categories of `by`, or over the clusters."""
        blend, notices = self._blend(), []
        terms = blend.log_terms(as_points(points, self.columns)).T
        if (outside := ~np.isfinite(terms.max(axis=1))).any():
            terms[outside] = np.log(blend.weights)
            message = f"No class has any density at {counted(int(outside.sum()), 'point')}"
            notices.append(Notice("outside-support", f"{message}; they get the priors."))
        chances = np.exp(terms - terms.max(axis=1, keepdims=True))
        chances = np.ascontiguousarray(chances / chances.sum(axis=1, keepdims=True))
        labels = [self.classes[k] for k in chances.argmax(axis=1)]
        return Classification(self.classes, chances, labels, tuple(notices))

    def _chain(self) -> Chain:
        if (chain := self._density.best_chain) is None:
            raise UnsupportedError(
                f"A `{self.method}` model is not made of maps. Fit with `auto`, `flow` or "
                "`mixture`."
            )
        return chain

    @property
    def steps(self) -> int | None:
        """The number of small maps in the best chain, or None if the model has no maps."""
        chain = self._density.best_chain
        return chain.steps if chain else None

    def _checked(self, steps: int) -> int:
        if not 0 <= steps <= self._chain().steps:
            raise QueryError(f"`steps` must be from 0 to {self._chain().steps}, not {steps}.")
        return steps

    def transform(self, points: Any, steps: int | None = None) -> tuple[Array, Array]:
        """The points carried toward N(0, I), and the log-determinant at each.

        A blend uses the chain of its heaviest member.
        """
        chain = self._chain() if steps is None else self._partial(self._checked(steps)).chain
        moved, log_det = chain.forward(as_points(points, self.columns))
        outside = ~np.isfinite(log_det)
        moved[outside], log_det[outside] = np.nan, -np.inf
        return moved, log_det

    def inverse(self, points: Any) -> Array:
        return self._chain().inverse(as_points(points, self.columns))

    def maps(self) -> dict[str, Any]:
        """The fitted map sequences as plain data, with their weights if there are several."""
        self._chain()
        return dict(file.describe(self._density, np.ndarray.tolist))

    def to_bytes(self) -> bytes:
        return file.write(self._density, self._tail, self._summary)

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_bytes(self.to_bytes())

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies go through the model file, because compiled programs hold addresses."""
        return load, (self.to_bytes(),)


def load(source: str | os.PathLike[str] | bytes) -> Model:
    """Open a model file, or its bytes. It is validated in full, and nothing in it is executed."""
    return Model(*file.read(source if isinstance(source, bytes) else Path(source).read_bytes()))
