"""A fitted density of numbers, which is also what a typed model extends."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from densiflow._answers import Answer, Classification, Prediction, Score
from densiflow._autoregressive import joint
from densiflow._conditionals.columns import Conditionals
from densiflow._continuous.classes import ClassRows
from densiflow._continuous.densities import Blend, Density, Flow
from densiflow._continuous.distribution import DensityRows, UnseenScores
from densiflow._continuous.maps.chain import Chain
from densiflow._diagnostics.tail import TailTable
from densiflow._errors import (
    DataWarning,
    DensiflowWarning,
    Notice,
    QueryError,
    UnreadableCellError,
    UnsupportedError,
    counted,
    quoted,
    warn,
)
from densiflow._model import file, rows
from densiflow._model.base import Given, Questions
from densiflow._model.points import as_points, as_query_table, numbers_in
from densiflow._model.summary import Summary
from densiflow._model.unreadable import Unreadable, unreadable_notices, with_unreadable_set_aside
from densiflow._model.view import View, is_range
from densiflow._tables.frames import from_memory
from densiflow._tables.table import Table, columns_of
from densiflow._tables.writing import as_array
from densiflow._types import Array


class Model(Questions):
    """An immutable fitted model, safe to share between threads. Get one from `fit` or `load`.

    Points are rows in the order of `columns`; a list of dictionaries, a data frame or a file, keyed
    by column name; or a flat list for one column. A blank is unknown, and is integrated out.
    `given` maps columns to what to condition on: a value, a range `[low, high]` with None for an
    open end, or a list of labels. A cell that is not of its column's type is refused, or with
    `unreadable="unknown"` is taken as unknown, with a warning.
    """

    def __init__(
        self,
        density: Density,
        tail: TailTable,
        summary: Summary,
        unseen: UnseenScores | None = None,
        targets: Conditionals | None = None,
    ) -> None:
        super().__init__(summary)
        self._density, self._tail, self._unseen, self._targets = density, tail, unseen, targets
        self._partial = lru_cache(8)(lambda steps: Flow(self._chain().first(steps)))
        self._laws = self._rows = DensityRows(density, tail, unseen)

    def _of_classes(self, wanted: Any) -> Density:
        assert self.by is not None
        blend, kind = self._blend(), self._schema.types[self.by]
        codes = [
            int(code) for code, _ in kind.region(self.by, wanted if is_range(wanted) else [wanted])
        ]
        weights = blend.weights[codes] / blend.weights[codes].sum()
        members = tuple(blend.members[code] for code in codes)
        return members[0] if len(members) == 1 else Blend(weights, members)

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
            density = self._of_classes(numbers.pop(self.by))
        return View(
            density,
            self._summary,
            numbers,
            columns,
            self._rows.completer if density is self._density else None,
        )

    def _evaluate(
        self,
        points: Any,
        given: Given,
        columns: Sequence[str] | None,
        unreadable: Unreadable | None = None,
    ) -> Answer:
        if unreadable is None:
            return self._answer_at(points, given, columns)
        schema, names = self._schema, self.view(given, columns).columns
        kinds = {name: schema.types[name] for name in names if name in schema.modelled}
        others = [name for name in (*schema.types, *schema.unused) if name not in kinds]
        table = with_unreadable_set_aside(as_query_table(points, names, others), kinds, unreadable)
        answer = self._answer_at(table, given, columns)
        return replace(answer, warnings=(*unreadable_notices(schema, table), *answer.warnings))

    def _answer_at(self, points: Any, given: Given, columns: Sequence[str] | None) -> Answer:
        if not given and columns is None and self.types is None:  # quickest, with no view
            points = as_points(points, self.columns, self._schema.ignored, blanks=True)
            if not np.isnan(points).any():
                return Answer(self._density.log_density(points), np.zeros(len(points)), "exact", ())
        return self.view(given, columns).log_density(points)

    def log_density(
        self,
        points: Any,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        unreadable: Unreadable | None = None,
    ) -> Array:
        """One value for each point; minus infinity outside the support."""
        answer = self._evaluate(points, given, columns, unreadable)
        for notice in answer.warnings:
            is_about_cells = notice.code in ("unknown-values", "unreadable-cells")
            warn([notice], DataWarning if is_about_cells else DensiflowWarning)
        return answer.values

    def _encode(self, table: Table) -> Array:
        return numbers_in(table, self.columns, blanks=True)

    def _rows_to_score(self, table: Table) -> tuple[Array, int]:
        """The log-densities that count, and the number of rows that have blanks."""
        if texts := [n for n in self.columns if not columns_of(table)[n].is_numeric]:
            raise UnreadableCellError(f"Column {quoted(texts)} is not numeric in this table.")
        points = np.column_stack([table[name] for name in self.columns])
        complete = np.isfinite(points).all(axis=1)
        values = self._evaluate(points if complete.all() else points[complete], None, None).values
        return values, len(points) - len(values)

    def _blanks_in_score(self, count: int) -> Notice:
        return Notice("missing-values", f"Left out {counted(count, 'row')} with missing values.")

    def score(self, table: Any, *, unreadable: Unreadable | None = None) -> Score:
        """The mean log-density of a table's rows: for an untyped model, of the complete ones."""
        table = self._table(table, unreadable)
        return self._score([self._rows_to_score(table)], unreadable_notices(self._schema, table))

    def _score(self, parts: Sequence[tuple[Array, int]], earlier: Sequence[Notice]) -> Score:
        values, with_blanks = np.concatenate([v for v, _ in parts]), sum(n for _, n in parts)
        notices = [*earlier, *([self._blanks_in_score(with_blanks)] if with_blanks else [])]
        if not len(values):
            raise QueryError("The table has no complete row to score.")
        if (outside := np.isinf(values)).any():
            rest = "" if outside.all() else f" The others average {values[~outside].mean():.4g}."
            message = f"The density is zero at {counted(int(outside.sum()), 'row')}.{rest}"
            notices.append(Notice("outside-support", message))
        if not np.isfinite(values).all():
            return Score(-np.inf, np.inf, len(values), tuple(notices))
        error = values.std() / np.sqrt(max(len(values) - 1, 1))
        return Score(float(values.mean()), float(error), len(values), tuple(notices))

    def _blend(self) -> Blend:
        if not (self.classes and isinstance(self._density, Blend)):
            raise UnsupportedError("This model has no classes. Fit it with `by`, or by clustering.")
        return self._density

    @cached_property
    def _classes(self) -> ClassRows:
        return ClassRows(self._blend(), self._tail)

    def classify(self, points: Any, *, unreadable: Unreadable | None = None) -> Classification:
        """Bayes' rule over the categories of `by`, or over the clusters."""
        classes, table = self._classes, self._table(points, unreadable)
        values = self._encode(table)
        chances, notices = classes.chances(values)
        return rows.classification(self.classes, chances, [*notices, *self._notices(table, values)])

    def _labels(self, table: Table) -> Array | None:
        """Each row's class, if the model has classes and the table names them."""
        if self.by is None or self.by not in table.columns:
            return None
        return self._schema.types[self.by].encode(self.by, columns_of(table)[self.by])

    def _predict(self, table: Table, column: str, levels: Array) -> Prediction | Classification:
        if column == self.by:
            return self.classify(table)
        j, values, labels = self.columns.index(column), self._encode(table), self._labels(table)
        if labels is not None:
            found = self._classes.forecast(j, values, levels, labels, self._rows)
        elif self._targets and self._targets.answers(j):
            found = joint.forecast(self._targets, j, values, levels)
        else:
            found = self._rows.forecast(j, values, levels)
        notices = self._notices(table, np.delete(values, j, axis=1))
        return rows.prediction(self._schema, column, found, notices, scored=column in table.columns)

    def _impute(self, table: Table, rng: np.random.Generator | None) -> Table:
        if self.by is None or (labels := self._labels(table)) is None:
            return super()._impute(table, rng)
        filled, labels = self._classes.fill(self._encode(table), rng, labels, self._rows)
        fills = dict(zip(self._schema.modelled, filled.T, strict=True))
        return rows.filled_table(self._schema, table, fills | {self.by: labels})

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

    def transform(
        self, points: Any, steps: int | None = None, *, unreadable: Unreadable | None = None
    ) -> tuple[Array, Array]:
        """The points carried toward N(0, I), and the log-determinant at each.

        A blend uses the chain of its heaviest member. Only a typed model takes unknown cells here.
        """
        chain = self._chain() if steps is None else self._partial(self._checked(steps)).chain
        moved, log_det = chain.forward(as_points(points, self.columns, self._schema.ignored))
        outside = ~np.isfinite(log_det)
        moved[outside], log_det[outside] = np.nan, -np.inf
        return moved, log_det

    def _inverse(self, points: Any, unreadable: Unreadable | None = None) -> Table:
        moved = self._chain().inverse(as_points(points, self.columns, self._schema.ignored))
        return from_memory(moved, self.columns)

    def inverse(self, points: Any) -> np.ndarray:
        return as_array(self._inverse(points))

    def maps(self) -> dict[str, Any]:
        """The fitted map sequences as plain data, with their weights if there are several."""
        self._chain()
        return dict(file.describe(self._density, np.ndarray.tolist))

    def to_bytes(self) -> bytes:
        parts = {"tail": self._tail, "unseen": self._unseen, "targets": self._targets}
        return file.write(self._summary, density=self._density, **parts)

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies go through the model file, because compiled programs hold addresses."""
        return import_module("densiflow").load, (self.to_bytes(),)
