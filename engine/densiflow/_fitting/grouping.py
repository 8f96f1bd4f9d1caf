"""Settles a fit's groups and its order, from its options and its table."""

from dataclasses import replace

import numpy as np

from densiflow._data.dealing import Grouping, held_groups
from densiflow._data.membership import key_hashes
from densiflow._data.rows import Rows
from densiflow._errors import DataError, Notice, quoted
from densiflow._fitting.options import GroupWishes
from densiflow._groups.finding import GroupFinder
from densiflow._schema.identifier import Identifier
from densiflow._schema.schema import Schema
from densiflow._tables.long import LongTable
from densiflow._tables.table import Table, columns_of
from densiflow._types import Indices

_SPREAD = 2654435761  # times a row's number, it lies anywhere among the keys' hashes


def _require_suitable(schema: Schema, wishes: GroupWishes) -> None:
    for key in wishes.named_keys:
        if not isinstance(kind := schema.types[key], Identifier):
            raise DataError(
                f"{quoted([key])} is a key in `groups`, so it cannot have the type `{kind.type}`."
            )
    if (order := wishes.order) is not None:
        support = schema.types[order].support
        if support is None or support.labels or support.wraps:
            raise DataError(
                f"`order` needs dates, times or numbers, but {quoted([order])} is "
                f"`{schema.types[order].type}`: {schema.types[order].reason}."
            )


def _notice(schema: Schema, wishes: GroupWishes, found: list[str]) -> list[Notice]:
    if not found or wishes.named_keys:
        return []
    if wishes.keys is None:
        message = (
            f"Rows seem to belong together by {quoted(found)}, but were taken as independent. To "
            'model them so, set `groups` to "auto"; and if they are independent, to [].'
        )
        return [Notice("possible-groups", message, columns=tuple(found))]
    message = f"Rows were grouped by {quoted(found)}. `groups` can say otherwise."
    return [Notice("groups-found", message, columns=tuple(found))]


def _require_mates(schema: Schema, grouping: Grouping) -> None:
    if np.bincount(grouping.membership.units[0]).max() > 1:
        return
    name = schema.groups[0].key if schema.groups else schema.order
    fault = "no value of it repeats" if schema.groups else "it is nearly always blank"
    raise DataError(f"No rows belong together by {quoted([name])}, since {fault}.")


def with_groups(
    schema: Schema, data: Rows, table: Table, wishes: GroupWishes
) -> tuple[Schema, Rows]:
    _require_suitable(schema, wishes)
    ids = (name for name in schema.types if name not in schema.modelled)
    columns = {name: columns_of(table)[name].take(data.positions) for name in ids}
    finder = GroupFinder(schema, columns, data.recorded)
    keys = finder.keys() if wishes.keys in (None, "auto") else list(wishes.named_keys)
    data = data.noting(*_notice(schema, wishes, keys))
    keys = [] if wishes.keys is None else keys
    if not keys and wishes.order is None:
        return schema, data
    groups = finder.groups(keys, were_named=bool(wishes.named_keys))
    schema = schema.model_copy(update={"groups": groups, "order": wishes.order})
    grouping = Grouping.of(schema, table, data.recorded, data.positions)
    _require_mates(schema, grouping)
    return schema, replace(data, grouping=grouping)


def rows_of_some_groups(source: LongTable, schema: Schema, most: int) -> Indices:
    hashes, times = np.zeros(source.count, np.int64), np.zeros(source.count)
    for start, batch in source.batches():
        rows, columns = start + np.arange(len(batch)), columns_of(batch)
        if schema.groups:
            hashes[rows] = key_hashes(columns[schema.groups[0].key], rows * _SPREAD % 2**32)
        if (order := schema.order) is not None:
            times[rows] = schema.types[order].unreadable_are_blank(order, columns[order], [])
    return held_groups(hashes, times, most)
