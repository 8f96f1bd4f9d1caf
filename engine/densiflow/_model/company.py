"""Rows that are sent together, and share a key, inform one another."""

from dataclasses import replace

import numpy as np

from densiflow._autoregressive.distribution import AutoregressiveDistribution
from densiflow._data.membership import Membership, Runs
from densiflow._diagnostics.conditional_scorer import ConditionalScorer
from densiflow._groups.context import Company
from densiflow._groups.distribution import GroupedDistribution
from densiflow._groups.history import REACH
from densiflow._groups.scorer import GroupedScorer
from densiflow._model.parts import ModelParts
from densiflow._schema.schema import Schema
from densiflow._tables.table import Table, columns_of, mates_of
from densiflow._types import Array, Indices

_REACH = REACH + 1  # a neighbour's blank is bridged from its own neighbours


def _leniently_encoded(schema: Schema, table: Table, name: str) -> Array:
    """The part that a row is in answers for its faults."""
    if name not in table.columns:
        return np.full(len(table), np.nan)
    kind = schema.types[name]
    return kind.encode(name, kind.set_aside(columns_of(table)[name]))


def blocks_of(parts: ModelParts, table: Table, values: Array, positions: Indices) -> Indices:
    """Rows that share one are held out together, and count as one in a standard error."""
    assert parts.groups
    times = values[:, parts.schema.order_index]
    return parts.groups.parts.dealing.blocks(parts.schema, table, times, positions)


def in_company(
    parts: ModelParts, table: Table, values: Array, fitted_from: int | None = None
) -> ModelParts:
    """The model for these encoded rows alone. `fitted_from` is as for `rows.outliers`."""
    law, schema, mates = parts.groups, parts.schema, mates_of(table)
    if law is None or not len(values) or (len(values) == 1 and not mates and fitted_from is None):
        return parts
    alone, scorer, count = parts.distribution, parts.scorer, len(values)
    assert isinstance(alone, AutoregressiveDistribution)
    assert isinstance(scorer, ConditionalScorer)
    if mates:
        of_mates = [_leniently_encoded(schema, mates, name) for name in schema.modelled]
        values = np.vstack([values, np.column_stack(of_mates)])
    times = None if schema.order is None else values[:, schema.order_index]
    membership = Membership.of(schema, [table, mates] if mates else [table], times)
    if fitted_from is not None:
        blocks = blocks_of(parts, table, values[:count], fitted_from + np.arange(count))
        folds = replace(alone.folds, blocks=blocks)
        alone, scorer = AutoregressiveDistribution(alone.law, schema, folds), scorer.dealt(folds)
    company = Company(law.layout, values, membership)
    return replace(
        parts,
        distribution=GroupedDistribution(alone, law.layout, company),
        scorer=GroupedScorer(scorer, law.layout, company, law.parts.tail),
    )


class MateFinder:
    """Says which other rows a part of a long table needs."""

    def __init__(self, schema: Schema, keys: Table) -> None:
        """`keys` has those of the whole table's `grouping_columns` that it has."""
        order = schema.order
        times = None if order is None else _leniently_encoded(schema, keys, order)
        membership = Membership.of(schema, [keys], times)
        self._sequences = [membership.sequence(level) for level in range(membership.levels)]
        self._runs = list(map(Runs.of, map(np.take, membership.units, self._sequences)))

    def mates(self, start: int, stop: int) -> Indices:
        """In rising order."""
        is_needed = np.zeros(len(self._sequences[0]), bool)
        for rows, runs in zip(self._sequences, self._runs, strict=True):
            own = np.flatnonzero((start <= rows) & (rows < stop))
            firsts = np.maximum(runs.starts[own], own - _REACH)
            ends = np.minimum(runs.stops[own], own + 1 + _REACH)
            opened, closed = (np.bincount(at, minlength=len(rows) + 1) for at in (firsts, ends))
            is_needed[rows[(opened - closed).cumsum()[:-1] > 0]] = True
        is_needed[start:stop] = False
        return np.flatnonzero(is_needed)
