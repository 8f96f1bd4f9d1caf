"""The OpenAPI document. Routes read their own bodies, and declare them here."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter

from densiflow_service.http.media import CSV, JSON, NPY
from densiflow_service.http.problems import InferenceError
from densiflow_service.queries import schemas
from densiflow_store.records import Problem
from densiflow_store.requests import JOB_REQUEST

BINARY = {"schema": {"type": "string", "format": "binary"}}
TABLE_FILES: dict[str, Any] = {
    CSV: {"schema": {"type": "string"}, "example": "duration,wait\n2.0,55\n4.4,80\n"},
    NPY: BINARY,
    "application/octet-stream": BINARY,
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


def json_of(name: str) -> dict[str, Any]:
    return {JSON: {"schema": {"$ref": _REFERENCE.format(model=name)}}}


def body(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


def _queries(kind: type[schemas.Query]) -> list[type[schemas.Query]]:
    return [found for child in kind.__subclasses__() for found in (child, *_queries(child))]


def document(app: FastAPI) -> dict[str, Any]:
    found = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    components = found["components"]["schemas"]
    kinds: list[Any] = [
        *(q for q in _queries(schemas.Query) if q.__module__ == schemas.__name__),
        Problem,
        InferenceError,
    ]
    adapters: dict[str, TypeAdapter[Any]] = {kind.__name__: TypeAdapter(kind) for kind in kinds}
    for name, adapter in {**adapters, "JobRequest": JOB_REQUEST}.items():
        schema = adapter.json_schema(ref_template=_REFERENCE)
        components.update(schema.pop("$defs", {}))
        components[name] = schema
    components["JobRequest"]["examples"] = _JOB_EXAMPLES
    found["components"]["schemas"] = dict(sorted(components.items()))
    found["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    found["security"] = [{}, {"key": []}]  # a key is needed only where one is configured
    return found
