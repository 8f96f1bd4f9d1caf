"""Chooses each column's type, and says which columns were kept out of the model."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from densiflow._errors import Notice, quoted
from densiflow._schema import TYPES, infer
from densiflow._schema.base import ASKED_FOR, ColumnType
from densiflow._schema.category import Category
from densiflow._schema.date_guesses import are_recent_serials
from densiflow._schema.identifier import EMPTY, Identifier
from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of, dialect_of

_MANY_LABELS = 20  # fewer may match a person's column by being, say, their departments
_KEY_OF_GROUPS = "it is a key in `groups`"
_ROWS = 20_000  # that show whether two columns go together


def _fields(
    name: str, column: Column, chosen: Mapping[str, Any] | None, role: str | None
) -> dict[str, Any]:
    if column.blanks.all() and column.spelling is None:
        return {"type": "id", "reason": EMPTY}
    if chosen:
        return {**chosen, "reason": ASKED_FOR}
    if role == "by":
        return {"type": "category", "reason": "it is `by`"}
    if role == "groups":
        return {"type": "id", "reason": _KEY_OF_GROUPS}
    unwanted = {
        "target": ("id",),
        "bounds": ("datetime",) if column.is_numeric else (),
        "order": ("id", "category") if column.is_numeric else (),
    }
    type_name, reason = infer(name, column, unwanted.get(role or "", ()))
    return {"type": type_name, "reason": reason}


def _doubt_of_dates(name: str, column: Column) -> list[Notice]:
    if not are_recent_serials(column.numbers()[~column.blanks]):
        return []
    message = (
        f"Column {quoted([name])} was read as numbers. If they are a spreadsheet's dates, "
        "which they could all be, give it the type `datetime`."
    )
    return [Notice("possible-dates", message, columns=(name,))]


def _go_together(one: Column, other: Column) -> bool:
    """Whether each value of one has its own value of the other, in nearly every row."""
    codes = np.array([column.take(slice(_ROWS)).labels()[1] for column in (one, other)])
    codes = codes[:, (codes >= 0).all(axis=0)]
    counts = [len(np.unique(row)) for row in codes]
    return min(counts) >= _MANY_LABELS and np.unique(codes, axis=1).shape[1] < 1.05 * min(counts)


def learned_types(
    table: Table,
    names: Collection[str],
    chosen: Mapping[str, Mapping[str, Any]],
    roles: Mapping[str, str],
    notices: list[Notice],
) -> dict[str, ColumnType]:
    """`roles` names the option that uses a column, such as `by` or `target`."""
    columns, dialect, types = columns_of(table), dialect_of(table), dict[str, ColumnType]()
    for name in names:
        column = columns[name]
        fields = _fields(name, column, chosen.get(name), roles.get(name))
        if fields["reason"] == EMPTY:
            message = f"Column {quoted([name])} is empty, so it is not modelled."
            notices.append(Notice("empty-column", message))
        if fields["type"] in ("integer", "number") and name not in chosen and column.is_numeric:
            notices += _doubt_of_dates(name, column)
        types[name] = TYPES[fields["type"]].learn(name, column, notices, dialect, **fields)
    people = [
        name for name, kind in types.items() if isinstance(kind, Identifier) and kind.personal
    ]
    for name, kind in types.items():
        has_many_labels = isinstance(kind, Category) and len(kind.labels) >= _MANY_LABELS
        if not has_many_labels or name in chosen or name in roles:
            continue
        if twin := next((p for p in people if _go_together(columns[name], columns[p])), None):
            reason = f"each of its values stands for one of {quoted([twin])}"
            types[name] = Identifier.learn(name, columns[name], notices, dialect, reason=reason)
    return types


def id_notices(types: Mapping[str, ColumnType]) -> Iterator[Notice]:
    ids = {n: k for n, k in types.items() if isinstance(k, Identifier) and k.reason != EMPTY}
    if people := [name for name, kind in ids.items() if kind.personal]:
        message = (
            f"Kept out of the model, as personal: {quoted(people)}. A copy has invented ones. "
            "`types` can say otherwise."
        )
        yield Notice("personal-columns", message, columns=tuple(people))
    if keys := [n for n, kind in ids.items() if n not in people and kind.reason != _KEY_OF_GROUPS]:
        message = f"Not modelled, as keys or free text: {quoted(keys)}. `types` can say otherwise."
        yield Notice("id-columns", message, columns=tuple(keys))
