"""The OpenAPI document. Routes read their own bodies, and declare them here."""

import json
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, TypeAdapter

from densiflow.hosting import ReadOptions
from densiflow_service.http.media import CSV, JSON, NPY
from densiflow_service.http.problems import InferenceError
from densiflow_service.queries import schemas
from densiflow_service.routes.map_nodes import Maps
from densiflow_service.routes.tagging import Edit
from densiflow_store.records import Problem
from densiflow_store.requests import JOB_REQUEST

BINARY = {"schema": {"type": "string", "format": "binary"}}
# Generators of clients know no other type of file. The service goes by the bytes, whatever is said.
FILE = {"application/octet-stream": BINARY}
ANSWER_FORMS = {
    "content": {NPY: BINARY, CSV: {"schema": {"type": "string"}}},
    "headers": {
        f"Densiflow-{name}": {
            "description": f"With CSV or .npy: {what}.",
            "schema": {"type": "string"},
        }
        for name, what in {
            "Warnings": "the first warnings, as JSON",
            "Method": "how the answer was computed",
            "Seed": "the seed of the draws",
        }.items()
    },
}
FORM = {
    "multipart/form-data": {
        "schema": {"type": "object", "properties": {"file": BINARY["schema"]}, "required": ["file"]}
    }
}
_REFERENCE = "#/components/schemas/{model}"
_JOB_EXAMPLES = [
    {
        "dataset_id": "ds_06635a1f0c2b7e5d41c0a9f3",
        "alias": "eruptions",
        "bounds": {"wait": [0, None]},
    },
    {"kind": "compare", "dataset_id": "ds_06635a1f0c2b7e5d41c0a9f3", "methods": ["auto", "kde"]},
    {"kind": "cluster", "dataset_id": "ds_06635a1f0c2b7e5d41c0a9f3", "clusters": 2},
    {"kind": "apply", "model": "eruptions", "question": "sample", "options": {"count": 100}},
    {
        "kind": "apply",
        "model": "eruptions",
        "dataset_id": "ds_06635a1f0c2b7e5d41c0a9f3",
        "question": "outliers",
        "options": {"keep": ["wait"]},
    },
]
_JSON_TEXT = {"type": "string", "contentMediaType": JSON}


def json_of(name: str) -> dict[str, Any]:
    return {JSON: {"schema": {"$ref": _REFERENCE.format(model=name)}}}


def body(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


def url_parameters(query: type[BaseModel]) -> list[dict[str, Any]]:
    """A query's other fields and the reading options, for when its body is a file.

    None has a default, which a generated client would send beside a JSON body too.
    """
    fields = query.model_json_schema()["properties"] | ReadOptions.model_json_schema()["properties"]
    parameters = []
    for name, field in fields.items():
        if name in ("points", "dataset_id"):
            continue
        _put_default_in_words(field)
        schema = field["anyOf"][0] if "anyOf" in field else field  # the other is null
        said = f"With a file as the body. {field['description']}"
        if schema.get("type") == "object":
            schema, said = _JSON_TEXT, f"{said} As JSON."
        elif "$ref" in schema.get("items", ()):
            schema, said = schema | {"items": _JSON_TEXT}, f"{said} Each as JSON."
        schema = {
            key: value for key, value in schema.items() if key not in ("title", "description")
        }
        parameters.append({"name": name, "in": "query", "description": said, "schema": schema})
    return parameters


def _put_default_in_words(field: dict[str, Any]) -> None:
    """Generated TypeScript would demand every field that has a `default`."""
    if (default := field.pop("default", None)) not in (None, [], {}):
        said = f"{field.get('description', '')} By default `{json.dumps(default)}`."
        field["description"] = said.strip()


def _request_schemas() -> dict[str, Any]:
    queries: list[type[BaseModel]] = [*schemas.request_bodies(), Edit]
    adapters: dict[str, TypeAdapter[Any]] = {kind.__name__: TypeAdapter(kind) for kind in queries}
    by_name = _schemas_of({**adapters, "JobRequest": JOB_REQUEST})
    for schema in by_name.values():
        for name, field in schema.get("properties", {}).items():
            if name == "name" and "const" in field:  # which method it is
                schema["required"] = [name, *schema.get("required", [])]
            else:
                _put_default_in_words(field)
    by_name["JobRequest"]["examples"] = _JOB_EXAMPLES
    return by_name


def _schemas_of(adapters: dict[str, TypeAdapter[Any]]) -> dict[str, Any]:
    by_name: dict[str, Any] = {}
    for name, adapter in adapters.items():
        schema = adapter.json_schema(ref_template=_REFERENCE)
        by_name |= {**schema.pop("$defs", {}), name: schema}
    return by_name


def _name_the_model_in_answers(paths: dict[str, Any]) -> None:
    header = {"description": "The id of the model that answered.", "schema": {"type": "string"}}
    for path, operations in paths.items():
        if path.startswith("/v1/models/{model}") or path.endswith("/infer"):
            for answer in filter(
                None, (own["responses"].get("200") for own in operations.values())
            ):
                answer["headers"] = {**answer.get("headers", {}), "Densiflow-Model": header}


def document(app: FastAPI) -> dict[str, Any]:
    described = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    answers, requests = described["components"]["schemas"], _request_schemas()
    assert not answers.keys() & requests.keys(), "a request and an answer have the same name"
    others = _schemas_of({k.__name__: TypeAdapter(k) for k in (Problem, InferenceError, Maps)})
    _name_the_model_in_answers(described["paths"])
    described["components"]["schemas"] = dict(sorted((answers | others | requests).items()))
    described["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    described["security"] = [{}, {"key": []}]  # a key is needed only where one is configured
    return described
