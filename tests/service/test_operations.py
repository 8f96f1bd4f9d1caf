"""Keys, origins, limits, metrics, logs, and the OpenAPI document."""

import gzip
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from densiflow_client import Client
from tests.harness import ERUPTIONS, ROOT, Service, npy, until

FULL, QUERY = "full-secret-key", "query-secret-key"


@pytest.fixture(scope="module")
def strict(tmp_path_factory, service, eruptions):
    """Keys, small limits and no workers, with one model."""
    limits = {
        "upload_bytes": 50_000,
        "columns": 5,
        "points": 10,
        "samples": 10,
        "queued_jobs": 2,
        "query_bytes": 2000,
    }
    settings = {f"max_{name}": value for name, value in limits.items()}
    settings |= {
        "api_keys": f"{FULL},spare",
        "query_keys": QUERY,
        "cors_origins": "https://app.example",
    }
    with Service(
        tmp_path_factory.mktemp("strict"), workers=0, job_retention_seconds=1, **settings
    ) as running:
        running.json(
            "POST",
            "/v1/models?alias=m",
            201,
            content=service.http.get(f"/v1/models/{eruptions}/file").content,
        )
        yield running


OPERATIONS = [
    (method.upper(), path)
    for path, methods in json.loads((ROOT / "openapi/openapi.json").read_text())["paths"].items()
    for method in methods
]
QUESTIONS = [
    path.removeprefix("/v1/models/{model}/")
    for method, path in OPERATIONS
    if method == "POST" and path.startswith("/v1/models/")
]
# As docs/deployment.md promises. Whatever is not listed needs a full key.
NEED_NO_KEY = ["/health/live", "/health/ready", "/v2/health/live", "/v2/health/ready"]
OPEN_TO_QUERY_KEYS = {
    *(("POST", f"/v1/models/{{model}}/{question}") for question in QUESTIONS),
    *(("GET", f"/v1/models{rest}") for rest in ("", "/{model}", "/{model}/report")),
    ("GET", "/v1/models/{model}/drift"),
    *(("GET", f"/v1/aliases{rest}") for rest in ("", "/{name}")),
    *(("GET", f"/v2{rest}") for rest in ("", "/models/{model}", "/models/{model}/ready")),
    ("POST", "/v2/models/{model}/infer"),
    ("GET", "/metrics"),
}


def call(strict, key, method, path, **options):
    request = strict.http.build_request(method, path, **options)
    del request.headers["Authorization"]
    request.headers.update({"Authorization": f"Bearer {key}"} if key else {})
    return strict.http.send(request)


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_every_route_against_every_kind_of_key(strict, method, path):
    def refusal(key):
        status = call(strict, key, method, re.sub(r"{\w+}", "absent", path), json={}).status_code
        return status if status in (401, 403) else None

    is_public = path in NEED_NO_KEY
    assert refusal(None) == refusal("wrong") == (None if is_public else 401)
    assert refusal(QUERY) == (None if is_public or (method, path) in OPEN_TO_QUERY_KEYS else 403)
    assert refusal(FULL) is refusal("spare") is None


@pytest.mark.parametrize("path", ["/", "/dashboard/app.js", "/docs", "/openapi.json"])
def test_pages_need_no_key(strict, path):
    assert call(strict, None, "GET", path).status_code == 200


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_query_key_cannot_name_a_dataset(strict, question):
    table = b"duration,wait,owner\n2.5,55.5,private-name\n4.5,,private-name\n"
    named, path = {"dataset_id": strict.upload(table)}, f"/v1/models/m/{question}"
    other_fields = ({}, {"keep": ["owner"]}, {"explain": True}, {"column": "wait"})
    requests = [
        *({"json": named | fields} for fields in other_fields),
        {"json": {"dataset_id": "ds_absent"}},  # or it could learn which exist
        {"json": {"points": [[1, 2]]}, "params": named},
        {"content": b"duration,wait\n2.5,55.5\n", "params": named},
        {"content": gzip.compress(json.dumps(named).encode())},
        {"content": json.dumps(named).replace("_id", "\\u005fid", 1)},
    ]
    for request in requests:
        assert call(strict, QUERY, "POST", path, **request).status_code == 403, request


def test_a_query_key_answers_about_its_own_rows_and_is_not_logged(strict):
    fields = {"points": [[2.5, None]], "dataset_id": None, "keep": ["duration"]}
    reply = call(strict, QUERY, "POST", "/v1/models/m/impute", json=fields)
    assert reply.json()["kept"] == {"duration": [2.5]}
    fields = {"dataset_id": strict.upload(b"duration,wait\n2.5,\n"), "keep": ["duration"]}
    assert strict.ask("m", "impute", **fields)["kept"] == {"duration": [2.5]}
    assert "secret-key" not in strict.log.read_text()


def test_without_keys_other_sites_are_kept_out(service):
    def status(**headers):
        return service.http.get("/v1/models", headers=headers).status_code

    assert [status(), status(Origin=service.url), status(Host="localhost:1")] == [200] * 3
    assert [
        status(Origin="https://other.example"),
        status(Origin="null"),
        status(Host="other.example"),
    ] == [403] * 3


def test_cors_origins_are_a_setting(strict):
    def allowed(origin):
        headers = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        return strict.http.options("/v1/jobs", headers=headers).headers.get(
            "access-control-allow-origin"
        )

    assert (allowed("https://app.example"), allowed("https://other.example")) == (
        "https://app.example",
        None,
    )


@pytest.mark.parametrize(
    ("path", "body", "setting"),
    [
        ("datasets", b"1\n" * 30_000, "UPLOAD_BYTES"),
        ("datasets", gzip.compress(b"1\n" * 5_000_000), "UPLOAD_BYTES"),
        ("datasets", npy(np.zeros((9, 6))), "COLUMNS"),
        ("datasets", b"1,2,3,4,5,6\n" * 3, "COLUMNS"),
        ("jobs", b'{"a":' * 20 + b"1" + b"}" * 20, "JSON_DEPTH"),
        ("models/m/eval", json.dumps({"points": [[1, 2]] * 11}), "POINTS"),
        ("models/m/eval", npy(np.zeros((11, 2))), "POINTS"),
        ("models/m/eval", gzip.compress(b" " * 100_000), "QUERY_BYTES"),
        ("models/m/sample", b'{"count": 11}', "SAMPLES"),
        ("models/m/grid", b'{"size": 1000000000}', "GRID_CELLS"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_limits_name_their_setting(strict, path, body, setting):
    assert (
        f"DENSIFLOW_MAX_{setting}"
        in strict.json("POST", f"/v1/{path}", 413, content=body)["detail"]
    )


def test_the_limit_on_points_holds_for_a_dataset(strict):
    dataset = strict.upload(ERUPTIONS)
    for question in ("eval", "score"):
        refusal = strict.ask("m", question, 413, dataset_id=dataset)
        assert "DENSIFLOW_MAX_POINTS" in refusal["detail"]


def test_a_body_of_unknown_length_is_cut_off(strict):
    assert strict.http.post("/v1/datasets", content=iter([b"1\n" * 30_000])).status_code == 413


def test_the_queues_limit_and_retention(strict):
    fields = {"dataset_id": strict.upload(ERUPTIONS)}
    strict.json(
        "POST", "/v1/jobs", 413, json=fields | {"method": {"name": "flow", "steps": 100_001}}
    )
    kept, canceled = (strict.submit(**fields) for _ in range(2))
    refused = strict.http.post("/v1/jobs", json=fields)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "10")
    strict.json("POST", f"/v1/jobs/{canceled}/cancel")
    until(lambda: strict.http.get(f"/v1/jobs/{canceled}").status_code == 404)
    assert [job["id"] for job in strict.everything("jobs")] == [kept]


@pytest.mark.parametrize("path", ["/health/live", "/health/ready", "/v2/health/ready"])
def test_health_answers_head(service, path):
    response = service.http.head(path)
    assert (response.status_code, response.content) == (200, b"")
    assert service.http.get(path).json()  # on the same connection, so no body was left in it


def test_a_second_prefer_header_and_the_end_of_an_event_stream(service):
    job_id = service.submit(service.upload(ERUPTIONS), method="kde")
    headers = [("Prefer", "respond-async"), ("Prefer", "wait=60"), ("Prefer", "handling=strict")]
    assert service.json("GET", f"/v1/jobs/{job_id}", headers=headers)["status"] == "succeeded"
    events = f"/v1/jobs/{job_id}/events"
    fields = dict(line.split(": ", 1) for line in service.http.get(events).text.split("\n") if line)
    assert json.loads(fields["data"])["status"] == "succeeded"
    assert service.http.get(events, headers={"Last-Event-ID": fields["id"]}).status_code == 204


def test_a_key_stands_for_one_upload(strict):
    def upload(content, status):
        headers = {"Idempotency-Key": "upload/1"}
        return strict.json("POST", "/v1/datasets", status, content=content, headers=headers)

    assert upload(b"a\n1\n", 201) == upload(b"a\n1\n", 201)
    assert upload(b"a\n2\n", 422)["type"].endswith("idempotency-key-reused")


def test_a_client_with_a_short_timeout_still_waits(strict):
    with Client(strict.url, FULL, timeout=1, retries=0) as client:
        job = client.submit(client.dataset(strict.upload(ERUPTIONS)))
        with pytest.raises(TimeoutError, match="still queued"):
            client.wait(job, timeout=1.3)
        client.cancel(job.id)
    until(lambda: not strict.everything("jobs", status="canceled"))


def test_metrics(service, eruptions):
    service.ask(eruptions, "eval", points=[[2, 55]])
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    found = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert found["densiflow_request_seconds_count", "POST", "/v1/models/{model}/eval", "200"] >= 1
    assert (
        found["densiflow_jobs_total", "succeeded"]
        == found["densiflow_job_seconds_count", "succeeded"]
        >= 1
    )
    assert (found["densiflow_queue_depth",], found["densiflow_workers",]) == (0, 1)
    assert found["densiflow_model_cache_bytes",] > 0


def test_logs_are_json_with_ids(service, eruptions):
    response = service.http.get("/v1/models/a%0Ab", headers={"X-Request-ID": "trace-7"})
    until(lambda: "trace-7" in service.log.read_text())
    lines = [json.loads(line) for line in service.log.read_text().splitlines()[1:]]
    assert response.headers["x-request-id"] == "trace-7"
    assert [line["path"] for line in lines if line.get("request_id") == "trace-7"] == [
        "/v1/models/a\nb"
    ]
    job_id = service.json("GET", f"/v1/models/{eruptions}")["job_id"]
    assert {"request", "job succeeded"} <= {
        line["message"] for line in lines if line.get("job_id") == job_id
    }


def test_the_committed_document_is_current(service):
    committed = json.loads((ROOT / "openapi" / "openapi.json").read_text())
    assert service.json("GET", "/openapi.json") == committed, "run `make openapi`"
    assert "://" not in service.http.get("/docs").text.replace("http://www.w3.org", "")


@pytest.mark.slow
def test_schemathesis_finds_nothing(tmp_path):
    with Service(tmp_path, workers=0, max_grid_cells=10_000, max_samples=10_000) as target:
        import_ = {
            "params": {"alias": "eruptions"},
            "content": min(ROOT.glob("tests/data/format-1/store/model-files/*")).read_bytes(),
        }
        model, dataset = target.json("POST", "/v1/models", 201, **import_), target.upload(ERUPTIONS)
        parameters = {"model": "eruptions", "dataset_id": dataset, "job_id": target.submit(dataset)}
        target.json("POST", f"/v1/jobs/{parameters['job_id']}/cancel")  # so that no wait is long
        (tmp_path / "schemathesis.toml").write_text(
            f'[parameters]\n"body.dataset_id" = "{dataset}"\n"body.model" = "eruptions"\n'
            + "".join(f'"path.{k}" = "{v}"\n' for k, v in parameters.items())
        )
        checks = "not_a_server_error,status_code_conformance,content_type_conformance"
        checks += ",response_schema_conformance"
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "run",
            f"{target.url}/openapi.json",
            "--seed",
            "1",
        ]
        command += [
            "--checks",
            checks,
            "--phases",
            "examples,fuzzing",
            "--max-examples",
            "20",
            "--generation-database",
            "none",
        ]
        for selection in (["--exclude-method", "DELETE"], ["--include-method", "DELETE"]):
            run = subprocess.run(
                [*command, *selection], cwd=tmp_path, capture_output=True, text=True, check=False
            )
            assert run.returncode == 0, run.stdout[-6000:]
        assert (
            target.http.get(f"/v1/models/{model['id']}").status_code == 404
        )  # the real ids were used
