"""The law of one level's units, given their parent and the units before them in their group.

Most columns get a network, which also reads the unit before and the means of the earlier ones. Two
kinds are drawn otherwise, since a network would only come close:

- A **sticky** column often keeps its value, or goes back to the one before. Its **fate** is drawn,
  and only if it does neither, a fresh value.
- A **stepped** column only rises, or only falls, as the time does. Its change is drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.base import ColumnConditional
from densiflow._conditionals.columns import Conditionals
from densiflow._data.membership import Runs, cells_at
from densiflow._groups.extras import COUNT, Extras
from densiflow._groups.history import former_values, means_around, traits_of
from densiflow._groups.rhythm import Rhythm
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._part import Part
from densiflow._schema.base import Support
from densiflow._types import Array, Indices

FRESH, KEPT, BACK, BLANK = range(4)  # what becomes of a sticky cell


def _whole(columns: Array) -> Indices:
    return columns.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Level(Part):
    kind = "group-level"
    plain: Array  # the columns that their own networks draw
    sticky: Array
    started: Array  # those whose first value within a parent is drawn apart
    stepped: Array
    units: Array  # of each column's values, where its type has one
    bounds: Array  # for each stepped column in turn, its least value and its greatest
    recalled: Array  # the columns whose earlier values are read
    jumps: Array  # for each of those, the greatest change from one unit to the next
    often_blank: Array  # those whose earlier blanks are read
    rhythm: Rhythm | None  # of a series' recalled columns
    encoders: tuple[ColumnEncoder, ...] = ()
    networks: tuple[ColumnConditional, ...] = ()
    first_networks: tuple[ColumnConditional, ...] = ()
    """They take the place of some of those for a group's first unit. A network that can lean on
    the unit before learns little else."""

    @property
    def _lists(self) -> tuple[Array, ...]:
        return self.plain, self.sticky, self.started, self.stepped, self.recalled, self.often_blank

    def check(self) -> None:
        arrays = *self._lists, self.units, self.bounds, self.jumps
        self.require(all(own.ndim == 1 for own in arrays), "it needs lists")
        self.require_whole(np.concatenate(self._lists), 0, len(self.units) - 1, "columns")
        self.require(len(self.bounds) == 2 * len(self.stepped), "its bounds do not match")
        self.require(len(self.jumps) == len(self.recalled), "its jumps do not match")
        self.require((self.units >= 0).all(), "a unit is negative")
        if (rhythm := self.rhythm) is not None:
            fits = isinstance(rhythm, Rhythm) and len(rhythm.means) == len(self.recalled)
            self.require(fits and len(self.stepped), "its rhythm does not match")
        for parts, kind in (
            (self.encoders, ColumnEncoder),
            (self.networks, ColumnConditional),
            (self.first_networks, ColumnConditional),
        ):
            valid = isinstance(parts, tuple) and all(isinstance(part, kind) for part in parts)
            self.require(valid, "a part is of the wrong kind")


class Places(NamedTuple):
    """Where some sorted units stand."""

    parents: Runs
    groups: Runs  # of level 0
    siblings: Indices  # how many each one's parent has, even if not all are here


class LevelLayout:
    """A unit's row: the table's own columns, what is known of the earlier units, and what is drawn
    besides its own columns."""

    def __init__(self, level: Level, depth: int, depths: int, *, is_series: bool) -> None:
        self.level, self.extras = level, Extras(len(level.units))
        self.plain, self.sticky = _whole(level.plain), _whole(level.sticky)
        self.started, self.stepped = _whole(level.started), _whole(level.stepped)
        self.recalled, self._often_blank = _whole(level.recalled), _whole(level.often_blank)
        self.is_series, extras = is_series, self.extras
        self.periods = level.rhythm.periods if level.rhythm else np.empty(0)
        self.trait_count = 2 * len(self.recalled) + len(self._often_blank)

        self.positions = extras.new(*[COUNT] * (2 if depth and not is_series else 0))
        self.previous = extras.copies(self.recalled)
        self.former = extras.copies(self.sticky)
        self.means = extras.measures(self.trait_count)
        self.parent_means = extras.measures(len(self.recalled) if depth > 1 else 0)
        self.earlier_phases = extras.phases(self.periods)
        self.history = np.concatenate([self.previous, self.former, self.means, self.parent_means])

        usual_count = len(self.recalled) if level.rhythm else 0
        phases, usual = extras.phases(self.periods), extras.measures(usual_count)
        self.departures = extras.measures(usual_count)
        self.of_the_moment = np.concatenate([phases, usual, self.departures])
        self.starts = extras.new(*(Support(unit=level.units[j]) for j in self.started))
        self.changes = extras.new(*(Support(unit=min(level.units[j], 1)) for j in self.stepped))
        self.fates = extras.new(*[Support(labels=4)] * len(self.sticky))
        self.fresh = extras.copies(self.sticky)
        self.size = extras.new(*[COUNT] * (depth < depths))

    @cached_property
    def drawn(self) -> Indices:
        """The table's columns that this level settles."""
        return np.unique(np.concatenate([self.plain, self.sticky, self.started, self.stepped]))

    def conditionals(self, table: Conditionals, *, of_firsts: bool) -> Conditionals:
        level = self.level
        level.require(self.extras.suits(level.encoders), "its encoders do not match")
        encoders = self.extras.all_encoders(table.encoders, level.encoders)
        networks = *level.networks, *(level.first_networks if of_firsts else ())
        by_target = {network.target: network for network in networks}
        return Conditionals(encoders, table.rules, (), tuple(by_target.values()))

    def traits(self, encoders: Sequence[ColumnEncoder], values: Array, before: Array) -> Array:
        """What later units recall of these: their values, how far those moved, and their blanks."""
        own, earlier = (traits_of(encoders, rows, self.recalled) for rows in (values, before))
        return np.hstack([own, np.abs(own - earlier), np.isnan(values[:, self._often_blank])])

    def rows(self, values: Array, traits: Array, places: Places, at: Indices) -> Array:
        """For the units `at`, with all that is known before they are drawn."""
        rows, firsts = self.extras.widened(values[at]), places.groups.starts[at]
        if len(self.positions):
            position = at - places.parents.starts[at]
            rows[:, self.positions] = np.column_stack([position, places.siblings[at] - position])
        rows[:, self.previous] = before_in(values, places.groups, at)[:, self.recalled]
        rows[:, self.former] = former_values(values, self.sticky, at, firsts)
        rows[:, self.means] = means_around(traits, at, firsts, at)
        if len(self.parent_means):
            of_siblings = means_around(traits, at, places.parents.starts[at], at)
            rows[:, self.parent_means] = of_siblings[:, : len(self.recalled)]
        if len(self.periods):
            time = before_in(values, places.groups, at)[:, self.stepped[0], None]
            rows[:, self.earlier_phases] = time % self.periods
        return rows

    def moments(self, times: Array, traits_before: Array) -> Array:
        """What is known `of_the_moment`: its phases, the traits that are usual then, and how far
        the previous unit's were from those."""
        if (rhythm := self.level.rhythm) is None:
            return np.empty((len(times), 0))
        usual = rhythm.usual_traits(times)
        departures = traits_before[:, : len(self.recalled)] - usual
        return np.hstack([times[:, None] % self.periods, usual, departures])


def before_in(values: Array, runs: Runs, at: Indices) -> Array:
    """The unit before each, or NaN for the first of its run."""
    return cells_at(values, np.where(at > runs.starts[at], at - 1, -1))
