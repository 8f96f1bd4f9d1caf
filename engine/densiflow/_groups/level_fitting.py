"""Fits each level's law to a table that has one row for each of its units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densiflow._autoregressive.trainer import Trainer
from densiflow._conditionals.networks.network import Network
from densiflow._data.membership import Runs
from densiflow._groups import history
from densiflow._groups.calendar import gaps_between
from densiflow._groups.grouped_rows import GroupedRows
from densiflow._groups.level import BACK, BLANK, FRESH, KEPT, Level, LevelLayout, Places, before_in
from densiflow._groups.rhythm import Rhythm
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._pace import Pace
from densiflow._rules.ordering import Ordering
from densiflow._types import Array, Indices

_FAR = 1e300  # stands for no bound
_STICKY = 0.1, 5.0  # the share of cells that repeat the one before, and its excess in errors
_LEAST_STEPS = 20  # that all go one way, in a stepped column
_SLIPS = 0.005  # of the steps: those that may go the other way
_JUMP_ROOM = 1.25  # times the greatest change that the data has
_FIRSTS = 0.03  # of the units that a network learns from, the least that have no history
_LEAST_FIRSTS = 15  # groups, for their first units to get networks of their own
_SHARE, _FIRSTS_SHARE = 0.5, 0.2  # of an ordinary fit's work


@dataclass(frozen=True)
class _Units:
    """One level's, sorted. The time is each one's first."""

    data: GroupedRows
    depth: int
    values: Array
    places: Places
    sizes: Indices  # in units of the next level; 0 for one that has no key
    first_rows: Indices

    @classmethod
    def of(cls, data: GroupedRows, depth: int) -> "_Units":
        order, membership = data.nested_sequence, data.membership
        units = np.vstack([membership.units[:, order], np.arange(len(order))])
        is_new = np.diff(units, prepend=-1) != 0
        firsts = np.flatnonzero(is_new[depth])
        values = data.with_constants[order[firsts]]
        values[:, (data.levels > depth) & (np.arange(len(data.levels)) != data.time)] = np.nan
        parents = Runs.of(units[max(depth - 1, 0), firsts])
        places = Places(parents, Runs.of(units[0, firsts]), parents.stops - parents.starts)
        sizes = np.zeros(len(firsts), np.int64)
        if depth < membership.levels:
            sizes = np.add.reduceat(is_new[depth + 1], firsts, dtype=np.int64)
            sizes *= ~membership.is_keyless[depth, order[firsts]]
        return cls(data, depth, values, places, sizes, order[firsts])

    @cached_property
    def before(self) -> Array:
        return before_in(self.values, self.places.groups, np.arange(len(self.values)))

    @cached_property
    def is_first(self) -> np.ndarray:
        return np.asarray(self.places.parents.starts == np.arange(len(self.values)))

    def changes(self, j: int) -> Array:
        """NaN for the first of its parent."""
        offset = self.data.month_offset if j == self.data.time else np.empty(0)
        changes = gaps_between(self.before[:, j], self.values[:, j], offset)
        lattice = getattr(self.data.table.encoders[j], "lattice", None)
        if lattice and lattice.decimals >= 0:
            changes = changes.round(int(lattice.decimals)) + 0.0
        return np.where(self.is_first, np.nan, changes)


def _is_free(units: _Units, j: int) -> bool:
    """Whether it can be drawn before the rest of its level, and without the rules' help."""
    data, ranks = units.data, units.data.table.chain_ranks
    for rule in (rule for rule in data.table.rules if rule.is_strict and j in rule.indices):
        others = [k for k in rule.indices if k != j]
        if any(after == j and ranks[before] < ranks[j] for before, after in rule.precedences):
            return False
        is_outer = [data.levels[k] < units.depth for k in others]
        is_bound = any(is_outer) or data.time in others
        if rule.is_about_blanks or (data.time in others and data.schema.supports[j].is_time):
            return False
        if is_bound and not isinstance(rule, Ordering):
            return False
    return True


def _goes_one_way(units: _Units, j: int) -> bool:
    support = units.data.schema.supports[j]
    if support.labels or support.wraps or np.isnan(units.values[:, j]).any():
        return False
    changes = units.changes(j)
    fewer, more = sorted([int((changes > 0).sum()), int((changes < 0).sum())])
    return more >= _LEAST_STEPS and fewer <= _SLIPS * more


def _is_sticky(units: _Units, j: int) -> bool:
    share, excess = history.sameness(units.values[:, j], units.places.groups.starts)
    return share >= _STICKY[0] and excess >= _STICKY[1]


def _bounds(units: _Units, j: int) -> Array:
    """A series goes on, and so does a counter; but neither goes on through zero."""
    low, high = units.data.table.packed.usual_ranges[:, j]
    changes = units.changes(j)
    is_counter = j != units.data.time and len(np.unique(changes[~np.isnan(changes)])) == 1
    if units.data.is_series or is_counter:
        low, high = 0.0 if low >= 0 else -_FAR, 0.0 if high <= 0 and j != units.data.time else _FAR
    encoder = units.data.table.packed.packed[j]
    return np.asarray(np.clip([low, high], encoder.limit_low, encoder.limit_high))


def _greatest_jump(units: _Units, j: int) -> float:
    jumps = np.abs(units.values[:, j] - units.before[:, j])
    if units.data.schema.supports[j].labels or np.isnan(jumps).all():
        return _FAR
    return _JUMP_ROOM * float(np.nanmax(jumps))


def _planned(units: _Units) -> Level:
    data, depth, starts = units.data, units.depth, units.places.groups.starts
    own = [j for j in data.table.order if data.levels[j] == depth and j != data.time]
    time = [data.time] if data.time >= 0 and data.levels[data.time] >= depth else []
    free = [j for j in own if depth and _is_free(units, j)]
    one_way = [j for j in free if _goes_one_way(units, j)]
    sticky = [j for j in free if j not in one_way and _is_sticky(units, j)]
    stepped = [*time, *one_way] if depth else []

    columns = np.array(own if depth else [], np.int64)
    recalled = history.worth_recalling(data.table.encoders, units.values, columns, starts)
    of_blanks = [history.dependence(np.isnan(units.values[:, j]) * 1.0, starts) for j in columns]
    recalled, rhythm = np.union1d(recalled, [*sticky, *stepped[data.is_series :]]), None
    if len(data.periods) and len(recalled):
        traits = history.traits_of(data.table.encoders, units.values, recalled.astype(np.int64))
        rhythm = Rhythm.fitted(data.periods, units.values[:, data.time], traits)
    return Level(
        plain=np.array([j for j in own if j not in (*one_way, *sticky)]),
        sticky=np.array(sticky),
        started=np.array(one_way if depth else time),
        stepped=np.array(stepped),
        units=np.array([support.unit for support in data.schema.supports]),
        bounds=np.ravel([_bounds(units, j) for j in stepped]),
        recalled=recalled.astype(float),
        jumps=np.array([_greatest_jump(units, int(j)) for j in recalled]),
        often_blank=history.strongest(columns, of_blanks).astype(float),
        rhythm=rhythm,
    )


def _rows(
    units: _Units, layout: LevelLayout, at: Indices, rng: np.random.Generator
) -> tuple[Array, Array]:
    """As they are drawn; and with each start and fresh value filled in, for the baselines."""
    data, values, before = units.data, units.values[at], units.before[at]
    traits = layout.traits(data.table.encoders, units.values, units.before)
    rows = layout.rows(units.values, traits, units.places, at)
    traits_before = before_in(traits, units.places.groups, at)
    rows[:, layout.of_the_moment] = layout.moments(values[:, data.time], traits_before)
    for j, place in zip(layout.stepped.tolist(), layout.changes, strict=True):
        rows[:, place] = units.changes(j)[at]
    rows[:, layout.size] = units.sizes[at, None]
    rows[:, layout.starts], rows[:, layout.fresh] = (
        values[:, layout.started],
        values[:, layout.sticky],
    )
    whole = rows.copy()

    is_forgotten = rng.random(len(at)) < _FIRSTS - units.is_first.mean()
    rows[np.ix_(is_forgotten, np.r_[layout.history, layout.departures])], before[is_forgotten] = (
        np.nan,
        np.nan,
    )
    sticky = values[:, layout.sticky]
    fates = np.select(
        [np.isnan(sticky), sticky == before[:, layout.sticky], sticky == rows[:, layout.former]],
        [BLANK, KEPT, BACK],
        FRESH,
    )
    rows[:, layout.fates] = whole[:, layout.fates] = fates
    rows[:, layout.fresh] = np.where(fates == FRESH, sticky, np.nan)
    rows[np.ix_(~units.is_first[at], layout.starts)] = np.nan
    return rows, whole


def _inputs(units: _Units, layout: LevelLayout) -> Iterator[tuple[int, Indices]]:
    """Each column that is drawn, in turn, with those that are known by then."""
    data = units.data
    known = [*np.flatnonzero(data.levels < units.depth), *layout.positions, *layout.history]
    known += [data.time] if data.time >= 0 and data.time not in layout.drawn else []
    known += layout.earlier_phases.tolist()
    drawing: dict[int, list[int]] = {}
    for columns, own in [
        (layout.stepped, layout.changes),
        (layout.started, layout.starts),
        (layout.sticky, layout.fates),
        (layout.sticky, layout.fresh),
        (layout.plain, layout.plain),
    ]:
        for j, place in zip(columns.tolist(), own.tolist(), strict=True):
            drawing.setdefault(j, []).append(place)
    for j, places in drawing.items():
        for place in places:
            yield place, np.unique(np.array(known, np.int64))
            known += [] if place in (*layout.fresh, *layout.starts) else [place]
        known += layout.of_the_moment.tolist() if j == data.time and data.is_series else [j]
    for place in layout.size.tolist():
        yield place, np.unique(np.array(known, np.int64))


def _varies(column: Array) -> bool:
    return len(np.unique(column[~np.isnan(column)])) > 1


def _trained(
    trainer: Trainer, inputs: dict[int, Indices], share: float, pace: Pace
) -> tuple[Network, ...]:
    """A network's doubts would widen its law beyond the column's range, and a series would run
    away."""
    networks = trainer.reading(inputs, share, pace, is_masked=False)
    return tuple(replace(network, doubts=network.doubts[:0]) for network in networks)


def _first_networks(
    units: _Units,
    layout: LevelLayout,
    encoders: Sequence[ColumnEncoder],
    rng: np.random.Generator,
    pace: Pace,
) -> tuple[Network, ...]:
    """Where nothing runs one way, any unit could have been the first."""
    data, at = units.data, np.unique(units.places.groups.starts)
    if len(at) < _LEAST_FIRSTS or not len(layout.history):
        return ()
    at = at if len(layout.stepped) else np.arange(len(units.values))
    at = at[data.some_of(len(at), layout.extras.width, rng)]
    _, rows = _rows(units, layout, at, rng)
    before, from_here = layout.positions
    rows[:, before], rows[:, from_here] = 0, units.places.siblings[at]
    of_the_past = np.concatenate([layout.history, layout.changes, layout.fates])
    inputs = {
        j: np.setdiff1d(own, of_the_past)
        for j, own in _inputs(units, layout)
        if j not in of_the_past and _varies(rows[:, j])
    }
    trainer = data.trainer(encoders, rows, rows, units.first_rows[at], rng)
    return _trained(trainer, inputs, _FIRSTS_SHARE, pace)


def fit_level(data: GroupedRows, depth: int, rng: np.random.Generator, pace: Pace) -> Level:
    units = _Units.of(data, depth)
    level = _planned(units)
    layout = LevelLayout(level, depth, data.membership.levels, is_series=data.is_series)
    at = data.some_of(len(units.values), layout.extras.width, rng)
    rows, whole = _rows(units, layout, at, rng)
    sources = units.first_rows[at]
    level = replace(level, encoders=layout.extras.fitted_encoders(rows, data.weights[sources]))
    encoders = layout.extras.all_encoders(data.table.encoders, level.encoders)
    trainer = data.trainer(encoders, rows, whole, sources, rng)
    inputs = {
        j: own if j in layout.plain or _varies(rows[:, j]) else own[:0]
        for j, own in _inputs(units, layout)
    }
    networks = _trained(trainer, inputs, _SHARE, pace.part(0, 0.7, time_share=0.7))
    of_firsts = _first_networks(units, layout, encoders, rng, pace.part(0.7, 1))
    return replace(level, networks=networks, first_networks=of_firsts)
