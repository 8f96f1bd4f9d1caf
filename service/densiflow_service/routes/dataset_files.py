"""A dataset as a file, made one row group at a time."""

import io
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from densiflow.hosting import columns_of, csv_header, csv_rows, plain_arrow
from densiflow_store.datasets import Datasets


def as_csv(datasets: Datasets, dataset_id: str) -> Iterator[bytes]:
    with datasets.open(dataset_id) as stored:
        for group in range(len(stored.group_sizes)):
            rows = csv_rows(columns_of(stored.read(group=group)).values())
            yield rows if group else csv_header(stored.columns) + rows


def as_parquet(datasets: Datasets, dataset_id: str) -> Iterator[bytes]:
    out, writer = io.BytesIO(), None
    with datasets.open(dataset_id) as stored:
        for group in range(len(stored.group_sizes)):
            part = pa.table(
                {
                    name: plain_arrow(column, as_spelled=stored.needs_spelling(name))
                    for name, column in columns_of(stored.read(group=group)).items()
                }
            )
            writer = writer or pq.ParquetWriter(out, part.schema)
            writer.write_table(part)
            if group == len(stored.group_sizes) - 1:
                writer.close()
            yield out.getvalue()
            out.seek(0)  # the writer counts its own offsets
            out.truncate()
