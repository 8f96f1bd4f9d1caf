"""All that settles how a table is written, besides its cells."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from densiflow._errors import Notice
from densiflow._schema import TYPES, infer
from densiflow._schema.base import ColumnType, ParsedType
from densiflow._schema.schema import Schema
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, Dialect, FileFormat
from densiflow._tables.table import Table, columns_of, dialect_of
from densiflow._tables.writing import differing, written_texts


@dataclass(frozen=True)
class Form:
    dialect: Dialect = PLAIN
    types: Mapping[str, ColumnType] = field(default_factory=dict)
    """Of the columns whose dates or durations become real ones, where a format has those."""
    as_spelled: Collection[str] = ()
    """The columns that must stay text, since some cell is no number or no date."""

    @classmethod
    def of(cls, table: Table, dialect: Dialect, types: Mapping[str, ColumnType]) -> "Form":
        columns = columns_of(table)
        types = {name: types[name] for name in columns if isinstance(types.get(name), ParsedType)}
        spelled = [name for name in columns if must_stay_text(columns[name], types.get(name))]
        return cls(dialect, types, spelled)

    def native(self, name: str, column: Column) -> Any:
        return self.types[name].native(column) if name in self.types else None

    def is_own(self, file_format: FileFormat) -> bool:
        return self.dialect.format == file_format


def must_stay_text(column: Column, kind: ColumnType | None) -> bool:
    native = kind.native(column) if kind else None
    return column.needs_spelling if native is None else native.null_count > column.empties.sum()


def type_in_time(
    name: str, column: Column, dialect: Dialect, notices: list[Notice]
) -> ColumnType | None:
    """For a table that no model describes: the column's type, if it holds dates or durations."""
    declared = column.declared if column.declared in ("datetime", "duration") else None
    kind = TYPES[declared or infer(name, column)[0]]
    if not issubclass(kind, ParsedType) or column.blanks.all():
        return None
    return kind.learn(name, column, notices, dialect)


def _with_texts(column: Column, texts: Any) -> Column:
    return replace(column, written=differing(texts, written_texts(replace(column, written=None))))


def as_text(table: Table) -> Table:
    columns = {name: Column(written_texts(column)) for name, column in columns_of(table).items()}
    return Table(columns, table.warnings)


def copy_as_written(schema: Schema, table: Table) -> tuple[Table, Form]:
    """New rows, each cell with the text that the fitted file would have."""
    columns = {
        name: _with_texts(column, schema.types[name].written(column))
        for name, column in columns_of(table).items()
    }
    spelled = Table(columns, table.warnings)
    return spelled, Form.of(spelled, schema.dialect, schema.types)


def fills_as_written(schema: Schema, sent: Table, filled: Table) -> tuple[Table, Form]:
    """With each fill spelled like the other cells of its column."""
    columns, dialect = dict(columns_of(filled)), dialect_of(sent)
    for name in (name for name in schema.modelled if name in columns):
        own, column = columns_of(sent)[name], columns[name]
        if not (is_fill := own.empties & ~column.blanks).any():
            continue
        kind = schema.types[name]
        fills = kind.decode(kind.encode(name, column.take(is_fill.nonzero()[0])))
        texts = pa.chunked_array([kind.spelled_like(own, dialect).written(fills)]).combine_chunks()
        whole = pc.replace_with_mask(
            written_texts(column).combine_chunks(), pa.array(is_fill), texts
        )
        columns[name] = replace(column, written=whole)
    warnings = [notice for notice in filled.warnings if notice.code != "mixed-decimal-marks"]
    spelled = Table(columns, warnings)
    return spelled, Form.of(spelled, schema.dialect if dialect is PLAIN else dialect, schema.types)
