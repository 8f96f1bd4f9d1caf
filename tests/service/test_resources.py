"""Datasets, jobs, models and aliases over HTTP."""

import json

import numpy as np
import pytest

import densiflow
from tests.harness import ERUPTIONS, until
from tests.laws import banana

ENDLESS = {"name": "flow", "steps": 100_000}


@pytest.fixture(scope="module")
def dataset(service):
    return service.upload(ERUPTIONS)


def problem(response, status, code):
    assert (response.status_code, response.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert (response.json()["status"], response.json()["type"]) == (
        status,
        f"urn:densiflow:problem:{code}",
    )
    return response.json()["detail"]


def test_a_datasets_life(service):
    created = service.http.post(
        "/v1/datasets", files={"file": ("geysér.csv", b"a,b\n1,x\n3,y\n,z\n")}, data={"n": "1"}
    )
    dataset, path = created.json(), created.headers["location"]
    assert (created.status_code, dataset["name"], dataset["rows"]) == (201, "geysér.csv", 3)
    assert dataset["columns"][0] == {
        "name": "a",
        "type": "number",
        "missing": 1,
        "min": 1,
        "max": 3,
        "mean": 2,
        "inferred": "category",
        "personal": None,
    }
    assert service.json("GET", path) == dataset == service.json("GET", "/v1/datasets")["items"][0]
    assert service.json("GET", f"{path}/rows")["rows"] == [[1, "x"], [3, "y"], [None, "z"]]
    assert service.json("GET", f"{path}/ecdf", params={"column": "a", "values": [0, 2]})[
        "probability"
    ] == [0, 0.5]
    assert service.http.delete(path).status_code == 204
    problem(service.http.get(path), 404, "not-found")


def test_lists_are_paged_newest_first(service):
    made = [service.upload(b"x\n1\n") for _ in range(5)][::-1]
    first = service.json("GET", "/v1/datasets?limit=2")
    second = service.json(
        "GET", "/v1/datasets", params={"limit": 3, "cursor": first["next_cursor"]}
    )
    assert [item["id"] for item in first["items"] + second["items"]] == made


def test_a_fit_gives_the_librarys_model(service, dataset):
    fields = {"dataset_id": dataset, "seed": 4, "bounds": {"wait": [0, None]}, "alias": "same"}
    response = service.http.post("/v1/jobs", json=fields, headers={"Prefer": "wait=60"})
    job, rows = response.json(), np.loadtxt(ERUPTIONS, delimiter=",", skiprows=1, usecols=(0, 1))
    assert (response.status_code, response.headers["location"]) == (202, f"/v1/jobs/{job['id']}")
    assert (job["status"], job["attempts"], job["progress"]["fraction"]) == ("succeeded", 1, 1)
    assert job["created_at"] < job["started_at"] < job["finished_at"]
    local, info = (
        densiflow.fit(rows, seed=4, bounds={"x1": [0, None]}),
        service.json("GET", "/v1/models/same"),
    )
    assert (info["id"], info["columns"], info["bounds"]) == (
        job["model_id"],
        ["duration", "wait"],
        {"wait": [0, None]},
    )
    assert info["score"]["held_out_log_likelihood"] == local.held_out.log_likelihood
    assert (
        service.ask("same", "eval", points=rows.tolist())["log_density"]
        == local.log_density(rows).tolist()
    )
    assert job["id"] in [j["id"] for j in service.everything("jobs", status="succeeded")]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"colums": ["wait"]}, "'colums': there is no such field"),
        ({"columns": ["depth"]}, "no column 'depth'"),
        ({"columns": ["kind"]}, "'kind' is not numeric"),
        ({"bounds": {"wait": [60, None]}}, "rows outside its bounds"),
        ({"bounds": {"wait": [9, 1]}}, "low < high"),
        ({"method": "magic"}, "'auto', 'flow'"),
        ({"method": {"name": "kde", "steps": 3}}, "steps': there is no such field"),
        ({"bandwidth": 0.3}, "A method's options go in"),
        ({"bounds": {"wait": [0]}}, "null for an open side"),
        ({"kind": "train"}, "fit, compare or cluster"),
        ({"alias": "../x"}, "'alias': use up to 100 letters"),
        ({"seed": float("nan")}, "'seed'"),
    ],
)
def test_what_is_known_at_submission_is_refused_there(service, dataset, fields, words):
    response = service.http.post("/v1/jobs", content=json.dumps({"dataset_id": dataset, **fields}))
    assert words in response.json()["detail"]
    assert response.status_code == 422


def test_a_job_that_fails_says_why(service):
    rows = np.random.default_rng(0).normal(size=(700_000, 3))  # too many to check at submission
    rows[:, 2] = 3 * rows[:, 0]
    job = service.outcome(service.submit(service.upload(rows), columns=["x0", "x1", "x2"]))
    assert (job["status"], job["model_id"]) == ("failed", None)
    assert "Leave out 'x2'" in job["error"]["detail"]


def test_progress_events_and_cancel(service):
    dataset = service.upload(banana(40_000, 0)[0])
    running, waiting = service.submit(dataset, method=ENDLESS), service.submit(dataset)
    with service.http.stream("GET", f"/v1/jobs/{running}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        events = (json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: "))
        assert (
            next(event for event in events if event["progress"]["fraction"] > 0)["status"]
            == "running"
        )
        assert [job["id"] for job in service.everything("jobs", status="queued")] == [waiting]
        for job_id in (waiting, running, running):
            assert service.json("POST", f"/v1/jobs/{job_id}/cancel")["status"] == "canceled"
        assert list(events)[-1]["status"] == "canceled"
    until(lambda: not service.fits(), 10)
    assert service.job(waiting)["attempts"] == 0


def test_an_idempotency_key(service, dataset):
    def send(**fields):
        headers = {"Idempotency-Key": "once/1", "Prefer": "wait=30"}
        return service.http.post(
            "/v1/jobs", json={"dataset_id": dataset, "method": "kde", **fields}, headers=headers
        )

    first = send().json()
    assert send().json() == first
    problem(send(seed=1), 422, "idempotency-key-reused")
    assert "already succeeded" in problem(
        service.http.post(f"/v1/jobs/{first['id']}/cancel"), 409, "conflict"
    )


def test_compare_and_cluster_jobs(service, dataset):
    job = service.outcome(
        service.submit(dataset, kind="compare", methods=["histogram", {"name": "mixture"}])
    )
    assert [entry["method"] for entry in job["result"]["ranking"]] == ["mixture", "histogram"]
    assert service.json("GET", f"/v1/models/{job['model_id']}")["method"] == "mixture"
    job = service.outcome(service.submit(dataset, kind="cluster"))
    assert service.ask(job["model_id"], "classify", points=[[2, 55], [4.4, 80]])["labels"] == [
        "0",
        "1",
    ]


def test_export_import_aliases_and_delete(service, eruptions):
    file, points = service.http.get(f"/v1/models/{eruptions}/file").content, [[2.0, 55.0]]
    copy = service.json("POST", "/v1/models?alias=copy", 201, content=file)["id"]
    expected = densiflow.load(file).log_density(points).tolist()
    assert service.ask("copy", "eval", points=points)["log_density"] == expected
    assert service.json("GET", "/v1/models/copy/maps")["inner"]["members"][0]["chain"]["maps"]
    for target in (eruptions, copy):
        assert (
            service.json("PUT", "/v1/aliases/Copy", json={"model_id": target})["model_id"] == target
        )
        assert service.json("GET", "/v1/models/Copy")["id"] == target
    assert [alias["name"] for alias in service.everything("aliases")][:2] == ["Copy", "copy"]
    assert service.http.delete("/v1/aliases/copy").status_code == 204
    assert service.http.delete("/v1/models/Copy").status_code == 204
    for path in ("aliases/copy", "aliases/Copy", f"models/{copy}"):
        problem(service.http.get(f"/v1/{path}"), 404, "not-found")
    problem(service.http.post("/v1/models", content=file[:-9]), 422, "invalid-model-file")


def test_every_error_is_a_problem(service):
    problem(service.http.get("/v1/nothing"), 404, "not-found")
    problem(service.http.get("/v1/jobs/..%5C..%00"), 404, "not-found")
    problem(service.http.get("/v1/jobs?limit=0"), 422, "invalid-request")
    problem(service.http.post("/v1/jobs", content=b"{"), 400, "malformed-body")
    problem(service.http.post("/v1/datasets", files={"table": b"1"}), 422, "invalid-request")
    assert "GET, POST" in problem(service.http.put("/v1/jobs"), 405, "method-not-allowed")
