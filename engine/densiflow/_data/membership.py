"""The units that each row belongs to, and its place in them."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._schema.schema import Schema
from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of, row_numbers
from densiflow._types import Array, Indices, Mask


def _key_texts(column: Column) -> pa.Array:
    """Null for a blank. A key of 7 is the same as one of "7"."""
    texts = column.texts().combine_chunks()
    return pc.if_else(pc.equal(texts, ""), None, texts)


def codes_of(*parts: Column) -> Indices:
    """A number from 0 for each distinct cell of these parts of one column; -1 for a blank."""
    if all(part.is_numeric and part.spelling is None for part in parts):
        return codes_of_values(np.concatenate([part.numbers() for part in parts]))
    coded = pa.concat_arrays([_key_texts(part) for part in parts]).dictionary_encode()
    return np.asarray(coded.indices.fill_null(-1).to_numpy(), np.int64)


def codes_of_values(values: Array) -> Indices:
    is_known, codes = ~np.isnan(values), np.full(len(values), -1)
    codes[is_known] = np.unique(values[is_known], return_inverse=True)[1]
    return codes


def key_hashes(column: Column, stand_ins: Indices) -> Indices:
    """They depend on nothing but the key. A row without one gets its stand-in."""
    coded = _key_texts(column).dictionary_encode()
    hashes = np.array([zlib.crc32(key.encode()) for key in coded.dictionary.to_pylist()] + [0])
    codes = coded.indices.fill_null(-1).to_numpy()
    return np.where(codes < 0, stand_ins, hashes[codes])


def _renumbered(numbers: Indices) -> Indices:
    return np.asarray(np.unique(numbers, return_inverse=True)[1])


def nested_units(keys: Indices) -> Indices:
    """From each key's codes, outermost first. An inner key counts only within its outer one. Where
    a key is blank, the unit holds a single one of the next level."""
    filled, inner = keys.copy(), np.arange(keys.shape[1])
    for codes in filled[::-1]:
        codes[:] = inner = _renumbered(np.where(codes < 0, -1 - inner, codes))
    for level in range(1, len(filled)):
        filled[level] = _renumbered(filled[level - 1] * keys.shape[1] + filled[level])
    return filled


class Runs(NamedTuple):
    """For each of some sorted items, where the run of its unit starts and stops."""

    starts: Indices
    stops: Indices

    @classmethod
    def of(cls, units: Indices) -> "Runs":
        firsts = np.flatnonzero(np.diff(units, prepend=-1))
        stops = np.append(firsts[1:], len(units))
        return cls(firsts.repeat(stops - firsts), stops.repeat(stops - firsts))


@dataclass(frozen=True)
class Membership:
    units: Indices  # (levels, rows), without the level of the rows
    is_keyless: Mask  # the same
    times: Array  # NaN where unknown; all 0 if the rows have no order
    row_numbers: Indices  # in their table, which decide between equal times

    @classmethod
    def of(cls, schema: Schema, tables: Sequence[Table], times: Array | None) -> "Membership":
        """Of these tables' rows, one after another."""
        numbers = np.concatenate([row_numbers(table, np.arange(len(table))) for table in tables])
        times = np.zeros(len(numbers)) if times is None else times
        keys = np.full((max(len(schema.groups), 1), len(numbers)), -1)
        for level, group in enumerate(schema.groups):
            if group.key in tables[0].columns:
                keys[level] = codes_of(*(columns_of(table)[group.key] for table in tables))
        if not schema.groups:
            keys[0, ~np.isnan(times)] = 0
        return cls(nested_units(keys), keys < 0, times, numbers)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def levels(self) -> int:
        """It is also the number of the rows' own level."""
        return len(self.units)

    def take(self, rows: Indices | Mask) -> "Membership":
        units = np.array([_renumbered(own) for own in self.units[:, rows]])
        return Membership(units, self.is_keyless[:, rows], self.times[rows], self.row_numbers[rows])

    def sequence(self, level: int) -> Indices:
        """The rows, unit by unit and in time. Those without a time come last."""
        return np.lexsort((self.row_numbers, self.times, self.units[level]))

    def nested_sequence(self) -> Indices:
        """The rows, with each unit of every level in one piece, in the order of its first row."""
        turns = np.argsort(np.lexsort((self.row_numbers, self.times)))
        first_turns = []
        for units in self.units:
            firsts = np.full(units.max() + 1, len(units))
            np.minimum.at(firsts, units, turns)
            first_turns.append(firsts[units])
        return np.lexsort((turns, *first_turns[::-1]))


class Majority(NamedTuple):
    """The votes of each unit's rows on one column."""

    winners: Indices  # for each unit: a row that has its commonest value, or -1
    alike: Indices  # for each row: the rows of its unit that have its value; 0 for a blank

    @classmethod
    def of(cls, units: Indices, codes: Indices) -> "Majority":
        rows, alike = np.flatnonzero(codes >= 0), np.zeros(len(units), np.int64)
        pairs = _renumbered(units[rows] * len(codes) + codes[rows])
        alike[rows] = np.bincount(pairs)[pairs]
        ranked = rows[np.lexsort((-rows, alike[rows], units[rows]))]
        best = ranked[np.diff(units[ranked], append=-1) != 0]
        winners = np.full(units.max(initial=-1) + 1, -1)
        winners[units[best]] = best
        return cls(winners, alike)


def cells_at(values: Array, rows: Indices) -> Array:
    """NaN where the row is -1."""
    return np.where((rows >= 0).reshape(-1, *[1] * (values.ndim - 1)), values[rows], np.nan)


def commonest_values(units: Indices, column: Array) -> Array:
    """Of each unit; NaN if it has none."""
    return cells_at(column, Majority.of(units, codes_of_values(column)).winners)
