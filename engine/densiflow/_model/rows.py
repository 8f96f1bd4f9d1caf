"""Questions about each of some rows: encoded by the schema, answered by the distribution, decoded.

`Model` and the declared questions both call these.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from densiflow._answers import Answer, Classification, Outliers, Prediction, Score
from densiflow._distribution import Distribution, OutlierScores
from densiflow._errors import (
    Notice,
    OptionError,
    QueryError,
    UnreadableCellError,
    UnsupportedError,
    counted,
    quoted,
)
from densiflow._model import decoding
from densiflow._model.company import blocks_of, in_company
from densiflow._model.encoding import encoded_points, index_of, optional_columns
from densiflow._model.parts import ModelParts
from densiflow._model.plain_rows import PlainRows, plain_rows
from densiflow._model.points import as_points, as_query_table, numbers_in
from densiflow._model.unreadable import (
    Unreadable,
    unreadable_notices,
    with_unreadable_blamed,
    with_unreadable_set_aside,
)
from densiflow._model.view import View, rows_with_unknowns, unknown_values
from densiflow._numerics.means import mean_and_error
from densiflow._schema.number import Number
from densiflow._schema.schema import Schema
from densiflow._tables.column import label_of
from densiflow._tables.table import Table, columns_of, is_named, row_numbers
from densiflow._types import Array, Indices, Mask

Inapplicable = Literal["keep", "fill"]

_LEAST_BLOCKS = 5  # fewer cannot show how much they differ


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
        parts.summary,
        distribution,
        given,
        columns,
        parts.replicates if steps is None else (),
        parts.groups,
    )


def query_table(
    schema: Schema, points: Any, unreadable: Unreadable | None, optional: Sequence[str] = ()
) -> Table:
    table = plain_rows(schema, points, optional) or as_query_table(
        points, schema.columns, [*schema.ignored, *optional]
    )
    return with_unreadable_set_aside(table, schema.types, unreadable)


def encoded(schema: Schema, table: Table) -> Array:
    if isinstance(table, PlainRows):
        return table.values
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
    for j, support in enumerate(() if isinstance(table, PlainRows) else schema.supports):
        if support.labels and j != asked and (is_unseen := values[:, j] >= support.labels).any():
            name, first = schema.modelled[j], int(is_unseen.argmax())
            label = columns_of(table)[name].text_at(first)
            message = (
                f"In {quoted([name])}, {counted(int(is_unseen.sum()), 'cell')} had a label that "
                f"the model has not seen, first {quoted([label])}. The answers for such rows allow "
                "for how much its other labels differ."
            )
            yield Notice("unseen-labels", message, columns=(name,))


def _extrapolations(parts: ModelParts, values: Array, asked: int) -> Iterator[Notice]:
    is_beyond = parts.distribution.beyond_the_data(values)
    is_beyond[:, asked : asked + 1] = False
    for j in sorted(set(is_beyond.nonzero()[1].tolist())):
        name, kind = parts.schema.modelled[j], parts.schema.type_at(j)
        low, high = kind.decode_cells(list(parts.summary.ranges[j]))
        message = (
            f"In {quoted([name])}, {counted(int(is_beyond[:, j].sum()), 'cell')} lay beyond the "
            f"fitted rows, which run from {label_of(low)} to {label_of(high)}. The answers for "
            "such rows are extrapolations."
        )
        yield Notice("extrapolation", message, columns=(name,))


def _later_dates(schema: Schema, scores: OutlierScores) -> Iterator[Notice]:
    for j, count in scores.later_dates.items():
        name = schema.modelled[j]
        message = (
            f"In {quoted([name])}, {counted(count, 'date')} came after the last that was fitted. "
            "That alone is not odd, and the rest of such a row is judged by extrapolation."
        )
        yield Notice("extrapolation", message, columns=(name,))


def _for_view(
    schema: Schema, view: View, points: Any, unreadable: Unreadable | None
) -> tuple[Any, list[Notice]]:
    if view.columns == schema.columns and (plain := plain_rows(schema, points)):
        return with_unreadable_set_aside(plain, schema.types, unreadable), []
    if unreadable is None:
        return points, []
    table = as_query_table(points, view.columns, optional_columns(schema, view.columns))
    table = with_unreadable_set_aside(table, {n: schema.types[n] for n in view.columns}, unreadable)
    return table, unreadable_notices(schema, table)


def _log_density_in_company(parts: ModelParts, points: Any) -> Answer:
    table = points if isinstance(points, PlainRows) else query_table(parts.schema, points, None)
    values = encoded(parts.schema, table)
    answer = in_company(parts, table, values).distribution.log_density(values)
    return replace(answer, warnings=unknown_values(values))


def log_density(
    parts: ModelParts, view: View, points: Any, unreadable: Unreadable | None
) -> Answer:
    points, notices = _for_view(parts.schema, view, points, unreadable)
    if parts.groups and view is parts.whole:
        answer = _log_density_in_company(parts, points)
    else:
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
    scorer = in_company(parts, table, values, fitted_from).scorer
    scores = scorer.scores(values, fitted_from, explain=explain)
    notices = [*_notices(schema, table, values), *_later_dates(schema, scores)]
    scores = with_unreadable_blamed(scores, parts, table, values)
    return decoding.outliers(schema, table, values, scores, notices)


def require_held_out_predictions(parts: ModelParts) -> None:
    if not parts.schema.typed:
        raise UnsupportedError("Only a typed model can predict its `fitted` rows as if unseen.")


def predict(
    parts: ModelParts,
    column: str,
    points: Any,
    levels: Array,
    unreadable: Unreadable | None,
    fitted_from: int | None = None,
) -> Prediction | Classification:
    """`fitted_from` is as for `outliers`."""
    schema = parts.schema
    if column not in schema.types:
        raise QueryError(
            f"Unknown column {quoted([column])}. The model has {quoted(schema.types)}."
        )
    j, table = index_of(schema, column), query_table(schema, points, unreadable, [column])
    values = encoded(schema, table)
    others = values.copy()
    others[:, j : j + 1] = 0
    rows = values if column == schema.by else _with_classes(schema, table, values)
    distribution = in_company(parts, table, values, fitted_from).distribution
    if fitted_from is None:
        law = distribution.predict(j, rows, levels)
    else:
        law = distribution.predict_fitted(j, rows, levels, fitted_from)
    notices = [
        *_notices(schema, table, others),
        *_unseen_labels(schema, table, values, j),
        *_extrapolations(parts, values, j),
    ]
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


def table_to_fill(
    schema: Schema, points: Any, unreadable: Unreadable | None, optional: Sequence[str] = ()
) -> Table:
    """Where the fitted table had words among its numbers, these rows may have them too."""
    table = query_table(schema, points, None, optional)
    return with_unreadable_set_aside(table, schema.types, unreadable, schema.untidy)


def _inapplicable_notice(schema: Schema, is_inapplicable: Mask, *, are_kept: bool) -> Notice:
    names = tuple(compress(schema.modelled, is_inapplicable.sum(axis=0)))
    what = f"In {quoted(names)}, {counted(int(is_inapplicable.sum()), 'blank')} that seem to mean"
    if are_kept:
        message = (
            f'{what} "does not apply" stayed blank. Set `inapplicable` to "fill" to fill them.'
        )
        return Notice("inapplicable-kept", message, columns=names)
    message = f'{what} "does not apply" got a value. Set `inapplicable` to "keep" to leave them.'
    return Notice("inapplicable-filled", message, columns=names)


def impute(
    parts: ModelParts,
    table: Table,
    rng: np.random.Generator | None,
    inapplicable: Inapplicable = "fill",
) -> Table:
    if inapplicable not in get_args(Inapplicable):
        raise OptionError(f'`inapplicable` must be "keep" or "fill", not {quoted([inapplicable])}.')
    schema = parts.schema
    values = _with_classes(schema, table, encoded(schema, table))
    filled = in_company(parts, table, values).distribution.impute(values, rng)
    is_inapplicable = parts.distribution.inapplicable(filled, np.isnan(values))
    if is_inapplicable.any():
        is_inapplicable &= blank_cells(schema, table)
    if not is_inapplicable.any():
        return decoding.filled_table(schema, table, filled)
    are_kept = inapplicable == "keep"
    answer = decoding.filled_table(
        schema, table, np.where(is_inapplicable & are_kept, np.nan, filled)
    )
    notice = _inapplicable_notice(schema, is_inapplicable, are_kept=are_kept)
    return Table(columns_of(answer), [*answer.warnings, notice], named=is_named(answer))


def blank_cells(schema: Schema, table: Table) -> Mask:
    """Of the modelled columns. A cell that was not sent, or could not be read, is not blank."""
    columns, none = columns_of(table), np.zeros(len(table), bool)
    return np.column_stack([columns[n].empties if n in columns else none for n in schema.modelled])


class ScoredRows(NamedTuple):
    log_densities: Array  # of the rows that count
    with_blanks: int
    notices: list[Notice]
    blocks: Indices | None = None  # if rows that share one depend on one another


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
    log_densities = in_company(parts, table, counting).distribution.log_density(counting).values
    scored = ScoredRows(log_densities, int((~is_complete).sum()), unreadable_notices(schema, table))
    if parts.groups is None or not len(table):
        return scored
    positions = row_numbers(table, np.arange(len(table)))
    return scored._replace(blocks=blocks_of(parts, table, values, positions))


def standard_error(values: Array, batches: Sequence[ScoredRows]) -> float:
    """Of the mean of a value for each of their rows."""
    blocks = [batch.blocks for batch in batches if batch.blocks is not None]
    if blocks and len(np.unique(all_blocks := np.concatenate(blocks))) >= _LEAST_BLOCKS:
        return mean_and_error(values, np.ones(len(values)), all_blocks)[1]
    return float(values.std() / np.sqrt(max(len(values) - 1, 1)))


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
    return Score(float(values.mean()), standard_error(values, batches), len(values), tuple(notices))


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
