"""A file is uploaded, answered and downloaded as the same table."""

import io

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from densiflow import read_table
from tests.engine.test_layouts import parquet
from tests.harness import npy

PARQUET = {"Accept": "application/vnd.apache.parquet"}
VALUES = np.random.default_rng(0).normal(5, 1, (30, 2)).round(3)
ROWS = "".join(f"{'mf'[k % 2]},{a},{b}\n" for k, (a, b) in enumerate(VALUES))
ARFF = "@relation r\n@attribute k {m,f}\n@attribute a real\n@attribute b real\n@data\n"
FILES = {
    "no header": ROWS.encode(),
    "units and a total": "k,a,b\n,m,s\n{}Total,{:.3f},{:.3f}\n".format(
        ROWS, *VALUES.sum(0)
    ).encode(),
    "arff": (ARFF + ROWS).encode(),
    "array with a constant": npy(np.c_[VALUES, np.ones(30)]),
    "json by index": pd.DataFrame(VALUES, columns=["a", "b"]).to_json(orient="index").encode(),
}


@pytest.mark.parametrize("way", FILES)
def test_whatever_uploads_is_answered_row_by_row(service, way):
    model = service.fit(FILES[way], method="kde")
    found = service.json("POST", f"/v1/models/{model}/eval", content=FILES[way])
    assert found["log_density"] == service.ask(model, "eval", points=VALUES.tolist())["log_density"]


def test_codes_for_a_blank_are_named_in_the_url(service):
    data = b"a,b\n1.5,off\n-200,off\n2.5,off\n3,1\n"
    found = service.json("POST", "/v1/datasets?missing=-200&missing=off", 201, content=data)
    assert [(c["type"], c["missing"]) for c in found["columns"]] == [("number", 1), ("number", 3)]


def test_a_dataset_of_several_row_groups_comes_back_as_it_was_spelled(service):
    count = 2**17 + 50
    rows = "".join(f"{k},{'01067' if k == 1 else 10115},=a\n" for k in range(count))
    data = f"n,zip,note\n{rows}".encode()
    path, expected = f"/v1/datasets/{service.upload(data)}", read_table(data).to_dict()
    text = service.http.get(f"{path}/file").content
    assert text.startswith(b'n,zip,note\n0,10115,"\'=a"\n1,01067,')
    assert read_table(text).to_dict() == expected
    parquet = service.http.get(f"{path}/file", headers=PARQUET).content
    assert pq.read_table(io.BytesIO(parquet)).to_pydict() == expected
    chosen = np.sort(np.random.default_rng(0).choice(count, 9000, replace=False))
    assert chosen[-1] >= 2**17
    assert [row[0] for row in service.json("GET", f"{path}/rows?limit=9000")["rows"]] == list(
        chosen
    )
    service.json("GET", f"/v1/datasets/ds_{'0' * 24}/file", 404)


def test_a_dataset_too_long_to_hold_is_streamed(service):
    rows = np.random.default_rng(0).normal(size=(190_000, 21)).astype(np.float32)
    rows[:, 0] = np.sort(rows[:, 0])
    model = service.fit(rows, method={"name": "auto", "effort": "fast"}, time_budget_seconds=2)
    about = service.json("GET", f"/v1/models/{model}")
    assert (about["rows"], about["warnings"][0]["code"]) == (len(rows), "long-table")
    found = service.ask(model, "quantile", column="x0", probabilities=[0.16, 0.84])["values"]
    assert found == pytest.approx([-1, 1], abs=0.05)


@pytest.mark.parametrize("keys", [[2**63 - 1, 2**62 + 1], [2**63 - 1, -(2**63)], [2**60 + 1, -7]])
@pytest.mark.parametrize("as_parquet", [True, False])
def test_long_keys_keep_every_digit(service, eruptions, keys, as_parquet):
    table = {"key": keys, "duration": [2.5, 4.5], "wait": [55.5, None]}
    lines = f"key,duration,wait\n{keys[0]},2.5,55.5\n{keys[1]},4.5,\n"
    dataset = service.upload(parquet(table) if as_parquet else lines.encode())
    spelled = list(map(str, keys))

    kept = service.ask(eruptions, "eval", dataset_id=dataset, keep=["key"])["kept"]
    assert kept == {"key": spelled}
    filled = service.ask(eruptions, "impute", dataset_id=dataset)["points"]
    assert [row[0] for row in filled] == spelled
    file = service.http.get(f"/v1/datasets/{dataset}/file", headers=PARQUET)
    assert pq.read_table(io.BytesIO(file.content))["key"].to_pylist() == spelled
