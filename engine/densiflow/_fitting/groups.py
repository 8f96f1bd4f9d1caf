"""What a typed fit does for rows that belong together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from densiflow._conditionals.columns import Folds
from densiflow._data.dealing import Dealing
from densiflow._data.membership import Membership
from densiflow._data.rows import Rows
from densiflow._diagnostics.tail import TailTable
from densiflow._groups.context import BOTH, EARLIER, Company, ContextLayout
from densiflow._groups.context_fitting import fit_context
from densiflow._groups.copying import Copier
from densiflow._groups.distribution import sequel_log_density
from densiflow._groups.finding import column_levels
from densiflow._groups.grouped_rows import GroupedRows, with_constants
from densiflow._groups.level_fitting import fit_level
from densiflow._groups.parts import GroupParts
from densiflow._groups.scorer import cell_surprises, row_surprises
from densiflow._groups.tilt import RowsInGroups, Tilt
from densiflow._marginals.encoders import ColumnEncoder, NumberEncoder
from densiflow._marginals.fitting import fit_encoders
from densiflow._pace import Pace
from densiflow._rules.base import Rule
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask

_CALIBRATION_ROWS, _TAIL_LEVELS = 10_000, 60
_CONTEXT_SHARE = 0.5  # of the progress
_FEW_GROUPS = 200  # with more, a copy's means need no help
_PILOT_GROUPS, _LEAST_PILOT_GROUPS, _MOST_PILOT_ROWS = 500, 150, 30_000


def _by_level(schema: Schema, data: Rows, membership: Membership) -> Iterator[tuple[int, Rows]]:
    """The levels that have constant columns, each with one row for each of its units."""
    levels = column_levels(schema)
    values = with_constants(data.recorded, membership, levels)
    for level in np.unique(levels[levels < membership.levels]).tolist():
        _, firsts = np.unique(membership.units[level], return_index=True)
        firsts = np.sort(firsts)  # so that they stay in a random order
        totals = np.bincount(membership.units[level], data.relative_weights)
        weights = totals[membership.units[level, firsts]]
        yield level, replace(data.where(firsts), recorded=values[firsts], relative_weights=weights)


def encoders_of(schema: Schema, data: Rows) -> tuple[ColumnEncoder, ...]:
    """A constant column is counted once for each unit. Or a person's age would be taken for a
    common value, kept as one, and copied."""
    supports, levels = schema.supports, column_levels(schema)
    encoders = list(fit_encoders(data.recorded, data.relative_weights, supports, data.limits))
    for level, units in _by_level(schema, data, data.grouping.membership) if data.grouping else ():
        columns = np.flatnonzero(levels == level).tolist()
        about = units.relative_weights, [supports[j] for j in columns], data.limits[columns]
        for j, encoder in zip(
            columns, fit_encoders(units.recorded[:, columns], *about), strict=True
        ):
            encoders[j] = encoder
    return tuple(encoders)


def optimism(encoders: Sequence[ColumnEncoder], rows: int) -> float:
    """Of a held-out score, since the encoders have seen every group. By Akaike's reckoning it is a
    nat for each knot, over all the rows."""
    return sum(len(own.knots) - 2 for own in encoders if isinstance(own, NumberEncoder)) / rows


def found_rules(schema: Schema, data: Rows, search: Callable[[Array], list[Rule]]) -> list[Rule]:
    """Those among constant columns are sought in one row for each unit. Or a person's age would
    seem to determine all else about them, and the lookup would hold every person."""
    if not data.grouping:
        return search(data.recorded)
    levels, membership = column_levels(schema), data.grouping.membership
    tables = [*_by_level(schema, data, membership), (membership.levels, data)]
    return [
        rule
        for level, units in tables
        for rule in search(units.recorded)
        if levels[rule.indices].max() == level
    ]


def _stray_blanks(data: GroupedRows) -> Array:
    """Of a constant column, and of the time."""
    is_stray = np.isnan(data.values) & ~np.isnan(data.with_constants)
    shares = is_stray.sum(axis=0) / np.maximum((~np.isnan(data.with_constants)).sum(axis=0), 1)
    if data.time >= 0:
        shares[data.time] = np.isnan(data.membership.times).mean()
    return np.asarray(shares)


def _tilt(
    data: GroupedRows, parts: GroupParts, has_blanks: Mask, rng: np.random.Generator
) -> Tilt | None:
    groups = data.membership.units[0]
    count = min(round(_PILOT_GROUPS * parts.mean_size), _MOST_PILOT_ROWS)
    if data.is_series or groups.max() >= _FEW_GROUPS:
        return None
    if count < _LEAST_PILOT_GROUPS * parts.mean_size:
        return None
    pilot = Copier(parts, data.table, data.schema, has_blanks).sample(count, rng, blanks=True)
    real, drawn = RowsInGroups(data.values, groups), RowsInGroups(pilot.values, pilot.units[0])
    return Tilt.fitted(data.table.encoders, real, data.weights, drawn)


def fit_groups(
    data: GroupedRows,
    dealing: Dealing,
    has_blanks: Mask,
    held_out: Array,
    rng: np.random.Generator,
    pace: Pace,
) -> tuple[GroupParts, Array]:
    """Also gives the first rows' `held_out` log-densities anew, given their earlier mates."""
    depths = range(data.is_series, data.membership.levels + 1)
    ends = np.linspace(_CONTEXT_SHARE, 1, len(depths) + 1).tolist()
    context = fit_context(data, rng, pace.part(0, _CONTEXT_SHARE, time_share=_CONTEXT_SHARE))
    levels = tuple(
        fit_level(data, depth, rng, pace.part(*ends[k : k + 2], time_share=1 / (len(depths) - k)))
        for k, depth in enumerate(depths)
    )

    layout = ContextLayout(context, data.table, data.schema)
    company, each = Company(layout, data.values, data.membership), np.arange(len(data.values))
    at = np.flatnonzero(company.has_mates(each, BOTH))[:_CALIBRATION_ROWS]
    surprises = row_surprises(cell_surprises(layout, company, at, Folds.held_out(data.folds[at])))
    later = np.flatnonzero(company.has_mates(each[: len(held_out)], EARLIER))
    held_out = held_out.copy()
    held_out[later] = sequel_log_density(layout, company, later, data.folds[later])

    sizes = np.bincount(data.membership.units[0])
    parts = GroupParts(
        levels,
        context,
        TailTable.of(-surprises, data.weights[at], _TAIL_LEVELS),
        dealing,
        mean_size=float(sizes.mean()),
        usual_size=int(np.bincount(sizes).argmax()),
        greatest_size=int(sizes.max()),
        first_time=float(np.nanmin(data.membership.times)),
        month_offset=data.month_offset,
        stray_blanks=_stray_blanks(data),
    )
    return replace(parts, tilt=_tilt(data, parts, has_blanks, rng)), held_out
