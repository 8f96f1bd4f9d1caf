"""A model's columns: their types, which turn cells into floats and back."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from densiflow._errors import DataError, Notice, OptionError, UnreadableCellError, quoted
from densiflow._schema import TYPES, AnyType
from densiflow._schema.base import ColumnType, ErrorType, Support
from densiflow._schema.category import Category
from densiflow._schema.groups import Group, Units
from densiflow._schema.identifier import Identifier
from densiflow._schema.inference import learned_types
from densiflow._schema.number import Number
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._tables.table import Table, columns_of, dialect_of
from densiflow._types import Array

Types = Literal["auto"] | Mapping[str, str | Mapping[str, Any]]
Share = Annotated[float, Field(gt=0, le=1)]

_MANY_WORDS, _MANY_WORDS_SHARE = 20, 0.1  # more than anyone mistypes


def parse_types(types: Any) -> dict[str, dict[str, Any]]:
    """Each named column's `type` and options."""
    if types == "auto":
        return {}
    if not isinstance(types, Mapping):
        raise OptionError(f'`types` must be "auto", or map columns to {quoted(TYPES)}.')
    parsed = {}
    for name, choice in types.items():
        given = choice if isinstance(choice, Mapping) else {"type": choice}
        fields = {key: value for key, value in given.items() if value is not None}
        kind, place = fields.get("type"), f"The type of {quoted([name])}"
        if not isinstance(kind, str) or kind not in TYPES:
            raise OptionError(f"{place} is {quoted([kind])}. Use {quoted(TYPES)}.")
        if unknown := fields.keys() - {"type", *TYPES[kind].options}:
            raise OptionError(f"{place}, `{kind}`, has no option {quoted(sorted(unknown))}.")
        try:
            TYPES[kind](**fields)
        except ValidationError as error:
            first = error.errors()[0]
            raise OptionError(f"{place}: `{first['loc'][0]}`: {first['msg']}.") from None
        parsed[name] = fields
    return parsed


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    types: dict[str, Annotated[AnyType, Field(discriminator="type")]]
    typed: bool = False
    by: str | None = None
    """A category column. An untyped model has a density for each of its labels."""
    unused: tuple[str, ...] = ()
    """The fitted table's other columns, which a query may carry."""
    untidy: tuple[str, ...] = ()
    """The columns that had words among their numbers, which were counted as blanks."""
    usual_words: dict[str, Share] = Field({}, exclude_if=lambda shares: not shares)
    """Of those in which words were too many to be mistakes, their share of the rows."""
    dialect: Dialect = Field(PLAIN, exclude_if=lambda dialect: dialect is PLAIN)
    groups: tuple[Group, ...] = Field((), exclude_if=lambda groups: not groups)
    """Outermost first."""
    order: str | None = Field(None, exclude_if=lambda order: order is None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.by is not None and not (self.by in self.types and self.types[self.by].classes):
            raise ValueError("`by` must be a category")
        named = {name for group in self.groups for name in (group.key, *group.columns)}
        if not (named <= self.types.keys() and self.order in (None, *self.modelled)):
            raise ValueError("`groups` and `order` must name its columns")
        return self

    @classmethod
    def untyped(
        cls, names: Sequence[str], by: Mapping[str, Category], others: Sequence[str] = ()
    ) -> "Schema":
        types = {**dict.fromkeys(names, Number()), **by}
        unused = tuple(name for name in others if name not in types)
        return cls(types=types, by=next(iter(by), None), unused=unused)

    @classmethod
    def learn(
        cls,
        table: Table,
        names: Sequence[str],
        chosen: Mapping[str, Mapping[str, Any]],
        roles: Mapping[str, str],
        notices: list[Notice],
    ) -> "Schema":
        """The typed schema of these columns. Those that are not `chosen` are inferred, to suit any
        of the `roles` that `learned_types` takes."""
        if unknown := [name for name in chosen if name not in names]:
            raise DataError(f"`types` names {quoted(unknown)}, but the fit has {quoted(names)}.")
        types: dict[str, Any] = learned_types(table, names, chosen, roles, notices)
        by = next((name for name, role in roles.items() if role == "by"), None)
        if by is not None and not types[by].classes:
            raise DataError(f"`by` needs a category, but {quoted([by])} is `{types[by].type}`.")
        unused = tuple(name for name in table.columns if name not in types)
        return cls(types=types, typed=True, by=by, unused=unused)

    def noting_source(self, table: Table) -> "Schema":
        """With the fitted table's dialect, and what it shows of words among its numbers."""
        dialect, types = dialect_of(table), self.types
        if not self.typed and dialect.format:
            columns = columns_of(table)
            types = {
                n: kind.spelled_like(columns[n], dialect) if n in columns else kind
                for n, kind in types.items()
            }
        if dialect is not PLAIN:
            dialect = dialect.for_copies(frozenset(table.columns) - set(self.modelled))
        counts = {name: int(columns_of(table)[name].words.sum()) for name in self.modelled}
        untidy = tuple(name for name, count in counts.items() if count)
        many = max(_MANY_WORDS, _MANY_WORDS_SHARE * len(table))
        usual = {
            name: count / len(table)
            for name, count in counts.items()
            if count > many and self.types[name].expects
        }
        noted = {"types": types, "dialect": dialect, "untidy": untidy, "usual_words": usual}
        return self.model_copy(update=noted)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Those of a row that is given in order."""
        return tuple(name for name in self.types if self.typed or name != self.by)

    @cached_property
    def modelled(self) -> tuple[str, ...]:
        """Those of an encoded row."""
        return tuple(name for name in self.columns if self.types[name].support)

    @cached_property
    def ignored(self) -> tuple[str, ...]:
        """Those that a query may carry, and that no answer depends on."""
        return tuple(name for name in (*self.types, *self.unused) if name not in self.modelled)

    @cached_property
    def allowed(self) -> frozenset[str]:
        """All those that a query may carry."""
        return frozenset((*self.types, *self.unused))

    @cached_property
    def cell_codes(self) -> dict[str, Mapping[Any, float]]:
        return {name: self.types[name].cell_codes(name) for name in self.modelled}

    @cached_property
    def supports(self) -> tuple[Support, ...]:
        return tuple(filter(None, (self.types[name].support for name in self.modelled)))

    @property
    def classes(self) -> tuple[str, ...]:
        return () if self.by is None else self.types[self.by].classes

    @property
    def order_index(self) -> int:
        """-1 if the rows have no order."""
        return -1 if self.order is None else self.modelled.index(self.order)

    @property
    def grouping_columns(self) -> tuple[str, ...]:
        """Those that say which rows belong together."""
        keys = tuple(group.key for group in self.groups)
        return keys if self.order is None else (*keys, self.order)

    def type_at(self, index: int) -> ColumnType:
        return self.types[self.modelled[index]]

    def modelled_among(self, names: Sequence[str] | None) -> Sequence[str]:
        return self.modelled if names is None else [n for n in names if self.types[n].support]

    def encode(
        self,
        table: Table,
        names: Sequence[str] | None = None,
        error: ErrorType = UnreadableCellError,
    ) -> Array:
        """A column of floats for each of `names` that is modelled, and by default for all. NaN
        stands for a blank, and for a column that the table lacks."""
        names, columns = self.modelled_among(names), columns_of(table)
        values = np.full((len(table), len(names)), np.nan)
        for j, name in enumerate(names):
            if name in columns:
                values[:, j] = self.types[name].encode(name, columns[name], error)
        return values

    def decode(
        self,
        values: Array,
        names: Sequence[str],
        first_row: int = 0,
        key: int = 0,
        *,
        blanks: bool = False,
        units: Units | None = None,
    ) -> Table:
        """The inverse of `encode`. Those of `names` that are ids get new values, by the `key`: one
        for each row, or for each of the `units` in which they are constant."""
        encoded = dict(zip(self.modelled_among(names), values.T, strict=True))
        rows = np.arange(first_row, first_row + len(values))
        levels = {n: k for k, group in enumerate(self.groups) for n in (group.key, *group.columns)}

        def column(name: str) -> Column:
            if not isinstance(kind := self.types[name], Identifier):
                return kind.decode(encoded[name])
            own_key = (key * len(self.types) + list(self.types).index(name)) << 10
            if units is None or (level := levels.get(name)) is None:
                return kind.invented(rows, own_key, blanks=blanks)
            numbers = first_row + units.numbers[level]
            if name != self.groups[level].key:
                return kind.invented(numbers, own_key, blanks=blanks)
            return kind.invented(numbers, own_key, blanks=units.is_keyless[level] & blanks)

        return Table({name: column(name) for name in names})
