"""Draws one level's units: every group's first, then every group's second, and so on."""

from typing import NamedTuple

import numpy as np

from densiflow._autoregressive import joint
from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._groups.calendar import advanced
from densiflow._groups.history import traits_of
from densiflow._groups.level import BACK, BLANK, KEPT, LevelLayout, Places, before_in
from densiflow._marginals.inputs import Inputs
from densiflow._marginals.intervals import intervals
from densiflow._types import Array, Indices, Mask

_TRIES = 20  # for a unit that keeps the rules


class _Sticky(NamedTuple):
    column: int
    fate: int
    former: int


def _all_keep(own: _Sticky, rows: Inputs, before: Array) -> bool:
    return bool(((rows.values[:, own.fate] == KEPT) & ~np.isnan(before[:, own.column])).all())


class LevelDrawer:
    def __init__(
        self, layout: LevelLayout, table: Conditionals, given: Indices, time: int, offset: Array
    ) -> None:
        """`given` are the columns of the outer levels. `offset` is as in `calendar.py`."""
        self.layout, self._table = layout, table
        self._model = layout.conditionals(table, of_firsts=False)
        self._of_firsts = layout.conditionals(table, of_firsts=True)
        self._time, self._offset, self._given = time, offset, given
        self._starts = dict(zip(layout.starts.tolist(), layout.started.tolist(), strict=True))
        self._changes = dict(zip(layout.changes.tolist(), layout.stepped.tolist(), strict=True))
        of_sticky = map(
            _Sticky, *(own.tolist() for own in (layout.sticky, layout.fates, layout.former))
        )
        self._sticky = dict(zip(layout.fresh.tolist(), of_sticky, strict=True))
        self._low, self._high = layout.level.bounds.reshape(-1, 2).T
        # An input beyond all that a network has seen could send the next unit further out still.
        self._familiar = self._model.packed.usual_ranges.copy()
        self._familiar[:, : table.dimension] = [[-np.inf], [np.inf]]
        drawn = {*self._starts, *self._changes, *self._sticky, *layout.fates, *layout.plain}
        has_each = set(self._model.order) == set(self._of_firsts.order) == {*drawn, *layout.size}
        layout.level.require(has_each, "it lacks a law")

    def _stepped(self, j: int, earlier: Array, changes: Array) -> Array:
        moved = advanced(earlier, changes, self._offset if j == self._time else np.empty(0))
        if not getattr(self._table.encoders[j], "step", 0):
            return moved
        return np.where(np.isnan(moved), np.nan, intervals(self._model.packed, j, moved).nearest)

    def _put_moments(self, rows: Inputs, before: Array) -> None:
        if not len(columns := self.layout.of_the_moment):
            return
        traits = traits_of(self._table.encoders, before, self.layout.recalled)
        moments = self.layout.moments(rows.values[:, self._time], traits)
        cells = Cells(np.arange(len(before)).repeat(len(columns)), np.tile(columns, len(before)))
        moments = np.clip(moments, *self._familiar[:, columns])
        self._model.put_cells(rows, cells, moments.ravel())

    def _settle(self, rows: Inputs, drawn: int, before: Array, is_first: Mask) -> int | None:
        """The table's column that follows from the one that was just drawn, if any does."""
        value = rows.values[:, drawn]
        if (j := self._starts.get(drawn)) is not None:
            self._model.put(rows, j, np.where(is_first, value, rows.values[:, j]))
            self._model.put(rows, drawn, np.where(is_first, value, np.nan))
        elif (j := self._changes.get(drawn)) is not None:
            stepped = self._stepped(j, before[:, j], value)
            self._model.put(rows, j, np.where(is_first, rows.values[:, j], stepped))
            self._model.put(rows, drawn, np.where(is_first, np.nan, value))
        elif drawn in self._sticky:
            j, fate, former = self._sticky[drawn]
            fates = rows.values[:, fate]
            old = np.where(fates == BACK, rows.values[:, former], np.nan)
            old = np.where(fates == KEPT, before[:, j], old)
            fresh = np.where(np.isnan(old) & (fates != BLANK), value, np.nan)
            self._model.put(rows, j, np.where(np.isnan(old), fresh, old))
            self._model.put(rows, drawn, fresh)
        if j == self._time:
            self._put_moments(rows, before)
        return j

    def _tried(
        self,
        model: Conditionals,
        start: Array,
        before: Array,
        is_first: Mask,
        folds: Folds,
        blanks: Mask,
        rng: np.random.Generator,
    ) -> Array:
        rows = model.inputs(start)
        is_settled = np.zeros(model.dimension, bool)
        is_settled[self._given] = True
        for j in model.order:
            if (own := self._sticky.get(j)) and _all_keep(own, rows, before):
                model.put(rows, own.column, before[:, own.column])
                is_settled[own.column] = True
                continue
            laws = model.chained_law(j, rows, folds)
            column = laws.draw(rng)
            if j < len(blanks) and blanks[j]:
                column = joint.blanked(model, j, rows, laws, column, is_settled, rng)
            elif not blanks.any() and j in self.layout.fates:
                column[column == BLANK] = KEPT
            model.put(rows, j, column)
            settled = self._settle(rows, j, before, is_first)
            is_settled[j if settled is None else settled] = True
        return rows.values

    def _faults(self, rows: Array, before: Array) -> tuple[Mask, Mask]:
        """The rows that cannot stand, and those that had better be drawn again too."""
        layout = self.layout
        stepped = rows[:, layout.stepped]
        is_beyond = (stepped < self._low) | (stepped > self._high)
        is_late = is_beyond[:, layout.stepped == self._time].any(axis=1)
        stands_still = (stepped == before[:, layout.stepped]) & (abs(rows[:, layout.changes]) > 0)
        is_wrong = self._model.broken(rows) | is_late
        is_wrong |= stands_still[:, layout.stepped == self._time].any(axis=1)
        jumps = np.abs(rows[:, layout.recalled] - before[:, layout.recalled]) > layout.level.jumps
        is_odd = np.hstack([is_beyond, jumps, self._model.negatives(rows)]).any(axis=1)
        return is_wrong, is_wrong | is_odd

    def _turn(
        self,
        model: Conditionals,
        start: Array,
        before: Array,
        is_first: Mask,
        fold: int | None,
        blanks: Mask,
        rng: np.random.Generator,
    ) -> tuple[Array, Mask]:
        """Also says which are still wrong."""
        rows, is_wrong, waiting = start.copy(), np.zeros(len(start), bool), np.arange(len(start))
        for _ in range(_TRIES):
            folds = joint.folds_to_draw(model, len(waiting), fold, rng)
            known = start[waiting], before[waiting], is_first[waiting]
            rows[waiting] = self._tried(model, *known, folds, blanks, rng)
            is_wrong[waiting], is_poor = self._faults(rows[waiting], before[waiting])
            if not len(waiting := waiting[is_poor]):
                break
        stepped = self.layout.stepped
        rows[:, stepped] = np.clip(rows[:, stepped], self._low, self._high)
        return rows, is_wrong

    def draw(
        self,
        values: Array,
        places: Places,
        fold: int | None,
        blanks: Mask,
        rng: np.random.Generator,
    ) -> tuple[Indices, Mask]:
        """Completes the units, which hold their parents' values. Returns their sizes, and which
        of them are kept: a parent ends early if no further unit can keep the rules."""
        layout, each = self.layout, np.arange(len(values))
        traits = np.full((len(values), layout.trait_count), np.nan)
        sizes, is_kept = np.ones(len(values), np.int64), np.ones(len(values), bool)
        turns, is_a_first = each - places.groups.starts, each == places.parents.starts
        for turn in np.split(turns.argsort(kind="stable"), np.bincount(turns).cumsum()[:-1]):
            is_kept[turn] = is_a_first[turn] | is_kept[turn - 1]
            if not len(at := turn[is_kept[turn]]):
                continue
            is_first = is_a_first[at]
            before = before_in(values, places.groups, at)
            start = np.clip(layout.rows(values, traits, places, at), *self._familiar)
            model = self._model if turns[at[0]] else self._of_firsts
            rows, is_wrong = self._turn(model, start, before, is_first, fold, blanks, rng)
            values[at] = rows[:, : values.shape[1]]
            traits[at] = layout.traits(self._table.encoders, values[at], before)
            sizes[at] = rows[:, layout.size].sum(axis=1).clip(0)
            is_kept[at] = is_first | ~is_wrong | layout.is_series
        return sizes, is_kept
