"""One model's score against another's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from densiflow._answers import Score
from densiflow._errors import Notice, QueryError, counted, quoted
from densiflow._model import rows
from densiflow._model.company import in_company
from densiflow._model.parts import ModelParts
from densiflow._model.unreadable import Unreadable
from densiflow._model.view import Seed, sample_table
from densiflow._tables.table import Table
from densiflow._types import Array

USUAL_DRAWS = 10_000
_ROUNDING = 1e-9  # of a log-width that is 0


class PairedRows(NamedTuple):
    own: rows.ScoredRows
    other: rows.ScoredRows | None
    """In the units of `own`."""


def _types(parts: ModelParts) -> dict[str, str]:
    return {name: parts.schema.types[name].type for name in parts.schema.modelled}


def require_comparable(parts: ModelParts, other: ModelParts) -> None:
    """Densities can be compared only if they are of the same columns, in the same units."""
    own, others = _types(parts), _types(other)
    if unshared := sorted(own.keys() ^ others.keys()):
        raise QueryError(f"The models cannot be compared: only one has {quoted(unshared)}.")
    if parts.schema.typed != other.schema.typed:
        raise QueryError("The models cannot be compared: only one was fitted with `types`.")
    if unlike := [name for name in own if own[name] != others[name]]:
        raise QueryError(f"The models cannot be compared: they give {quoted(unlike)} other types.")


def require_rows_or_draws(has_rows: bool, has_other: bool, *of_draws: object) -> None:
    if not (has_rows or has_other):
        raise QueryError("Give the rows to score, or a model to score `against`.")
    if has_rows and any(option is not None for option in of_draws):
        raise QueryError(
            "`count` and `seed` are for the model's own draws. Send no rows with them."
        )


def own_draws(parts: ModelParts, count: int | None, seed: Seed) -> Table:
    return sample_table(parts.whole, USUAL_DRAWS if count is None else count, seed, blanks=False)


def _log_widths(parts: ModelParts, table: Table, unreadable: Unreadable | None) -> Array:
    """Of the columns that have densities, in the order of their names."""
    schema = parts.schema
    table = rows.query_table(schema, table, unreadable)
    values = schema.encode(table)
    widths = in_company(parts, table, values).distribution.log_widths(values)
    numbers = [j for j, own in enumerate(schema.supports) if not (own.labels or own.unit)]
    return np.asarray(widths[:, sorted(numbers, key=schema.modelled.__getitem__)])


def _change_of_units(own_widths: Array, other_widths: Array) -> Array:
    """What puts the other model's log-densities in this one's units.

    One may give a number a probability, for a formula or a point mass, where the other gives it a
    density. That density then counts as the probability of the value as it was recorded.
    """
    are_unlike = (np.abs(own_widths) < _ROUNDING) != (np.abs(other_widths) < _ROUNDING)
    are_possible = np.isfinite(own_widths) & np.isfinite(other_widths)
    at = are_unlike & are_possible
    return np.asarray(other_widths.sum(axis=1, where=at) - own_widths.sum(axis=1, where=at))


def paired_rows(
    parts: ModelParts, other: ModelParts | None, points: Any, unreadable: Unreadable | None
) -> PairedRows:
    if other is None:
        return PairedRows(rows.scored_rows(parts, points, unreadable), None)
    require_comparable(parts, other)
    table = rows.query_table(parts.schema, points, None)  # so that rows in order get their names
    own, others = (rows.scored_rows(each, table, unreadable) for each in (parts, other))
    if parts.schema.typed:
        widths = (_log_widths(each, table, unreadable) for each in (parts, other))
        others = others._replace(log_densities=others.log_densities + _change_of_units(*widths))
    return PairedRows(own, others)


def paired_score(parts: ModelParts, batches: Sequence[PairedRows]) -> Score:
    score = rows.score(parts.schema, [batch.own for batch in batches])
    if batches[0].other is None:
        return score
    own = np.concatenate([batch.own.log_densities for batch in batches])
    other = np.concatenate([batch.other.log_densities for batch in batches if batch.other])
    if outside := int(np.isinf(other).sum()):
        message = f"The other model's density is zero at {counted(outside, 'row')}."
        score = replace(score, warnings=(*score.warnings, Notice("outside-support", message)))
    if outside or np.isinf(own).any():
        return score
    error = rows.standard_error(own - other, [batch.own for batch in batches])
    return replace(score, difference=float((own - other).mean()), difference_standard_error=error)
