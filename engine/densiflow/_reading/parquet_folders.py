"""A folder of Parquet parts, as Spark, Dask and Arrow write one table."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from densiflow._errors import quoted
from densiflow._reading import parquet
from densiflow._reading.cells import Strings
from densiflow._reading.finish import Columns
from densiflow._reading.options import Reading, TableError
from densiflow._tables.dialect import ColumnStyle

_BLANK_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def _parts(folder: Path) -> list[Path]:
    """Without the writers' own files, such as `_SUCCESS` and checksums."""
    files = sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    parts = [f for f in files if not any(name.startswith(("_", ".")) for name in f.parts)]
    for part in parts:
        with (folder / part).open("rb") as file:
            if file.read(4) != parquet.MAGIC[:4]:
                raise TableError(
                    f"{quoted([folder.name])} is a folder, and {quoted([part])} in it is not "
                    "Parquet. Name one file, or a folder of Parquet parts."
                )
    return parts


def _partitions(part: Path) -> dict[str, str | None]:
    """The columns that a path such as `year=2024/part-0.parquet` stands for."""
    pairs = (name.split("=", 1) for name in part.parent.parts if "=" in name)
    return {unquote(k): None if v == _BLANK_PARTITION else unquote(v) for k, v in pairs}


def _joined(arrays: list[Any]) -> Any:
    """A part may have a narrower type than the others, or none where it is all blank."""
    tables = [pa.table({"cells": array}) for array in arrays]
    return pa.concat_tables(tables, promote_options="permissive")["cells"]


def read(folder: Path, reading: Reading) -> Columns:
    """The parts in the order of their names. The limits hold for all of them together."""
    parts = [part for part in _parts(folder) if parquet.shape(folder / part)[0]]
    if not parts:
        raise TableError(f"The folder {quoted([folder.name])} holds no Parquet file with rows.")
    first, held, partitions = parts[0], [], {key: list[Any]() for key in _partitions(parts[0])}
    names, size, rows = parquet.names(folder / first), 0, 0
    for part in parts:
        if (parquet.names(folder / part), [*_partitions(part)]) != (names, [*partitions]):
            raise TableError(f"{quoted([part])} has other columns than {quoted([first])}.")
        [arrays] = list(parquet.batches(folder / part, reading, sys.maxsize)) or [{}]
        count = len(next(iter(arrays.values()), ()))
        reading.require_shape(rows := rows + count, len(names) + len(partitions))
        reading.require_bytes(size := size + sum(array.nbytes for array in arrays.values()))
        held.append(arrays)
        for key, value in _partitions(part).items():
            partitions[key].append(pa.repeat(pa.scalar(value, pa.string()), count))
    whole = {k: _joined([arrays[k] for arrays in held]) for k in held[0]}
    columns = parquet.columns_of_batch(folder / first, whole, reading)
    added = {key: chunks for key, chunks in partitions.items() if key not in names}
    return replace(
        columns,
        names=[*(columns.names or ()), *added],
        styles=[*columns.styles, *[ColumnStyle()] * len(added)],
        arrays=[
            *columns.arrays,
            *(Strings(pa.chunked_array(chunks), has_own_blanks=True) for chunks in added.values()),
        ],
    )
