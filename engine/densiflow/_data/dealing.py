"""Which rows are held out together, and how many independent ones they are worth."""

from dataclasses import dataclass, replace

import numpy as np

from densiflow._data.membership import Membership, Runs, key_hashes
from densiflow._part import Part
from densiflow._schema.schema import Schema
from densiflow._tables.table import Table, as_part, columns_of, take_rows
from densiflow._types import Array, Indices, Mask

_LEAST_GROUPS, _MOST_SHARE = 15, 0.25  # for folds to be made of whole groups: of the rows, in one
_STRETCHES, _LEAST_STRETCHES = 30, 5  # of time, otherwise
_MEASURED_ROWS = 200_000
_WANTED_GROUPS = 200  # of a table that is too long to hold


@dataclass(frozen=True, eq=False)
class Dealing(Part):
    """By the outermost key; or else by stretches of time; or else row by row."""

    kind = "group-dealing"
    is_by_key: bool
    edges: Array  # between the stretches

    def check(self) -> None:
        is_rising = self.edges.ndim == 1 and (np.diff(self.edges) > 0).all()
        self.require(type(self.is_by_key) is bool and is_rising, "a field is invalid")

    @classmethod
    def chosen(cls, membership: Membership) -> "Dealing":
        sizes = np.bincount(membership.units[0])
        if len(sizes) >= _LEAST_GROUPS and sizes.max() <= _MOST_SHARE * len(membership):
            return cls(True, np.empty(0))
        levels = np.arange(1, _STRETCHES) / _STRETCHES
        edges = np.unique(np.nanquantile(membership.times, levels, method="lower"))
        return cls(False, edges if len(edges) >= _LEAST_STRETCHES else np.empty(0))

    def blocks(self, schema: Schema, table: Table, times: Array, positions: Indices) -> Indices:
        """A number for each row, which it shares with those that are held out with it."""
        if self.is_by_key and (key := schema.groups[0].key) in table.columns:
            return key_hashes(columns_of(table)[key], positions)
        return self.edges.searchsorted(times) if len(self.edges) else positions


def _centred_ranks(column: Array) -> Array:
    _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - counts / 2)[which] - len(column) / 2)


def design_effect(values: Array, blocks: Indices) -> float:
    """The rows that are worth one independent row, in the worst column (Kish, 1965)."""
    blocks = np.unique(blocks, return_inverse=True)[1]
    is_measured = blocks <= blocks.max() * _MEASURED_ROWS / len(blocks)
    greatest = 1.0
    for column in values.T:
        rows = np.flatnonzero(is_measured & ~np.isnan(column))
        ranks = _centred_ranks(column[rows])
        totals = np.bincount(blocks[rows], ranks)
        greatest = max(greatest, float(totals @ totals / (ranks @ ranks + 1e-300)))
    return greatest


@dataclass(frozen=True)
class Grouping:
    """Of the rows that are fitted."""

    membership: Membership
    dealing: Dealing
    blocks: Indices
    independence: float  # what a row is worth

    @classmethod
    def of(cls, schema: Schema, table: Table, values: Array, kept: Indices) -> "Grouping":
        """`values` are the table's rows that are `kept`."""
        times = None if schema.order is None else values[:, schema.order_index]
        table = as_part(take_rows(table, kept), kept)
        membership = Membership.of(schema, [table], times)
        dealing = Dealing.chosen(membership)
        blocks = dealing.blocks(schema, table, membership.times, kept)
        return cls(membership, dealing, blocks, 1 / design_effect(values, blocks))

    def take(self, rows: Indices | Mask) -> "Grouping":
        return replace(self, membership=self.membership.take(rows), blocks=self.blocks[rows])


def held_groups(hashes: Indices, times: Array, most: int) -> Indices:
    """So many rows of a longer table: some whole groups, but of a long one only its latest rows."""
    rows = np.lexsort((-np.arange(len(times)), -times, hashes))
    runs = Runs.of(hashes[rows])
    ages = np.arange(len(rows)) - runs.starts
    longest = most // min(int((ages == 0).sum()), _WANTED_GROUPS)
    return np.sort(rows[ages < longest][:most])
