"""Finds a table's groups, and the columns that are constant within them."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from densiflow._data.membership import Majority, codes_of, codes_of_values, nested_units
from densiflow._errors import counted, quoted
from densiflow._rules.encoded_table import CHANCE_NATS, are_few, evidence
from densiflow._schema.base import ASKED_FOR
from densiflow._schema.groups import Group
from densiflow._schema.identifier import Identifier
from densiflow._schema.schema import Schema
from densiflow._tables.column import Column
from densiflow._types import Array, Indices

_LEAST_MATES = 10, 0.05  # rows whose key an earlier row has, and their share. Fewer are duplicates
_UNBROKEN_NATS = 4.0  # the evidence for a constant column that has no exception
_LONE = 0.7  # of the exceptions: mistakes stand alone, where a change lasts for several rows
_NESTED = 0.98  # of an inner key's rows, those that have its usual outer key


def _is_constant(units: Indices, codes: Indices) -> bool:
    """Beyond chance, and but for a few mistakes."""
    is_known = codes >= 0
    if not is_known.any():
        return False
    winners, alike = Majority.of(units, codes)
    dissents = is_known & (codes != codes[winners[units]])
    mates, exceptions = int(is_known.sum() - (winners >= 0).sum()), int(dissents.sum())
    chance = float(((np.bincount(codes[is_known]) / is_known.sum()) ** 2).sum())
    nats = evidence(mates - exceptions, mates, chance)
    if not exceptions:
        return nats > _UNBROKEN_NATS
    are_mistakes = are_few(exceptions, mates, chance) and (alike[dissents] == 1).mean() >= _LONE
    return bool(are_mistakes and nats > CHANCE_NATS)


def _distinct(codes: Indices) -> int:
    return int(np.count_nonzero(np.bincount(codes[codes >= 0])))


def _repeats(codes: Indices) -> bool:
    known, distinct = int((codes >= 0).sum()), _distinct(codes)
    return distinct > 1 and known - distinct >= max(_LEAST_MATES[0], _LEAST_MATES[1] * known)


def _lies_within(inner: Indices, outer: Indices) -> bool:
    rows = np.flatnonzero((inner >= 0) & (outer >= 0))
    if not len(rows) or _distinct(inner[rows]) * _NESTED <= _distinct(outer[rows]):
        return False
    winners, alike = Majority.of(inner[rows], outer[rows])
    has_mates = np.bincount(inner[rows])[inner[rows]] > 1
    agreeing = has_mates & (alike == alike[winners[inner[rows]]]) & (alike > 1)
    return bool(agreeing.sum() >= _NESTED * has_mates.sum())


class GroupFinder:
    def __init__(self, schema: Schema, columns: Mapping[str, Column], values: Array) -> None:
        """`values` are the encoded rows of those columns."""
        self._schema, self._columns, self._values = schema, columns, values
        self._codes = cache(self._codes_of)
        self._constants = cache(self._constants_of)

    def _codes_of(self, name: str) -> Indices:
        if name in self._schema.modelled:
            return codes_of_values(self._values[:, self._schema.modelled.index(name)])
        return codes_of(self._columns[name])

    def _units(self, keys: Sequence[str]) -> Indices:
        """Of the last."""
        return np.asarray(nested_units(np.array([self._codes(key) for key in keys]))[-1])

    def _constants_of(self, *keys: str) -> list[str]:
        units, others = self._units(keys), (n for n in self._schema.types if n not in keys)
        return [name for name in others if _is_constant(units, self._codes(name))]

    def _is_a_key(self, name: str) -> bool:
        """A first name repeats too, but nothing goes with it."""
        kind = self._schema.types[name]
        if not (isinstance(kind, Identifier) and _repeats(self._codes(name))):
            return False
        return not (kind.personal or kind.is_free_text) or bool(self._constants(name))

    def keys(self) -> list[str]:
        """The nested ones that account for the most columns, outermost first."""
        found = sorted(filter(self._is_a_key, self._schema.types), key=self._coarseness)
        chains: list[list[str]] = []
        for key in found:
            outers = [c for c in chains if _lies_within(self._codes(key), self._codes(c[-1]))]
            if any(key in self._constants(*outer) for outer in outers):
                continue  # it divides those groups only where it is mistyped
            chains.append([*max(outers, key=self._merit, default=[]), key])
        return max(chains, key=self._merit, default=[])

    def _coarseness(self, key: str) -> int:
        return _distinct(self._codes(key))

    def _merit(self, chain: list[str]) -> tuple[int, ...]:
        """Of a number and a name that stand for each other, the number is the key."""
        personal = sum(bool(getattr(self._schema.types[key], "personal", None)) for key in chain)
        return len({*chain, *self._constants(chain[-1])}), len(chain), -personal

    def groups(self, keys: Sequence[str], *, were_named: bool) -> tuple[Group, ...]:
        groups, taken = [], set(keys)
        for level, key in enumerate(keys):
            constants = [n for n in self._constants(*keys[: level + 1]) if n not in taken]
            taken.update(constants)
            sizes = np.bincount(self._units(keys[: level + 1]))
            reason = (
                f"{ASKED_FOR if were_named else 'it is an id that repeats'}: "
                f"{counted(len(sizes), 'group')} of {sizes.mean():.1f} rows on average"
            )
            reason += f", each within one {quoted([keys[level - 1]])}" if level else ""
            groups.append(Group(key=key, columns=tuple(constants), reason=reason))
        return tuple(groups)


def column_levels(schema: Schema) -> Indices:
    """Of each modelled column."""
    levels = {name: k for k, group in enumerate(schema.groups) for name in group.columns}
    return np.array([levels.get(name, max(len(schema.groups), 1)) for name in schema.modelled])
