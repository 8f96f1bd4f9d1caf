"""Parquet as other programs write it: their types, and folders of parts."""

import datetime
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from densiflow import DataError
from densiflow_client._tables import encode
from tests.engine.test_layouts import PLAIN, parquet, read


@pytest.mark.parametrize("far", [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1)])
def test_sparks_timestamps_do_not_wrap(far):
    moments = pa.array([far, datetime.datetime(2024, 5, 6, 7, 8, 9), None], pa.timestamp("us"))
    data = parquet({"t": moments}, use_deprecated_int96_timestamps=True, store_schema=False)
    assert read(data)[0] == {"t": [far.isoformat(), "2024-05-06T07:08:09", None]}


def test_sparks_timestamps_keep_their_nanoseconds():
    data = parquet({"t": pa.array([1], pa.timestamp("ns"))}, use_deprecated_int96_timestamps=True)
    assert read(data)[0] == {"t": ["1970-01-01T00:00:00.000000001"]}


@pytest.mark.parametrize("store_schema", [True, False])
def test_uuids_are_text(store_schema):
    keys = [uuid.UUID(int=2**127 + 5), None, uuid.UUID(int=0)]
    column = pa.array([key and key.bytes for key in keys], pa.uuid())
    found = read(parquet({"key": column, "n": [1, 2, 3]}, store_schema=store_schema))
    assert found == ({"key": [key and str(key) for key in keys], "n": [1, 2, 3]}, set())


def test_a_folder_of_parquet_parts_is_one_table(tmp_path):
    pq.write_to_dataset(pa.table(PLAIN), tmp_path, ["shop"])
    (tmp_path / "_SUCCESS").touch()
    expected = {"mass": [1.5, 3.5, 2.5, 2.25, 4.75], "n": [2, 1, 6, 4, 3], "shop": list("aaabb")}
    assert read(tmp_path) == read(encode(tmp_path)) == (expected, set())
    with pytest.raises(DataError, match="max_rows"):
        read(tmp_path, max_rows=4)
    (tmp_path / "other.parquet").write_bytes(parquet({"z": [1]}))
    with pytest.raises(DataError, match="has other columns"):
        read(tmp_path)
    (tmp_path / "notes.txt").write_text("hello")
    with pytest.raises(DataError, match=r"is a folder, and 'notes\.txt' in it is not Parquet"):
        read(tmp_path)


def test_parts_may_differ_in_type(tmp_path):
    for k, part in enumerate([{"a": [None], "b": [1]}, {"a": ["x"], "b": [2.5]}]):
        (tmp_path / f"part-{k}.parquet").write_bytes(parquet(part))
    assert read(tmp_path)[0] == {"a": [None, "x"], "b": [1, 2.5]}
