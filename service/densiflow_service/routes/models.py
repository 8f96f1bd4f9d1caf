"""Stored models."""

from pathlib import Path
from typing import Any

import orjson
from fastapi import Request, Response

import densiflow
from densiflow.hosting import Report
from densiflow_service.context import Cursor, Limit, ModelName, Page, Parts
from densiflow_service.http.access import Role, open_to
from densiflow_service.http.bodies import receive_file
from densiflow_service.http.idempotency import Key, id_for_file
from densiflow_service.http.openapi import FILE, FORM, body
from densiflow_service.queries.reports import report_of
from densiflow_service.routes.routers import resource
from densiflow_store.errors import NotFoundError
from densiflow_store.models import require_alias_name
from densiflow_store.records import AliasName, ModelInfo

router = resource("models", "Models")


@router.get("")
@open_to(Role.QUERY)
def list_models(parts: Parts, limit: Limit = 50, cursor: Cursor = None) -> Page[ModelInfo]:
    return Page[ModelInfo].of(parts.store.models.catalog.page(limit, cursor))


@router.post("", status_code=201, openapi_extra=body(FILE | FORM))
async def import_model(
    request: Request,
    response: Response,
    parts: Parts,
    alias: AliasName | None = None,
    idempotency_key: Key = None,
) -> ModelInfo:
    """A model file, as the body or the form field `file`. It is validated in full."""
    models = parts.store.models
    require_alias_name(alias or "")

    def take_in(path: Path) -> ModelInfo:
        model = densiflow.load(path)
        parts.settings.require("max_columns", len(model.columns), "The model's number of columns")
        model_id = id_for_file(parts.store, "mdl", idempotency_key, path, alias=alias)
        try:
            info = models.catalog.get(model_id)
        except NotFoundError:
            info = models.stage(model_id, model, None, None)
        models.publish(info, alias)
        return info

    with parts.store.scratch.file() as path:
        await receive_file(request, parts.settings, "max_model_bytes", path)
        info = await parts.ingest(take_in, path)
    if alias:
        parts.cache.forget(alias)
    response.headers["Location"] = f"/v1/models/{info.id}"
    return info


@router.get("/{model}")
@open_to(Role.QUERY)
async def get_model(model: ModelName, parts: Parts) -> ModelInfo:
    """Unlike a list, this includes details that have an entry for each row."""
    loaded = await parts.cache.get(model)
    return loaded.info.model_copy(update={"details": loaded.model.details})


@router.delete("/{model}", status_code=204)
def delete_model(model: ModelName, parts: Parts) -> None:
    """Deletes the model, and every alias of it."""
    parts.store.models.delete(model_id := parts.store.models.resolve(model))
    parts.cache.forget(model_id)


@router.get("/{model}/report")
@open_to(Role.QUERY)
async def get_report(model: ModelName, request: Request, parts: Parts) -> Report:
    """Whether the model deserves trust."""
    return Report.model_validate(await report_of(await parts.cache.get(model), request, parts))


@router.get("/{model}/maps", response_model=dict[str, Any])
async def get_maps(model: ModelName, request: Request, parts: Parts) -> Response:
    """The fitted map sequences, with their weights if there are several."""
    loaded = await parts.cache.get(model)
    maps = await parts.lanes.run(
        request, loaded.info.file_bytes, lambda _turn: orjson.dumps(loaded.model.maps())
    )
    return Response(maps, media_type="application/json")


@router.get("/{model}/file", response_class=Response, responses={200: {"content": FILE}})
def export_model(model: ModelName, parts: Parts) -> Response:
    """The model file, which `densiflow.load` opens."""
    models = parts.store.models
    info = models.catalog.get(models.resolve(model))
    headers = {"Content-Disposition": f'attachment; filename="{info.id}.safetensors"'}
    return Response(models.file(info), headers=headers, media_type="application/octet-stream")
