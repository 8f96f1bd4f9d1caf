"""The model routes agree with the library, in every format."""

import csv
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
import tritonclient.http as triton
from numpy.testing import assert_allclose, assert_array_equal

import densiflow
from tests.harness import ERUPTIONS, npy

POINTS = [[2.0, 55.0], [4.4, 80.0], [3.0, 70.0]]
FRAME = pd.DataFrame(POINTS, columns=["duration", "wait"])[["wait", "duration"]]


@pytest.fixture(scope="module")
def local(service, eruptions):
    return densiflow.load(service.http.get(f"/v1/models/{eruptions}/file").content)


def workbook():
    FRAME.to_excel(file := io.BytesIO(), index=False)
    return file.getvalue()


BODIES = {
    "rows": json.dumps({"points": POINTS}).encode(),
    "objects": json.dumps({"points": FRAME.to_dict("records")}).encode(),
    "bare rows": json.dumps(POINTS).encode(),
    "columns": json.dumps(FRAME.to_dict("list")).encode(),
    "lines": FRAME.to_json(orient="records", lines=True).encode(),
    "npy": npy(np.asfortranarray(POINTS)),
    "csv": FRAME.assign(note="x").to_csv(sep=";", decimal=",").encode("utf-16"),
    "bare csv": b"2.0,55\n4.4,80\n3.0,70\n",
    "parquet": FRAME.to_parquet(),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", BODIES)
def test_points_in_any_form(service, eruptions, local, form, pack):
    found = service.json("POST", f"/v1/models/{eruptions}/eval", content=pack(BODIES[form]))
    assert found["log_density"] == local.log_density(POINTS).tolist()
    assert_allclose(found["density"], np.exp(found["log_density"]))


def test_answers_as_npy_and_csv(service, eruptions, local):
    def send(route, accept, **options):
        return service.http.post(
            f"/v1/models/{eruptions}/{route}", headers={"Accept": accept}, **options
        )

    given = {"given": '{"duration": 4}'}
    found = send("eval", "application/x-npy", content=npy([70.0, 80.0]), params=given)
    assert_array_equal(
        np.load(io.BytesIO(found.content)), local.log_density([70, 80], given={"duration": 4})
    )
    found = send("sample", "application/json;q=0.5, text/csv", json={"count": 5})
    frame = pd.read_csv(io.StringIO(found.text))
    assert_allclose(
        frame[["duration", "wait"]], local.sample(5, int(found.headers["densiflow-seed"]))
    )


def test_each_question(service, eruptions, local):
    given = {"duration": 4.0}

    def ask(route, **fields):
        return service.ask(eruptions, route, **fields)

    assert (
        ask("sample", count=3, seed=1, given=given)["points"]
        == local.sample(3, 1, given=given).tolist()
    )
    assert (
        ask("cdf", column="wait", values=[75], given=given)["probability"]
        == local.cdf("wait", [75], given=given).values.tolist()
    )
    assert (
        ask("quantile", column="wait", probabilities=[0.5])["values"]
        == local.quantile("wait", [0.5]).values.tolist()
    )
    assert ask("probability", box={"duration": [3, None]})["probability"] == pytest.approx(
        0.62, abs=0.05
    )
    assert ask("outliers", points=POINTS)["tail_probability"] == local.outliers(POINTS).tolist()
    grid = ask(
        "grid",
        columns=["wait", "duration"],
        size=[3, 2],
        ranges={"wait": [55, 80], "duration": [2, 4.4]},
    )
    assert grid["axes"][0] == [55, 67.5, 80]
    assert grid["density"][2][1] == pytest.approx(np.exp(local.log_density(POINTS)[1]))
    moved = ask("transform", points=POINTS)
    assert moved["warnings"][0]["code"] == "single-chain"
    assert_allclose(ask("inverse", points=moved["points"])["points"], POINTS)
    assert ask("score", dataset_id=service.upload(ERUPTIONS))["log_likelihood"] == pytest.approx(
        local.score(pd.read_csv(ERUPTIONS)).log_likelihood
    )
    assert "no classes" in ask("classify", status=422, points=POINTS)["detail"]
    assert ask("eval", points=[])["log_density"] == []


def test_outside_the_support(service):
    model = service.fit(ERUPTIONS, method="histogram", columns=["wait"])
    found = service.ask(model, "eval", points=[-1])
    assert (found["log_density"], found["density"]) == ([None], [0])
    assert "not made of maps" in service.ask(model, "transform", 422, points=[1])["detail"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b'{"points": [[1e999, 2]]}', "Row 1, column 'duration'"),
        (b'{"points": [[1, "2"]]}', "Row 1, column 'wait'"),
        (b'{"points": [[1, 2], [true, 2]]}', "Row 2 holds true"),
        (b'{"points": [[1, 2, 3]]}', "Row 1 has 3 values"),
        (b'{"points": [{"duration": 1, "wiat": 2}]}', "unknown column 'wiat'"),
        (b'{"points": [[1, 2]], "give": {}}', "'give': there is no such field"),
        (b'{"point": [[1, 2]]}', "'points': Field required"),
        (b"duration,wait\n1,2\n3,oops\n4,5\n", "'oops' in row 2"),
        (npy([[1, np.inf]]), "Row 1, column 'wait'"),
    ],
)
def test_bad_points_are_named(service, eruptions, body, words):
    assert (
        words in service.json("POST", f"/v1/models/{eruptions}/eval", 422, content=body)["detail"]
    )


@pytest.mark.parametrize(
    "body",
    [
        b'{"points": [[2, 55], [3, null]]}',
        b'{"points": [[2, 55], [3, NaN]]}',
        b"duration,wait\n2,55\n3,\n",
    ],
)
def test_a_blank_is_integrated_out(service, eruptions, local, body):
    found = service.json("POST", f"/v1/models/{eruptions}/eval", content=body)
    expected = [*local.log_density([[2, 55]]), *local.log_density([3], columns=["duration"])]
    assert_allclose(found["log_density"], expected, atol=0.03)
    assert [notice["code"] for notice in found["warnings"]] == ["unknown-values"]


def test_names_stay_text_in_csv(service):
    rng, names = np.random.default_rng(0), ["=1+1", 'a,"b"\nc']
    table = dict(zip(names, rng.normal(size=(2, 60)).tolist(), strict=True)) | {
        "kind": ["@x", "y"] * 30
    }
    model = service.fit(json.dumps(table).encode(), method="kde", by="kind")
    headers, path = {"Accept": "text/csv"}, f"/v1/models/{model}"
    samples = service.http.post(f"{path}/sample", json={"count": 20, "seed": 0}, headers=headers)
    assert next(csv.reader(io.StringIO(samples.text))) == ["'=1+1", names[1]]
    classes = list(
        csv.reader(
            io.StringIO(
                service.http.post(f"{path}/classify", content=samples.content, headers=headers).text
            )
        )
    )
    assert classes[0] == ["label", "'@x", "y"]
    assert {row[0] for row in classes[1:]} == {"'@x", "y"}


@pytest.mark.parametrize("binary", [False, True])
def test_a_model_serving_client(service, eruptions, local, binary):
    with triton.InferenceServerClient(service.url.removeprefix("http://")) as client:
        assert client.is_server_live()
        assert client.is_server_ready()
        assert client.is_model_ready(eruptions)
        assert not client.is_model_ready("absent")
        assert client.get_server_metadata()["name"] == "densiflow"
        assert client.get_model_metadata(eruptions)["inputs"][0]["shape"] == [-1, 2]
        tensor = triton.InferInput("points", [3, 2], "FP64").set_data_from_numpy(
            np.array(POINTS), binary
        )
        outputs = (
            None if binary else [triton.InferRequestedOutput("log_density", binary_data=False)]
        )
        assert_array_equal(
            client.infer(eruptions, [tensor], outputs=outputs).as_numpy("log_density"),
            local.log_density(POINTS),
        )
        narrow = triton.InferInput("points", [1, 1], "FP32").set_data_from_numpy(
            np.ones((1, 1), np.float32), binary
        )
        with pytest.raises(triton.InferenceServerException, match="needs 2 values"):
            client.infer(eruptions, [narrow])


def test_gradients_and_the_densities_of_draws_in_every_form(service, eruptions, command):
    model = densiflow.load(service.http.get(f"/v1/models/{eruptions}/file").content)
    rows = pd.read_csv(ERUPTIONS)[["duration", "wait"]]
    values, gradient = model.log_density_and_gradient(rows)
    for verb in ("ask", "apply"):
        words = verb, eruptions, "eval", ERUPTIONS, "--set", "gradient=true"
        table = command(*words, url=service.url).table()
        assert list(table) == ["log_density", "density", "gradient_duration", "gradient_wait"]
        np.testing.assert_allclose(table.iloc[:, 2:], gradient)

    def array(route, **fields):
        path, accept = f"/v1/models/{eruptions}/{route}", {"Accept": "application/x-npy"}
        return np.load(io.BytesIO(service.http.post(path, json=fields, headers=accept).content))

    found = array("eval", points=rows.to_numpy().tolist(), gradient=True)
    np.testing.assert_allclose(found, np.c_[values, gradient])
    draws = array("sample", count=5, log_density=True)
    np.testing.assert_allclose(draws[:, 2], model.log_density(draws[:, :2]))


def test_a_score_against_another_model(service, eruptions):
    other = service.fit(ERUPTIONS, method={"name": "mixture", "components": 1}, alias="one-bell")
    dataset = service.json("GET", f"/v1/models/{other}")["dataset_id"]
    own, theirs = (service.ask(m, "score", dataset_id=dataset) for m in (eruptions, other))
    paired = service.ask(eruptions, "score", dataset_id=dataset, against="one-bell")
    assert "difference" not in own
    assert paired["difference"] == pytest.approx(own["log_likelihood"] - theirs["log_likelihood"])
    drawn = service.ask(eruptions, "score", against=other, count=2000)
    assert drawn == service.ask(eruptions, "score", against=other, count=2000, seed=drawn["seed"])
    assert drawn["difference"] == pytest.approx(paired["difference"], abs=0.12)
    assert "no model or alias" in service.ask(eruptions, "score", 404, against="absent")["detail"]
    service.http.delete("/v1/aliases/one-bell")


@pytest.mark.parametrize(
    ("route", "fields", "reason"),
    [
        ("quantile", {"column": "wait", "probabilities": [0.5], "band": 0.9}, "`replicates`"),
        ("cdf", {"column": "wait", "combination": {"wait": 1}, "values": [1]}, "either `column`"),
        ("cdf", {"values": [1]}, "either `column`"),
        ("grid", {"levels": [90]}, "levels"),
        ("score", {"count": 5}, "points"),
    ],
)
def test_a_statistical_question_that_is_refused(service, eruptions, route, fields, reason):
    assert reason in service.ask(eruptions, route, 422, **fields)["detail"]
