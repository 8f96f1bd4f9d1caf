"""A cell's law given the rest of its row, and the row's mates.

The masked networks of the columns that depend on their group read some further columns: the means
of the mates' traits, and the row before and after. They are trained with the mates on either side
or on both, so the same networks make a forecast and fill a gap.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.base import ColumnConditional
from densiflow._conditionals.columns import Conditionals
from densiflow._data.membership import Majority, Membership, Runs, cells_at, codes_of_values
from densiflow._groups.extras import COUNT, Extras
from densiflow._groups.finding import column_levels
from densiflow._groups.history import means_around, traits_of, within_reach
from densiflow._groups.shared import Shared
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._part import Part
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask


class Sides(NamedTuple):
    """Which of its mates a row is shown: for all the rows, or for each."""

    earlier: bool | Mask
    later: bool | Mask
    skips: bool = False  # the nearest on its one side


EARLIER, LATER, BOTH = Sides(True, False), Sides(False, True), Sides(True, True)


@dataclass(frozen=True, eq=False)
class Context(Part):
    kind = "group-context"
    recalled: Array  # the columns that depend on the mates
    periods: Array  # of a series' rhythms
    encoders: tuple[ColumnEncoder, ...] = ()
    networks: tuple[ColumnConditional, ...] = ()
    line_shares: Array = field(default_factory=lambda: np.empty(0))
    """For each of the table's columns, how far a fill is drawn toward the straight line between
    its neighbours. Empty if the rows have no order."""

    def check(self) -> None:
        self.require(self.recalled.ndim == self.periods.ndim == 1, "it needs lists")
        self.require((self.periods > 0).all(), "a period is not positive")
        shares = self.line_shares
        self.require(
            shares.ndim == 1 and ((shares >= 0) & (shares <= 1)).all(), "a share is invalid"
        )
        for parts, kind in ((self.encoders, ColumnEncoder), (self.networks, ColumnConditional)):
            valid = isinstance(parts, tuple) and all(isinstance(part, kind) for part in parts)
            self.require(valid, "a part is of the wrong kind")


class ContextLayout:
    def __init__(self, context: Context, table: Conditionals, schema: Schema) -> None:
        context.require_whole(context.recalled, 0, table.dimension - 1, "columns")
        context.require(len(context.line_shares) in (0, table.dimension), "its shares do not match")
        self.context, self.table, self.time = context, table, schema.order_index
        self.extras = extras = Extras(table.dimension)
        self.levels, depths = column_levels(schema), max(len(schema.groups), 1)
        self.recalled = recalled = np.unique(context.recalled).astype(np.int64)
        self.constants = np.flatnonzero(self.levels < depths)
        # Without an order, neighbours matter only for labels, of which a mean says little.
        self.near = recalled[(self.time >= 0) | ~table.packed.is_number[recalled]]
        context.require(
            np.isin(np.flatnonzero(context.line_shares), self.near).all(), "a share is stray"
        )
        self.averaged = [recalled[self.levels[recalled] > level] for level in range(depths)]

        self.shared = extras.copies(self.constants)
        self.previous, self.following = extras.copies(self.near), extras.copies(self.near)
        self.means = [extras.measures(len(columns)) for columns in self.averaged]
        self.counts = extras.new(*[COUNT] * depths)
        self.gaps = extras.measures(2 * (self.time >= 0))
        self.phases = extras.phases(context.periods)

    @cached_property
    def conditionals(self) -> Conditionals:
        context, table = self.context, self.table
        context.require(self.extras.suits(context.encoders), "its encoders do not match")
        own = {network.target: network for network in (*table.masked, *context.networks)}
        pairs = np.column_stack([self.shared, self.constants])
        return Conditionals(
            self.extras.all_encoders(table.encoders, context.encoders),
            (*map(Shared, pairs), *table.rules),
            tuple(own.values()),
            (),
        )


class _Sequence(NamedTuple):
    """One level's rows, unit by unit and in time."""

    rows: Indices
    places: Indices  # of each row
    runs: Runs

    @classmethod
    def of(cls, membership: Membership, level: int) -> "_Sequence":
        rows = membership.sequence(level)
        return cls(rows, np.argsort(rows), Runs.of(membership.units[level, rows]))

    def shown(self, at: Indices, sides: Sides) -> tuple[Indices, Indices, Indices]:
        """These rows' places, and those from which and up to which their mates are shown."""
        own = self.places[at]
        starts = np.where(sides.earlier, self.runs.starts[own], own)
        stops = np.where(sides.later, self.runs.stops[own], own + 1)
        if sides.skips and sides.earlier:
            stops = np.maximum(own - 1, starts)
        elif sides.skips:
            starts = np.minimum(own + 2, stops)
        return own, *within_reach(own, starts, stops)

    def counts(self, at: Indices, sides: Sides) -> Indices:
        """Of the mates that are shown."""
        _, starts, stops = self.shown(at, sides)
        return np.asarray(stops - starts - (not sides.skips))


def _of_the_others(units: Indices, column: Array) -> Array:
    """For each row, its mates' commonest value; or its own, if as many of them have that."""
    codes = codes_of_values(column)
    winners, alike = Majority.of(units, codes)
    is_winner = codes == codes[winners[units]]
    runners_up = Majority.of(units, np.where(is_winner, -1, codes)).winners
    rivals = np.where(is_winner, runners_up[units], winners[units])
    holds = alike - 1 >= np.where(rivals < 0, 1, alike[rivals])
    return np.where(holds, column, cells_at(column, rivals))


class Company:
    """Some encoded rows, each of which may inform the others."""

    def __init__(self, layout: ContextLayout, values: Array, membership: Membership) -> None:
        self._layout, self.values, self.membership = layout, values, membership
        self._sequences = [_Sequence.of(membership, level) for level in range(membership.levels)]

    def has_mates(self, at: Indices, sides: Sides) -> Mask:
        has_a_place = ~np.isnan(self.membership.times[at]) | (sides.earlier & sides.later)
        return np.asarray((self._sequences[0].counts(at, sides) > 0) & has_a_place)

    @cached_property
    def _traits(self) -> list[Array]:
        return [
            traits_of(self._layout.table.encoders, self.values, columns)[sequence.rows]
            for columns, sequence in zip(self._layout.averaged, self._sequences, strict=True)
        ]

    def _of_constants(self, *, looks_ahead: bool) -> Array:
        """Without looking ahead, a unit's value is the first that it has shown."""
        layout = self._layout
        shared = np.empty((len(self.values), len(layout.constants)))
        for k, j in enumerate(layout.constants.tolist()):
            if looks_ahead:
                units = self.membership.units[layout.levels[j]]
                shared[:, k] = _of_the_others(units, self.values[:, j])
                continue
            rows, places, runs = self._sequences[layout.levels[j]]
            known = np.append(np.flatnonzero(~np.isnan(self.values[rows, j])), len(rows))
            firsts = known[known.searchsorted(runs.starts)][places]
            shared[:, k] = cells_at(self.values[rows, j], np.where(firsts < places, firsts, -1))
        return shared

    @cached_property
    def _shared_by_all(self) -> Array:
        return self._of_constants(looks_ahead=True)

    @cached_property
    def _shared_by_earlier(self) -> Array:
        return self._of_constants(looks_ahead=False)

    @cached_property
    def bridged(self) -> Array:
        """The `near` columns, with a straight line through each run of blanks within reach."""
        layout, (rows, places, runs) = self._layout, self._sequences[0]
        bridged, times = self.values[np.ix_(rows, layout.near)], self.membership.times[rows]
        for column, is_number in zip(
            bridged.T, layout.table.packed.is_number[layout.near], strict=True
        ):
            blank, known = np.flatnonzero(np.isnan(column)), np.flatnonzero(~np.isnan(column))
            starts, stops = within_reach(blank, runs.starts[blank], runs.stops[blank])
            ends, after = np.r_[-1, known, len(rows)], known.searchsorted(blank)
            left, right = ends[after], ends[after + 1]
            is_spanned = (left >= starts) & (right < stops)
            blank, left, right = blank[is_spanned], left[is_spanned], right[is_spanned]
            spans = np.maximum(times[right] - times[left], 1e-300)
            shares = (times[blank] - times[left]) / spans
            line = column[left] + shares * (column[right] - column[left])
            column[blank] = (
                line if is_number else np.where(shares > 0.5, column[right], column[left])
            )
        return np.asarray(bridged[places])

    @cached_property
    def _near(self) -> Array:
        return self.values[:, self._layout.near]

    def rows(
        self, at: Indices, sides: Sides, *, looks_ahead: bool = True, bridges: bool = False
    ) -> Array:
        """These rows, with what their mates say. With `bridges`, a neighbour's blank is guessed."""
        layout, times = self._layout, self.membership.times
        rows = layout.extras.widened(self.values[at])
        shared = self._shared_by_all if looks_ahead else self._shared_by_earlier
        rows[:, layout.shared] = shared[at]
        for level, sequence in enumerate(self._sequences):
            own, starts, stops = sequence.shown(at, sides)
            rows[:, layout.means[level]] = means_around(self._traits[level], own, starts, stops)
            rows[:, layout.counts[level]] = sequence.counts(at, sides)

        own, starts, stops = self._sequences[0].shown(at, sides)
        ordered = self._sequences[0].rows
        before, after = np.minimum(own, stops) - 1, np.maximum(own + 1, starts)
        neighbours = (
            np.where(before >= starts, ordered[before], -1),
            np.where(after < stops, ordered[after % len(ordered)], -1),
        )
        for side, others in enumerate(neighbours):
            gaps = np.abs(cells_at(times, others) - times[at])
            near = cells_at(
                self.bridged if bridges else self._near, np.where(gaps >= 0, others, -1)
            )
            rows[:, (layout.previous, layout.following)[side]] = near
            rows[:, layout.gaps[side : side + 1]] = gaps[:, None]
        rows[:, layout.phases] = times[at, None] % layout.context.periods
        return rows
