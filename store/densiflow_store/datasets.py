"""Tables at rest: Parquet files of float64 and string columns, each with a record."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from densiflow import DataError, Notice
from densiflow.hosting import quoted
from densiflow_store.catalog import Catalog, Index
from densiflow_store.errors import DamagedError
from densiflow_store.objects import Folder, Objects, Scratch
from densiflow_store.records import Column, Dataset, new_id, now


def _describe(name: str, column: Any) -> Column:
    if column.type != pa.float64():
        return Column(
            name=name, type="text", missing=column.null_count, min=None, max=None, mean=None
        )
    extremes, mean = pc.min_max(column).as_py(), pc.mean(column).as_py()
    mean = mean if mean is not None and np.isfinite(mean) else None
    return Column(name=name, type="number", missing=column.null_count, mean=mean, **extremes)


def require_columns(dataset: Dataset, names: list[str]) -> None:
    known = [column.name for column in dataset.columns]
    if unknown := [name for name in names if name not in known]:
        raise DataError(f"The dataset has no column {quoted(unknown)}. It has {quoted(known, 20)}.")


def as_arrays(table: Any) -> dict[str, np.ndarray]:
    """Numbers with NaN for gaps, and text as objects with None."""
    return {name: table[name].to_numpy() for name in table.column_names}


class Datasets:
    def __init__(self, objects: Objects, index: Index, scratch: Scratch) -> None:
        self._objects, self._scratch = objects, scratch
        self.catalog = Catalog(objects, index, "dataset", "ds", Dataset)

    def add(self, table: Any, name: str | None, warnings: list[Notice]) -> Dataset:
        columns = [_describe(column, table[column]) for column in table.column_names]
        dataset = Dataset(
            id=new_id("ds"),
            name=name,
            rows=table.num_rows,
            columns=columns,
            warnings=warnings,
            created_at=now(),
        )
        texts = [column.name for column in columns if column.type == "text"]
        with self._scratch.file() as file:
            # Measured numbers barely compress, and trying would double the time of an upload.
            pq.write_table(
                table,
                file,
                compression="none",
                use_dictionary=texts,
                row_group_size=2**17,
                write_statistics=False,
                write_page_checksum=True,
            )
            self._objects.move_in(f"tables/{dataset.id}.parquet", file)
        self.catalog.add(dataset.id, dataset)
        return dataset

    def table(self, dataset_id: str, columns: list[str] | None = None) -> Any:
        dataset, key = self.catalog.get(dataset_id), f"tables/{dataset_id}.parquet"
        require_columns(dataset, columns or [])
        try:
            local = isinstance(self._objects, Folder) and self._objects.path(key)
            source = local or pa.BufferReader(self._objects.get(key) or b"")
            with pq.ParquetFile(source, page_checksum_verification=True) as file:
                table = file.read(columns)
        except (OSError, pa.ArrowException):
            self.catalog.get(dataset_id)  # it may just have been deleted
            raise DamagedError(
                f"The table of dataset {dataset_id} is damaged. Upload it again."
            ) from None
        return table if columns is None else table.select(columns)

    def delete(self, dataset_id: str) -> None:
        self.catalog.remove(dataset_id)
        self._objects.delete(f"tables/{dataset_id}.parquet")
