"""A typed model over HTTP, from an upload to answers for every row."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import densiflow

FAST = {"name": "auto", "effort": "fast"}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    items, place = 1 + rng.poisson(3, 400), rng.choice(["01067", "10115"], 400)
    table = pd.DataFrame(
        {
            "order_id": [f"=A{k}" for k in range(400)],
            "day": np.datetime_as_string(np.datetime64("2024-01-01") + rng.integers(0, 90, 400)),
            "postcode": place,
            "items": items,
            "weight": (
                items * np.where(place == "01067", 1, 2) * rng.lognormal(0, 0.05, 400)
            ).round(2),
            "gift": rng.random(400) < 0.3,
        }
    )
    table.loc[::9, "weight"] = np.nan
    table.loc[7, "weight"] *= 10
    return table


@pytest.fixture(scope="module")
def fitted(service, frame):
    dataset = service.json("POST", "/v1/datasets", 201, content=frame.to_json(orient="records"))
    job = service.outcome(service.submit(dataset["id"], types="auto", method=FAST))
    assert job["status"] == "succeeded", job
    return job["model_id"], dataset


def test_types_and_the_report(service, fitted):
    model, dataset = fitted
    types = [
        column["type"] for column in service.json("GET", f"/v1/models/{model}")["types"].values()
    ]
    assert types == ["id", "datetime", "category", "integer", "number", "category"]
    assert types == [column["inferred"] for column in dataset["columns"]]
    assert service.json("GET", f"/v1/models/{model}/report")["verdict"].startswith("Good")


def test_samples_are_typed_and_are_the_librarys(service, fitted):
    found = service.ask(fitted[0], "sample", count=50, seed=1, blanks=False)
    assert [type(cell) for cell in found["points"][0]] == [str, str, str, int, float, bool]
    local = densiflow.load(service.http.get(f"/v1/models/{fitted[0]}/file").content)
    assert found["points"] == local.sample(50, 1, blanks=False).tolist()
    assert None not in service.ask(fitted[0], "eval", points=found["points"])["log_density"]
    given = {"postcode": ["01067"], "day": ["2024-03-01", None]}
    for day, place in service.ask(
        fitted[0], "sample", count=20, given=given, columns=["day", "postcode"]
    )["points"]:
        assert (day >= "2024-03-01", place) == (True, "01067")
    refused = service.http.post(
        f"/v1/models/{fitted[0]}/sample", json={"count": 1}, headers={"Accept": "application/x-npy"}
    )
    assert "Accept JSON or CSV" in refused.json()["detail"]


def test_the_typo_comes_first_with_its_id_and_reason(service, fitted, frame):
    fields = {"dataset_id": fitted[1]["id"], "explain": True, "keep": ["order_id"]}
    found = service.ask(fitted[0], "outliers", **fields)
    worst = int(np.argmax(found["score"]))
    assert (found["kept"]["order_id"][worst], found["reasons"][worst][0]["column"]) == (
        "=A7",
        "weight",
    )
    assert [notice["code"] for notice in found["warnings"]] == ["unknown-values"]
    text = service.http.post(
        f"/v1/models/{fitted[0]}/outliers", json=fields, headers={"Accept": "text/csv"}
    ).text
    row = list(csv.DictReader(io.StringIO(text)))[7]
    assert (next(iter(row.items())), row["reason_column"]) == (("order_id", "'=A7"), "weight")


def test_predict_and_impute(service, fitted, frame):
    point = {"day": "2024-02-01", "postcode": "10115", "items": 4, "gift": None}
    found = service.ask(fitted[0], "predict", column="weight", points=[point])
    assert (found["mean"][0], found["log_density"]) == (pytest.approx(8, rel=0.08), None)
    assert service.ask(fitted[0], "predict", column="postcode", points=[point | {"weight": 4}])[
        "labels"
    ] == ["01067"]
    filled = service.ask(fitted[0], "impute", dataset_id=fitted[1]["id"])
    filled = pd.DataFrame(filled["points"], columns=filled["columns"])
    assert filled.mask(frame.isna()).equals(frame)
    assert filled.notna().all(axis=None)
    params = {"column": "day", "quantiles": [0.1, 0.9], "keep": "order_id"}
    dated = service.json(
        "POST",
        f"/v1/models/{fitted[0]}/predict",
        content=frame[:2].to_csv(index=False),
        params=params,
    )
    assert dated["quantiles"][0][0] < "2024-02-01" < dated["quantiles"][0][1]


@pytest.mark.parametrize("question", ["outliers", "predict", "impute"])
def test_an_apply_job_gives_the_routes_answers(service, fitted, question):
    options = {"keep": ["order_id"]} | {
        "outliers": {"explain": True},
        "predict": {"column": "weight"},
    }.get(question, {})
    job = service.submit(
        fitted[1]["id"], kind="apply", model=fitted[0], question=question, options=options
    )
    result = service.outcome(job)["result"]
    direct = service.http.post(
        f"/v1/models/{fitted[0]}/{question}",
        json=options | {"dataset_id": fitted[1]["id"]},
        headers={"Accept": "text/csv"},
    )
    assert service.http.get(f"/v1/datasets/{result['dataset_id']}/file").text == direct.text


@pytest.mark.parametrize(
    ("route", "fields", "words"),
    [
        ("eval", {"points": [{"day": "soon"}]}, "lacks 'postcode'"),
        (
            "eval",
            {"points": [["a", "soon", "10115", 1, 1, True]]},
            "Row 1, column 'day': 'soon' is not a date",
        ),
        ("eval", {"points": [], "dataset_id": "ds_1"}, "either `points` or `dataset_id`"),
        ("impute", {"points": [[None] * 6], "keep": ["note"]}, "no column 'note' to keep"),
        ("predict", {"points": [], "column": "order_id"}, "is an id"),
        (
            "sample",
            {"count": 1, "given": {"items": {"a": 1}}},
            "'given.items': give one finite number or a label",
        ),
    ],
)
def test_refusals(service, fitted, route, fields, words):
    assert words in service.ask(fitted[0], route, 422, **fields)["detail"]


def test_wrong_types_are_refused_at_submission(service, fitted):
    for types, words in (
        ({"day": "date"}, "'datetime', 'id'"),
        ({"day": "number"}, "not a finite number"),
    ):
        assert (
            words
            in service.json(
                "POST", "/v1/jobs", 422, json={"dataset_id": fitted[1]["id"], "types": types}
            )["detail"]
        )
