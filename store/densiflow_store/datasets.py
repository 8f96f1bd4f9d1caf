"""Tables at rest: Parquet files of float64 and string columns, each with a record."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from densiflow import DataError, Table
from densiflow.hosting import (
    PLAIN,
    Dialect,
    columns_of,
    dialect_of,
    inferred_personal,
    inferred_type,
    is_named,
    quoted,
)
from densiflow.hosting import Column as Cells
from densiflow_store.errors import DamagedError, StorageFullError
from densiflow_store.objects import Objects, Scratch
from densiflow_store.records import Column, Dataset, new_id, now
from densiflow_store.shelf import Shelf

_GROUP_ROWS = 2**17
_GROUP_CELLS = 2**22  # of a wide table: about 32 MB, so that one group is cheap to read
_LAYOUT = b"densiflow"


def _describe(name: str, column: Cells) -> Column:
    values, inferred = column.values, inferred_type(name, column)
    personal = inferred_personal(name, column) if inferred == "id" else None
    if not column.is_numeric:
        return Column(
            name=name,
            type="text",
            missing=values.null_count,
            min=None,
            max=None,
            mean=None,
            inferred=inferred,
            personal=personal,
        )
    has_labels = column.has_words and inferred in ("category", "id")
    (low, high), mean = column.extremes, pc.mean(values).as_py()
    mean = mean if mean is not None and np.isfinite(mean) else None
    return Column(
        name=name,
        type="number",
        missing=int(column.empties.sum()) if has_labels else values.null_count,
        min=low,
        max=high,
        mean=mean,
        inferred=inferred,
        personal=personal,
    )


def describe(table: Table, dataset_id: str, name: str | None) -> Dataset:
    return Dataset(
        id=dataset_id,
        name=name,
        rows=len(table),
        columns=[_describe(*column) for column in columns_of(table).items()],
        warnings=list(table.warnings),
        created_at=now(),
    )


def laid_out(table: Table, as_spelled: Collection[str], written: Collection[str] = ()) -> Any:
    """Each column under its name, then its texts. The metadata says which belongs to which.

    Args:
        written: Columns that get a place for their `written` text even if they have none.
    """
    columns = columns_of(table)
    arrays = {name: column.values for name, column in columns.items()}

    def add(place: str, array: Any) -> str:
        while place in arrays:
            place += "_"
        arrays[place] = array
        return place

    layout: dict[str, dict[str, Any]] = {}
    for j, (name, column) in enumerate(columns.items()):
        layout[name] = {"declared": column.declared}
        if column.spelling is not None:
            place = add(f"spelling {j}", column.spelling)
            layout[name] |= {"spelling": place, "as_spelled": name in as_spelled}
        if column.written is not None or name in written:
            texts = pa.nulls(len(column), pa.string()) if column.written is None else column.written
            layout[name]["written"] = add(f"written {j}", texts)
    dialect = (
        None
        if dialect_of(table) is PLAIN
        else dialect_of(table).model_dump(mode="json", exclude_defaults=True)
    )
    about = json.dumps({"columns": layout, "named": is_named(table), "dialect": dialect})
    return pa.table(arrays, metadata={_LAYOUT: about})


def group_rows(columns: int) -> int:
    return min(_GROUP_ROWS, _GROUP_CELLS // columns)


def parquet_writer(file: Path, schema: Any) -> Any:
    # Measured numbers barely compress, and trying would double the time of an upload.
    return pq.ParquetWriter(
        file,
        schema,
        compression="none",
        use_dictionary=[field.name for field in schema if field.type != pa.float64()],
        write_statistics=False,
        write_page_checksum=True,
    )


def write_table(table: Table, file: Path) -> None:
    arrow = laid_out(table, {name for name, c in columns_of(table).items() if c.needs_spelling})
    with parquet_writer(file, arrow.schema) as writer:
        writer.write_table(arrow, group_rows(len(table.columns)))


def table_key(dataset_id: str) -> str:
    return f"tables/{dataset_id}.parquet"


class StoredTable:
    """An open Parquet file, of which only the parts that are asked for are read."""

    def __init__(
        self,
        dataset: Dataset,
        file: Any,
        reading: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        """`reading` is entered around each read, to explain its failure."""
        self._dataset, self._file, self._reading = dataset, file, reading
        about = json.loads((file.schema_arrow.metadata or {}).get(_LAYOUT, "{}"))
        self._layout, self._named = about.get("columns", {}), about.get("named", True)
        self.dialect = Dialect.model_validate(about["dialect"]) if about.get("dialect") else PLAIN
        self.columns = [column.name for column in dataset.columns]
        self.group_sizes: list[int] = [
            file.metadata.row_group(k).num_rows for k in range(file.num_row_groups)
        ]
        """The rows in each row group."""

    def needs_spelling(self, name: str) -> bool:
        """Of the whole column, which one group of it may not show."""
        about, column = self._layout.get(name, {}), self._dataset.columns[self.columns.index(name)]
        # Earlier releases kept the spellings of signed 64-bit keys, but did not mark them.
        size = max(abs(column.min or 0), abs(column.max or 0))
        has_long_keys = "spelling" in about and 2**53 <= size <= 2**64 and (column.min or 0) < 0
        return bool(about.get("as_spelled")) or has_long_keys

    def declared(self, name: str) -> Any:
        return self._layout.get(name, {}).get("declared")

    def keeps(self, name: str, texts: Literal["spelling", "written"]) -> bool:
        return texts in self._layout.get(name, {})

    def read(self, columns: list[str] | None = None, group: int | None = None) -> Table:
        names = self.columns if columns is None else columns
        require_columns(self._dataset, names)
        layout = {name: self._layout.get(name, {}) for name in names}
        texts = [about.get(part) for about in layout.values() for part in ("spelling", "written")]
        wanted = [*layout, *filter(None, texts)]
        with self._reading():
            stored = (
                self._file.read(wanted)
                if group is None
                else self._file.read_row_group(group, wanted)
            )
        cells = {
            name: Cells(
                stored[name],
                stored[about["spelling"]] if "spelling" in about else None,
                about.get("declared"),
                written=stored[about["written"]] if "written" in about else None,
            )
            for name, about in layout.items()
        }
        return Table(cells, named=self._named or columns is not None, dialect=self.dialect)


def require_columns(dataset: Dataset, names: list[str]) -> None:
    known = [column.name for column in dataset.columns]
    if unknown := [name for name in names if name not in known]:
        raise DataError(f"The dataset has no column {quoted(unknown)}. It has {quoted(known, 20)}.")


class Datasets:
    def __init__(self, objects: Objects, catalog: Shelf[Dataset], scratch: Scratch) -> None:
        self._objects, self.catalog, self._scratch = objects, catalog, scratch

    def add(
        self,
        table: Table,
        name: str | None,
        dataset_id: str | None = None,
        tags: Mapping[str, str] | None = None,
    ) -> Dataset:
        dataset = describe(table, dataset_id or new_id("ds"), name)
        with self._scratch.file() as file:
            write_table(table, file)
            return self.add_file(dataset.model_copy(update={"tags": dict(tags or {})}), file)

    def add_file(self, dataset: Dataset, file: Path) -> Dataset:
        self._objects.move_in(table_key(dataset.id), file)
        return self.catalog.add(dataset.id, dataset)

    def get(self, dataset_id: str) -> Dataset:
        """A record of format 1 has no inferred types, and gains them at its first reading."""
        dataset = self.catalog.get(dataset_id)
        if all(column.inferred for column in dataset.columns):
            return dataset
        with suppress(DamagedError, StorageFullError), self.open(dataset_id) as stored:
            columns = [
                c.model_copy(
                    update={
                        "inferred": inferred_type(c.name, columns_of(stored.read([c.name]))[c.name])
                    }
                )
                for c in dataset.columns
            ]
            dataset = self.catalog.edit(dataset_id, lambda _: {"columns": columns})
        return dataset

    @contextmanager
    def _reading(self, dataset_id: str) -> Iterator[None]:
        """Around reads alone, so that a fault of ours is not reported as the user's broken file."""
        try:
            yield
        except (OSError, UnicodeError, json.JSONDecodeError, pa.ArrowException):
            self.catalog.get(dataset_id)  # it may just have been deleted
            raise DamagedError(
                f"The table of dataset {dataset_id} is damaged. Upload it again."
            ) from None

    @contextmanager
    def open(self, dataset_id: str) -> Iterator[StoredTable]:
        dataset, reading = self.catalog.get(dataset_id), partial(self._reading, dataset_id)
        with ExitStack() as files:
            with reading():
                source = files.enter_context(self._objects.open(table_key(dataset_id)))
                file = files.enter_context(pq.ParquetFile(source, page_checksum_verification=True))
                stored = StoredTable(dataset, file, reading)
            yield stored

    def table(self, dataset_id: str, columns: list[str] | None = None) -> Table:
        with self.open(dataset_id) as stored:
            return stored.read(columns)

    def delete(self, dataset_id: str) -> None:
        with self.catalog.held(dataset_id):
            self.delete_held(dataset_id)

    def delete_held(self, dataset_id: str) -> None:
        self.catalog.remove(dataset_id)
        self._objects.delete(table_key(dataset_id))
