"""No one query holds the service. Speed itself is measured in benchmarks/overload.py."""

import gzip
import io
import json
import socket
from contextlib import ExitStack

import httpx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import densiflow
from tests.harness import Service, npy, until

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(2_000_000, 2)).astype("f4")


@pytest.fixture(scope="module")
def models():
    """`kernels` takes a fifth of a millisecond for a point, and `labels` has 300 of them."""
    codes = RNG.integers(300, size=1500)
    labelled = {"label": [f"L{code}" for code in codes], "x": RNG.normal(codes)}
    return {
        "kernels": densiflow.fit(RNG.normal(size=(300_000, 2)), "kde"),
        "plain": densiflow.fit(RNG.normal(size=(200, 2)), "mixture"),
        "labels": densiflow.fit(labelled, {"name": "auto", "effort": "fast"}, types="auto"),
    }


def stocked(service, models):
    for alias, model in models.items():
        service.json("POST", f"/v1/models?alias={alias}", 201, content=model.to_bytes())
    return service


@pytest.fixture(scope="module")
def usual(service, models):
    return stocked(service, models)


@pytest.fixture(scope="module")
def lenient(tmp_path_factory, models):
    with Service(tmp_path_factory.mktemp("lenient"), workers=0, max_query_seconds=10**6) as running:
        yield stocked(running, models)


def hanging(service, route, body):
    """A connection on which the query has been sent. Closing it hangs up."""
    url = httpx.URL(service.url)
    connection = socket.create_connection((url.host, url.port))
    head = f"POST /v1/models/{route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}"
    connection.sendall(f"{head}\r\n\r\n".encode() + body)
    return connection


def metric(service, start):
    lines = service.http.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(f"densiflow_{start}"))


def test_too_much_work_is_refused_before_it_is_done(usual):
    detail = usual.json("POST", "/v1/models/kernels/eval", 413, content=npy(POINTS))["detail"]
    assert "would take about" in detail
    assert "`apply`" in detail
    assert "DENSIFLOW_MAX_QUERY_SECONDS" in detail


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("labels/predict?column=label", gzip.compress(b"x\n" + b"1.5\n" * 1_000_000)),
        ("plain/outliers?explain=true", npy(POINTS)),
    ],
    ids=["labels", "reasons"],
)
def test_too_large_an_answer_is_refused_before_it_is_made(usual, route, body):
    detail = usual.json("POST", f"/v1/models/{route}", 413, content=body)["detail"]
    assert "MiB of memory" in detail
    assert "DENSIFLOW_MAX_QUERY_SECONDS" in detail


def test_small_queries_pass_heavy_ones_and_those_stop_when_their_callers_leave(lenient):
    """Each of these would take minutes, which the setting allows."""
    with ExitStack() as callers:
        for count in (len(POINTS), len(POINTS), 400_000, 400_000, 400_000):
            callers.enter_context(hanging(lenient, "kernels/eval", npy(POINTS[:count])))
        until(lambda: metric(lenient, 'queries_waiting{lane="heavy"}') == 4)
        assert lenient.ask("labels", "predict", column="x", points=[{"label": "L7"}])["mean"]
        assert len(lenient.ask("kernels", "eval", points=POINTS[:100].tolist())["density"]) == 100
        assert len(lenient.ask("plain", "sample", count=50_000)["points"]) == 50_000
        assert metric(lenient, 'queries_waiting{lane="heavy"}') == 4
    left = 'request_seconds_count{method="POST",route="/v1/models/{model}/eval",status="499"}'
    until(lambda: metric(lenient, left) == 5, seconds=20)
    assert len(lenient.ask("plain", "sample", count=1_000_000)["points"]) == 1_000_000


def test_a_long_dataset_is_scored_in_parts(usual, models):
    rows = np.r_[POINTS, POINTS[:100_000] + 1].astype(float)
    rows[[5, -5], 0] = np.nan
    found = usual.ask("plain", "score", dataset_id=usual.upload(rows))
    values = models["plain"].log_density(np.delete(rows, [5, -5], axis=0))
    assert found["log_likelihood"] == pytest.approx(values.mean(), rel=1e-12)
    assert found["standard_error"] == pytest.approx(values.std(ddof=1) / len(values) ** 0.5)
    assert [notice["message"] for notice in found["warnings"]] == [
        "Left out 2 rows with missing values."
    ]
    refused = usual.ask("kernels", "score", 413, dataset_id=usual.upload(POINTS))
    assert "DENSIFLOW_MAX_QUERY_SECONDS" in refused["detail"]


def test_a_large_answer_is_the_same_in_every_form(usual, models):
    expected, fields = models["plain"].sample(250_000, seed=1), {"count": 250_000, "seed": 1}

    def answer(media):
        return usual.http.post("/v1/models/plain/sample", json=fields, headers={"Accept": media})

    assert_array_equal(answer("application/json").json()["points"], expected)
    assert_array_equal(np.load(io.BytesIO(answer("application/x-npy").content)), expected)
    table = pd.read_csv(io.BytesIO(answer("text/csv").content), engine="pyarrow")
    assert_array_equal(table, expected)


def test_a_large_body_is_read_whole(usual, models):
    points = POINTS[:150_000].astype(float)
    points[7, 1] = np.nan
    expected = models["plain"].log_density(points)
    rows = np.ma.masked_invalid(points).tolist()
    assert_array_equal(usual.ask("plain", "eval", points=rows)["log_density"], expected)

    objects = [{"x0": a, "x1": b} for a, b in rows]
    chunks = iter([json.dumps({"points": objects, "keep": ["x1"]}).encode()])  # of no stated length
    found = usual.json("POST", "/v1/models/plain/eval", content=chunks)
    assert (found["log_density"], found["kept"]["x1"]) == (list(expected), [b for _, b in rows])

    tensor = {"name": "points", "datatype": "FP64", "shape": [len(rows), 2], "data": rows}
    found = usual.json("POST", "/v2/models/plain/infer", json={"inputs": [tensor]})
    assert_array_equal(found["outputs"][0]["data"], expected)

    rows[-1][0] = True
    assert "Row 150000 holds true" in usual.ask("plain", "eval", 422, points=rows)["detail"]


def test_many_objects_are_answered_as_a_few_are(usual):
    few = [{"label": "L7", "x": 7.5}, {"label": None, "x": 9.0}, {"label": "L8", "x": None}]
    many = few * 8000
    expected = usual.ask("labels", "eval", points=few)["log_density"]
    found = usual.ask("labels", "eval", points=many)["log_density"]
    assert_allclose(found, expected * 8000, rtol=1e-5)
    filled = usual.ask("labels", "impute", points=many)["points"]
    assert [filled[-3], filled[-2][1], filled[-1][0]] == [["L7", 7.5], 9.0, "L8"]
    refused = usual.ask("labels", "eval", 422, points=[*many, {"label": "L7", "y": 1}])
    assert "Row 24001 has the unknown column 'y'" in refused["detail"]
    usual.ask("labels", "cdf", 422, column="x", values=many)
    usual.ask("plain", "quantile", 422, column="x0", probabilities=many)
    usual.ask("plain", "inverse", 422, points=many)
    usual.ask("labels", "inverse", 422, points=many)
