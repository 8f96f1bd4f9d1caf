"""Stored models."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import orjson
from fastapi import Query, Request, Response
from starlette.concurrency import run_in_threadpool

import densiflow
from densiflow.hosting import Report
from densiflow_service.context import ModelName, Page, Parts
from densiflow_service.http.access import Role, open_to
from densiflow_service.http.bodies import receive_file
from densiflow_service.http.idempotency import Key, id_for_file
from densiflow_service.http.openapi import FILE, FORM, body, json_of
from densiflow_service.queries.reports import report_of
from densiflow_service.routes.listing import ListingOfDataset, search_for
from densiflow_service.routes.routers import resource
from densiflow_service.routes.tagging import TagTexts, edit_from, tags_from
from densiflow_store.errors import NotFoundError, UnavailableError
from densiflow_store.records import AliasName, ModelInfo

router = resource("models", "Models")


@router.get("")
@open_to(Role.QUERY)
def list_models(
    listing: Annotated[ListingOfDataset, Query()],
    request: Request,
    response: Response,
    parts: Parts,
) -> Page[ModelInfo]:
    return Page[ModelInfo].of(search_for(listing, request, response, parts).models())


@router.post("", status_code=201, openapi_extra=body(FILE | FORM))
async def import_model(
    request: Request,
    response: Response,
    parts: Parts,
    alias: AliasName | None = None,
    tag: Annotated[TagTexts | None, Query(description="`name:value`. Repeatable.")] = None,
    idempotency_key: Key = None,
) -> ModelInfo:
    """A model file, as the body or the form field `file`. It is validated in full."""
    models, tags = parts.store.models, tags_from(tag or ())
    asked: dict[str, object] = {"alias": alias} | ({"tags": tags} if tags else {})

    def take_in(path: Path) -> ModelInfo:
        model = densiflow.load(path)
        parts.settings.require("max_columns", len(model.columns), "The model's number of columns")
        model_id = id_for_file(parts.store, "mdl", idempotency_key, path, **asked)
        try:
            info = models.catalog.get(model_id)
        except NotFoundError:
            models.aliases.require_movable(alias)
            info = models.stage(model_id, model, None, None, tags=tags)
        models.publish(info, alias)
        notices = [*models.publishing_notices(model_id, alias), *info.warnings]
        return models.catalog.get(model_id).model_copy(update={"warnings": notices})

    with parts.store.scratch.file() as path:
        await receive_file(request, parts.settings, "max_model_bytes", path)
        info = await parts.ingest(take_in, path)
    if alias:
        parts.cache.forget(alias)
    response.headers["Location"] = f"/v1/models/{info.id}"
    return info


@router.get("/{model}")
@open_to(Role.QUERY)
async def get_model(model: ModelName, request: Request, parts: Parts) -> ModelInfo:
    """Unlike a list, this includes details that have an entry for each row."""
    loaded = await parts.model(model, request)
    info = loaded.info
    with suppress(UnavailableError):  # its tags may have changed since it was loaded
        info = await run_in_threadpool(parts.store.models.catalog.get, info.id)
    # An older record's rules have no expressions, so they too are taken from the model.
    return info.model_copy(update={"details": loaded.model.details, "rules": loaded.model.rules})


@router.patch("/{model}", openapi_extra=body(json_of("Edit")))
async def edit_model(model: ModelName, request: Request, parts: Parts) -> ModelInfo:
    """Its tags and its expiry. The model itself never changes."""
    edit, models = await edit_from(request, parts), parts.store.models
    request.scope["model_id"] = model_id = await run_in_threadpool(models.resolve, model)
    return await run_in_threadpool(models.catalog.edit, model_id, edit.fields_for)


@router.delete("/{model}", status_code=204)
def delete_model(model: ModelName, parts: Parts) -> None:
    """Deletes the model, and every alias of it. If one is protected, that is a 409."""
    parts.store.models.delete(model_id := parts.store.models.resolve(model))
    parts.cache.forget(model_id)


@router.get("/{model}/report")
@open_to(Role.QUERY)
async def get_report(model: ModelName, request: Request, parts: Parts) -> Report:
    """Whether the model deserves trust."""
    return Report.model_validate(await report_of(await parts.model(model, request), request, parts))


@router.get("/{model}/maps", responses={200: {"content": json_of("Maps")}})
async def get_maps(model: ModelName, request: Request, parts: Parts) -> Response:
    """The fitted map sequences, with their weights if there are several."""
    loaded = await parts.model(model, request)
    maps = await parts.lanes.run(
        request, loaded.info.file_bytes, lambda _turn: orjson.dumps(loaded.model.maps())
    )
    return Response(maps, media_type="application/json")


@router.get("/{model}/file", response_class=Response, responses={200: {"content": FILE}})
def export_model(model: ModelName, parts: Parts) -> Response:
    """The model file, which `densiflow.load` opens."""
    models = parts.store.models
    info = models.catalog.get(models.resolve(model))
    headers = {
        "Content-Disposition": f'attachment; filename="{info.id}.safetensors"',
        "Densiflow-Model": info.id,
    }
    return Response(models.file(info), headers=headers, media_type="application/octet-stream")
