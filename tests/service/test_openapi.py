"""The OpenAPI document is true, and clients that are generated from it work."""

import importlib
import io
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest

from tests.harness import ERUPTIONS, ROOT, environment

DOCUMENT = ROOT / "openapi" / "openapi.json"
GENERATORS = ROOT / ".venv" / "generators"
QUICKLY = {"name": "auto", "effort": "fast"}
ORDERS = b"".join((ROOT / "examples" / "orders.csv").read_bytes().splitlines(True)[:121])


def generator(name):
    if not (program := GENERATORS / name).exists() and not os.environ.get("REQUIRE_GENERATORS"):
        pytest.skip(f"{program.name} is not installed. `make test` does that.")
    return program


def run(*words, **options):
    env = environment(PATH=f"{GENERATORS / 'bin'}:{os.environ['PATH']}")  # for their ruff and node
    done = subprocess.run(words, env=env, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, (done.stdout + done.stderr)[-6000:]


@pytest.mark.slow
def test_a_generated_python_client_uploads_fits_and_queries(service, tmp_path, monkeypatch):
    words = ["--path", DOCUMENT, "--meta", "none", "--output-path", tmp_path / "generated"]
    run(generator("bin/openapi-python-client"), "generate", "--fail-on-warning", *words)
    monkeypatch.syspath_prepend(tmp_path)
    generated = importlib.import_module("generated")
    for module in pkgutil.walk_packages(generated.__path__, "generated."):
        importlib.import_module(module.name)
    api, kinds, File = generated.api, generated.models, generated.types.File

    with generated.Client(service.url, raise_on_unexpected_status=True) as client:

        def call(operation, *path, **fields):
            return operation.sync(*path, client=client, **fields)

        form = kinds.UploadDatasetFilesBody(File(io.BytesIO(ORDERS), "orders.csv"))
        table = kinds.UploadDatasetJsonJsonTable(["a", "b"], [[1.5, "x"], [None, "y"]])
        assert call(api.datasets.upload_dataset, body=form).name == "orders.csv"
        assert call(api.datasets.upload_dataset, body=table).rows == 2
        dataset = call(api.datasets.upload_dataset, body=File(io.BytesIO(ORDERS)), missing=["?"])
        method = kinds.Auto(effort=kinds.AutoEffort.FAST)
        request = kinds.FitRequest(dataset.id, types="auto", method=method)
        model = service.outcome(call(api.jobs.submit_job, body=request).id)["model_id"]
        assert call(api.models.get_model, model).types["product"]["type"] == "category"
        assert call(api.models.get_report, model).columns[0].histogram.data

        fields = {"explain": True, "keep": ["order_id"]}
        expected = service.ask(model, "outliers", dataset_id=dataset.id, **fields)
        by_id = kinds.OutlierQuery(dataset_id=dataset.id, **fields)
        assert call(api.queries.outliers, model, body=by_id).to_dict() == expected
        by_file = {"body": File(io.BytesIO(ORDERS)), "fitted": True, **fields}
        assert call(api.queries.outliers, model, **by_file).to_dict() == expected
        for column, kind in (("price", kinds.Predicted), ("service", kinds.Classified)):
            asked = {"body": File(io.BytesIO(ORDERS)), "column": column, "quantiles": [0.2, 0.8]}
            assert isinstance(call(api.queries.predict, model, **asked), kind)
        asked = {"columns": ["price"], "given": '{"service": "express"}'}
        found = call(api.queries.evaluate, model, body=File(io.BytesIO(b"price\n20\n")), **asked)
        assert found.density[0] > 0
        assert len(call(api.queries.sample, model, body=kinds.SampleQuery(3)).points) == 3
        assert call(api.queries.sample, "absent", body=kinds.SampleQuery(3)).status == 404


@pytest.mark.slow
def test_generated_typescript_is_strict(tmp_path):
    run(generator("node_modules/.bin/openapi-typescript"), DOCUMENT, "-o", tmp_path / "api.ts")
    (tmp_path / "node_modules").symlink_to(GENERATORS / "node_modules")
    shutil.copy(Path(__file__).with_name("program.ts"), tmp_path)
    options = ["--strict", "--noEmit", "--target", "es2022", "--moduleResolution", "bundler"]
    options += ["--module", "esnext", "--skipDefaultLibCheck"]
    run(generator("node_modules/.bin/tsc"), *options, "program.ts", cwd=tmp_path)


def test_every_reference_leads_to_a_schema():
    text = DOCUMENT.read_text()
    schemas = {f"#/components/schemas/{name}" for name in json.loads(text)["components"]["schemas"]}
    references = set(re.findall(r'"\$ref": "(.*)"', text))
    assert references
    assert references <= schemas


def test_answers_have_exactly_the_declared_fields(service):
    """With labels, dates and blanks, which requests that are made up at random seldom reach."""
    document = json.loads(DOCUMENT.read_text())
    for schema in document["components"]["schemas"].values():
        schema.setdefault("additionalProperties", False)

    def check(method, route, answer):
        operation = document["paths"]["/v1/models/{model}" + route][method]
        schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
        jsonschema_rs.validate(schema | {"components": document["components"]}, answer)

    columns = ["order_id", "delivered", "region", "items", "weight_kg", "service"]
    model = service.fit(ORDERS, types="auto", method=QUICKLY, columns=columns, by="service")
    for route in ("", "/report"):
        check("get", route, service.json("GET", f"/v1/models/{model}{route}"))
    rows = {"dataset_id": service.upload(ORDERS), "keep": ["order_id", "total"]}
    questions = [
        *((route, rows) for route in ("eval", "transform", "classify", "impute", "outliers")),
        ("outliers", rows | {"explain": True}),
        *((route, rows | {"threshold": 0}) for route in ("check", "repair")),
        ("drift", {"dataset_id": rows["dataset_id"], "by": "ordered", "every": "month"}),
        ("impute", rows | {"draw": True}),
        *(("predict", rows | {"column": name}) for name in columns[1:]),
        ("inverse", {"points": [[0, 0, 0, 0, 0]]}),
        ("score", {"dataset_id": rows["dataset_id"]}),
        ("score", {"against": model, "count": 20}),
        ("eval", rows | {"gradient": True}),
        ("sample", {"count": 50, "log_density": True}),
        ("summary", {"columns": ["order_id", "region", "items"]}),
        ("grid", {"columns": ["items", "weight_kg"], "size": 3}),
        ("grid", {"columns": ["items"], "levels": [0.5]}),
        ("quantile", {"column": "items", "probabilities": [0.9], "shortfall": True}),
        ("cdf", {"column": "delivered", "values": ["2025-02-01"]}),
        ("quantile", {"column": "delivered", "probabilities": [0.5], "given": {"items": [1, 3]}}),
        ("probability", {"box": {"region": ["city"]}}),
    ]
    for route, fields in questions:
        check("post", f"/{route}", service.ask(model, route, **fields))
    posts = {path for path, own in document["paths"].items() if "post" in own}
    assert {path for path in posts if path.startswith("/v1/models/")} == {
        f"/v1/models/{{model}}/{route}" for route, _ in questions
    }


def test_schemathesis_finds_nothing_in_a_typed_model(service, tmp_path):
    """Its columns are those of the document's examples."""
    model = service.fit(ERUPTIONS, types="auto", method=QUICKLY, columns=["duration", "wait"])
    (tmp_path / "schemathesis.toml").write_text(f'[parameters]\n"path.model" = "{model}"\n')
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    options = {
        "checks": f"{checks},response_schema_conformance,response_headers_conformance",
        "include-path-regex": "^/v1/models/.*/(check|repair|outliers|predict|impute|score|report)$",
        "phases": "examples,fuzzing",
        "max-examples": "15",
        "seed": "1",
        "generation-database": "none",
    }
    words = [f"--{name}={value}" for name, value in options.items()]
    schemathesis = [sys.executable, "-m", "schemathesis.cli", "run"]
    run(*schemathesis, f"{service.url}/openapi.json", *words, cwd=tmp_path)
