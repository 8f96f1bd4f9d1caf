"""New groups, with all their rows."""

import math
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.columns import Conditionals
from densiflow._data.membership import Runs
from densiflow._groups.drawing import LevelDrawer
from densiflow._groups.finding import column_levels
from densiflow._groups.level import LevelLayout, Places
from densiflow._groups.parts import GroupParts
from densiflow._numerics.threads import in_parallel
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask

_GROUPS_AT_ONCE = 4096
_SPARE = 1.1  # times the groups that should give enough rows
_CHOICE = 40  # groups, among which those are found that end a part on its last row


class Copy(NamedTuple):
    """Rows, group by group."""

    values: Array
    is_new: Mask  # (levels, rows): whether a unit begins with this row
    is_keyless: Mask

    @property
    def units(self) -> Indices:
        """(levels, rows), numbered from 0."""
        return np.asarray(self.is_new.cumsum(axis=1) - 1)

    def take(self, rows: Indices | Mask | slice) -> "Copy":
        return Copy(self.values[rows], self.is_new[:, rows], self.is_keyless[:, rows])

    @staticmethod
    def joined(copies: "list[Copy]") -> "Copy":
        values, is_new, is_keyless = zip(*copies, strict=True)
        return Copy(np.vstack(values), np.hstack(is_new), np.hstack(is_keyless))


def _adding_up_to(sizes: Indices, total: int) -> Mask | None:
    """Some of the sizes, the earliest if there is a choice."""
    reachable = [1]  # a bit for each sum of the first so many
    for size in sizes.tolist():
        reachable.append((reachable[-1] | reachable[-1] << size) & ((2 << total) - 1))
    if not reachable[-1] >> total:
        return None
    is_chosen = np.zeros(len(sizes), bool)
    for k in reversed(range(len(sizes))):
        is_chosen[k] = not reachable[k] >> total & 1
        total -= int(sizes[k]) * int(is_chosen[k])
    return is_chosen


def _whole_groups(copy: Copy, count: int) -> Copy:
    """With exactly so many rows, if its last groups allow it."""
    sizes = np.bincount(copy.units[0])
    settled = max(int(sizes.cumsum().searchsorted(count)) - _CHOICE // 2, 0)
    chosen = _adding_up_to(sizes[settled : settled + _CHOICE], count - int(sizes[:settled].sum()))
    if chosen is None:
        return copy
    is_chosen = np.arange(len(sizes)) < settled
    is_chosen[settled : settled + _CHOICE] = chosen
    return copy.take(is_chosen.repeat(sizes))


class Copier:
    def __init__(
        self, parts: GroupParts, table: Conditionals, schema: Schema, has_blanks: Mask
    ) -> None:
        self._parts, self._dimension, self._has_blanks = parts, table.dimension, has_blanks
        self._encoders = table.encoders
        self._time, self._is_series = schema.order_index, not schema.groups
        levels, depths = column_levels(schema), max(len(schema.groups), 1)
        parts.require(len(parts.levels) == len(schema.groups) + 1, "its levels do not match")
        self._drawers = [
            LevelDrawer(
                LevelLayout(level, depth, depths, is_series=self._is_series),
                table,
                np.flatnonzero(levels < depth),
                self._time,
                parts.month_offset,
            )
            for depth, level in enumerate(parts.levels, start=self._is_series)
        ]

    def _groups(
        self, count: int, most: int, fold: int | None, blanks: Mask, rng: np.random.Generator
    ) -> Copy:
        """Up to `count` groups. Those that would begin after `most` rows are left out."""
        values, drawers = np.full((count, self._dimension), np.nan), iter(self._drawers)
        if self._is_series:
            values[:, self._time], sizes = self._parts.first_time, np.array([most])
        else:
            alone = Runs.of(np.arange(count))
            places = Places(alone, alone, np.ones(count, np.int64))
            sizes, _ = next(drawers).draw(values, places, fold, blanks, rng)
        copy = Copy(values, np.ones((0, count), bool), np.zeros((0, count), bool))
        groups = np.arange(count)
        for drawer in drawers:
            is_keyless, sizes = sizes == 0, np.maximum(sizes, 1)
            totals = np.bincount(groups, sizes)
            is_needed = (totals.cumsum() - totals < most)[groups]
            parents = np.arange(len(sizes)).repeat(np.minimum(sizes, most) * is_needed)
            places = Places(Runs.of(parents), Runs.of(groups[parents]), sizes[parents])
            is_first = places.parents.starts == np.arange(len(parents))
            copy = Copy(
                copy.values[parents],
                np.vstack([copy.is_new[:, parents] & is_first, is_first]),
                np.vstack([copy.is_keyless[:, parents], is_keyless[parents]]),
            )
            sizes, is_kept = drawer.draw(copy.values, places, fold, blanks, rng)
            copy, sizes, groups = copy.take(is_kept), sizes[is_kept], groups[parents][is_kept]
        return copy

    def _tilted(self, copy: Copy, rng: np.random.Generator) -> Copy:
        if (tilt := self._parts.tilt) is None:
            return copy
        chances = tilt.chances(self._encoders, copy.values, groups := copy.units[0])
        return copy.take((rng.random(len(chances)) < chances)[groups])

    def _some_rows(
        self, wanted: int, fold: int | None, blanks: Mask, rng: np.random.Generator
    ) -> list[Copy]:
        """About so many. Blocks are the same for any number of threads."""
        if self._parts.tilt:
            wanted = math.ceil(wanted / self._parts.tilt.kept_share)
        count = 1 if self._is_series else math.ceil(_SPARE * wanted / self._parts.mean_size)
        seed = int(rng.integers(2**63))

        def block(first: int) -> Copy:
            own, size = np.random.default_rng([seed, first]), min(count - first, _GROUPS_AT_ONCE)
            with np.errstate(all="ignore"):
                return self._tilted(self._groups(size, wanted, fold, blanks, own), own)

        return in_parallel(block, range(0, count, _GROUPS_AT_ONCE))

    def sample(
        self,
        count: int,
        rng: np.random.Generator,
        *,
        blanks: bool,
        is_part: bool = False,
        fold: int | None = None,
    ) -> Copy:
        """So many rows. The last group may be cut short, unless this is a part of a longer copy."""
        wanted = max(count, 1) + (math.ceil(_CHOICE * self._parts.mean_size) if is_part else 0)
        copies: list[Copy] = []
        while (lacking := wanted - sum(len(copy.values) for copy in copies)) > 0:
            copies += self._some_rows(lacking, fold, self._has_blanks & blanks, rng)
        copy = Copy.joined(copies)
        copy = (_whole_groups(copy, count) if is_part else copy).take(slice(count))
        for j in np.flatnonzero(self._parts.stray_blanks * blanks):
            copy.values[rng.random(count) < self._parts.stray_blanks[j], j] = np.nan
        return copy
