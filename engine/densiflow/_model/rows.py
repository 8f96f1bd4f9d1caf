"""Questions about each of some rows: encoded by the schema, answered by the distribution, decoded.

`Model` and the declared questions both call these.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from densiflow._answers import Answer, Classification, Outliers, Prediction, Score
from densiflow._distribution import Distribution
from densiflow._errors import (
    Notice,
    QueryError,
    UnreadableCellError,
    UnsupportedError,
    counted,
    quoted,
)
from densiflow._model import decoding
from densiflow._model.encoding import encoded_points, index_of, optional_columns
from densiflow._model.parts import ModelParts
from densiflow._model.points import as_points, as_query_table, numbers_in
from densiflow._model.unreadable import (
    Unreadable,
    unreadable_notices,
    with_unreadable_blamed,
    with_unreadable_set_aside,
)
from densiflow._model.view import View, rows_with_unknowns, unknown_values
from densiflow._schema.number import Number
from densiflow._schema.schema import Schema
from densiflow._tables.table import Table, columns_of
from densiflow._types import Array


def require_maps(parts: ModelParts) -> int:
    """The number of small maps in its best chain."""
    if parts.schema.typed:
        raise UnsupportedError(
            "A typed model is not a chain of small maps. Ask `transform` with no `steps`, or fit "
            "without `types`."
        )
    if parts.distribution.steps is None:
        raise UnsupportedError(
            f"A `{parts.summary.method}` model is not made of maps. Fit with `auto`, `flow` or "
            "`mixture`."
        )
    return parts.distribution.steps


def _after(parts: ModelParts, steps: int | None) -> Distribution:
    if steps is None:
        return parts.distribution
    if not 0 <= steps <= (most := require_maps(parts)):
        raise QueryError(f"`steps` must be from 0 to {most}, not {steps}.")
    return parts.distribution.after(steps)


def view_of(
    parts: ModelParts,
    given: Mapping[str, Any] | None,
    columns: Sequence[str] | None,
    steps: int | None = None,
) -> View:
    given = {} if given is None else dict(given)
    if not given and columns is None and steps is None:
        return parts.whole
    distribution = _after(parts, steps)
    if steps is not None and parts.schema.by in given:
        raise QueryError("With `steps`, the view is of one chain, so it cannot be given a class.")
    return View(
        parts.summary, distribution, given, columns, parts.replicates if steps is None else ()
    )


def query_table(
    schema: Schema, points: Any, unreadable: Unreadable | None, optional: Sequence[str] = ()
) -> Table:
    table = as_query_table(points, schema.columns, [*schema.ignored, *optional])
    return with_unreadable_set_aside(table, schema.types, unreadable)


def encoded(schema: Schema, table: Table) -> Array:
    return schema.encode(table) if schema.typed else numbers_in(table, schema.columns, blanks=True)


def _with_classes(schema: Schema, table: Table, values: Array) -> Array:
    """The rows of an untyped model, and after them their classes if the table names those."""
    if schema.typed or schema.by is None or schema.by not in table.columns:
        return values
    return np.column_stack([values, schema.encode(table, [schema.by])])


def _notices(schema: Schema, table: Table, values: Array) -> list[Notice]:
    """About the cells of a query that the model could not use."""
    return [*unreadable_notices(schema, table), *unknown_values(values)]


def _unseen_labels(schema: Schema, table: Table, values: Array, asked: int) -> Iterator[Notice]:
    """The model has learned nothing from such a label, so it says nothing about the other cells."""
    for j, support in enumerate(schema.supports):
        if support.labels and j != asked and (is_unseen := values[:, j] >= support.labels).any():
            name, first = schema.modelled[j], int(is_unseen.argmax())
            label = columns_of(table)[name].text_at(first)
            message = (
                f"In {quoted([name])}, {counted(int(is_unseen.sum()), 'cell')} had a label that "
                "the "
                f"model has not seen, first {quoted([label])}. Such a cell is taken as unknown."
            )
            yield Notice("unseen-labels", message, columns=(name,))


def _for_view(
    schema: Schema, view: View, points: Any, unreadable: Unreadable | None
) -> tuple[Any, list[Notice]]:
    if unreadable is None:
        return points, []
    table = as_query_table(points, view.columns, optional_columns(schema, view.columns))
    table = with_unreadable_set_aside(table, {n: schema.types[n] for n in view.columns}, unreadable)
    return table, unreadable_notices(schema, table)


def log_density(schema: Schema, view: View, points: Any, unreadable: Unreadable | None) -> Answer:
    points, notices = _for_view(schema, view, points, unreadable)
    answer = view.log_density(points)
    return replace(answer, warnings=(*notices, *answer.warnings)) if notices else answer


def log_density_and_gradient(
    schema: Schema, view: View, points: Any, unreadable: Unreadable | None
) -> tuple[Answer, Array]:
    points, notices = _for_view(schema, view, points, unreadable)
    answer, gradient = view.log_density_and_gradient(points)
    return replace(answer, warnings=(*notices, *answer.warnings)), gradient


def outliers(
    parts: ModelParts,
    points: Any,
    fitted_from: int | None,
    unreadable: Unreadable | None,
    *,
    explain: bool,
) -> Outliers:
    """`fitted_from`, if these are rows of the fitted table, is the place of the first."""
    schema = parts.schema
    table = query_table(schema, points, unreadable or (None if fitted_from is None else "unknown"))
    values = encoded(schema, table)
    scores = parts.scorer.scores(values, fitted_from, explain=explain)
    scores = with_unreadable_blamed(scores, parts, table, values)
    return decoding.outliers(schema, table, scores, _notices(schema, table, values))


def predict(
    parts: ModelParts, column: str, points: Any, levels: Array, unreadable: Unreadable | None
) -> Prediction | Classification:
    schema = parts.schema
    if column not in schema.types:
        raise QueryError(
            f"Unknown column {quoted([column])}. The model has {quoted(schema.types)}."
        )
    j, table = index_of(schema, column), query_table(schema, points, unreadable, [column])
    values = encoded(schema, table)
    others = values[:, np.arange(values.shape[1]) != j]
    rows = values if column == schema.by else _with_classes(schema, table, values)
    law = parts.distribution.predict(j, rows, levels)
    notices = [*_notices(schema, table, others), *_unseen_labels(schema, table, values, j)]
    return decoding.prediction(
        schema.types[column], law, notices, has_values=column in table.columns
    )


def class_column(parts: ModelParts) -> str:
    """`by`, or else a typed model's one target that is a category."""
    schema = parts.schema
    targets = [n for n in parts.summary.targets if schema.types[n].classes]
    if schema.by is not None or len(targets) == 1:
        return targets[0] if schema.by is None else schema.by
    if schema.typed:
        raise UnsupportedError("This model has no `by`. Ask `predict` for the column of classes.")
    raise UnsupportedError("This model has no classes. Fit it with `by`, or by clustering.")


def classify(parts: ModelParts, points: Any, unreadable: Unreadable | None) -> Classification:
    answer = predict(parts, class_column(parts), points, np.empty(0), unreadable)
    assert isinstance(answer, Classification)
    return answer


def impute(
    parts: ModelParts,
    points: Any,
    rng: np.random.Generator | None,
    unreadable: Unreadable | None,
    optional: Sequence[str] = (),
) -> Table:
    """Where the fitted table had words among its numbers, these rows may have them too."""
    schema = parts.schema
    table = query_table(schema, points, None, optional)
    table = with_unreadable_set_aside(table, schema.types, unreadable, schema.untidy)
    filled = parts.distribution.impute(_with_classes(schema, table, encoded(schema, table)), rng)
    names = [*schema.modelled, str(schema.by)][: filled.shape[1]]
    return decoding.filled_table(schema, table, dict(zip(names, filled.T, strict=True)))


class ScoredRows(NamedTuple):
    log_densities: Array  # of the rows that count
    with_blanks: int
    notices: list[Notice]


def scored_rows(parts: ModelParts, points: Any, unreadable: Unreadable | None) -> ScoredRows:
    """An untyped model scores only complete rows, since a blank would cost an integral."""
    schema = parts.schema
    table = query_table(schema, points, unreadable)
    if schema.typed:
        values = schema.encode(table)
    elif texts := [name for name in schema.columns if not columns_of(table)[name].is_numeric]:
        raise UnreadableCellError(f"Column {quoted(texts)} is not numeric in this table.")
    else:
        values = np.column_stack([table[name] for name in schema.columns])
    is_complete = np.isfinite(values).all(axis=1)
    counting = values if schema.typed or is_complete.all() else values[is_complete]
    log_densities = parts.distribution.log_density(counting).values
    return ScoredRows(log_densities, int((~is_complete).sum()), unreadable_notices(schema, table))


def score(schema: Schema, batches: Sequence[ScoredRows]) -> Score:
    values = np.concatenate([batch.log_densities for batch in batches])
    if not len(values):
        raise QueryError("The table has no complete row to score.")
    first_by_column: dict[tuple[str, ...], Notice] = {}
    for notice in (notice for batch in batches for notice in batch.notices):
        first_by_column.setdefault(notice.columns, notice)
    notices = list(first_by_column.values())
    if count := sum(batch.with_blanks for batch in batches):
        left_out = Notice(
            "missing-values", f"Left out {counted(count, 'row')} with missing values."
        )
        notices.append(rows_with_unknowns(count) if schema.typed else left_out)
    if (outside := np.isinf(values)).any():
        rest = "" if outside.all() else f" The others average {values[~outside].mean():.4g}."
        message = f"The density is zero at {counted(int(outside.sum()), 'row')}.{rest}"
        notices.append(Notice("outside-support", message))
    if not np.isfinite(values).all():
        return Score(-np.inf, np.inf, len(values), tuple(notices))
    error = values.std() / np.sqrt(max(len(values) - 1, 1))
    return Score(float(values.mean()), float(error), len(values), tuple(notices))


def transform(
    parts: ModelParts, points: Any, steps: int | None, unreadable: Unreadable | None
) -> tuple[Array, Array]:
    schema, distribution = parts.schema, _after(parts, steps)
    if schema.typed:
        points = query_table(schema, points, unreadable)
    else:
        require_maps(parts)
    values = encoded_points(schema, points, schema.columns, schema.ignored, blanks=schema.typed)
    return distribution.to_normal(values)


def inverse(parts: ModelParts, points: Any, unreadable: Unreadable | None) -> Table:
    schema, names = parts.schema, parts.schema.modelled
    if not schema.typed:
        require_maps(parts)
    elif unreadable:
        kinds = dict.fromkeys(names, Number())
        points = with_unreadable_set_aside(as_query_table(points, names), kinds, unreadable)
    normal = as_points(points, names, schema.ignored, blanks=schema.typed)
    return schema.decode(parts.distribution.from_normal(normal), names)
