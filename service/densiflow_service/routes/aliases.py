"""Stable names for models. Every API process sees a change within a second."""

from fastapi import Request
from pydantic import TypeAdapter
from starlette.concurrency import run_in_threadpool

from densiflow_service.context import Cursor, Limit, Page, Parts
from densiflow_service.http.access import Role, open_to
from densiflow_service.http.bodies import small_json
from densiflow_service.http.openapi import body, json_of
from densiflow_service.queries.schemas import AliasTarget
from densiflow_service.routes.routers import resource
from densiflow_store.catalog import page
from densiflow_store.records import Alias, AliasName

router = resource("aliases", "Aliases")

_TARGET = TypeAdapter(AliasTarget)


@router.get("")
@open_to(Role.QUERY)
def list_aliases(parts: Parts, limit: Limit = 50, cursor: Cursor = None) -> Page[Alias]:
    by_cursor = {f"{a.updated_at:%Y%m%d%H%M%S%f}.{a.name}": a for a in parts.store.models.aliases()}
    keys = sorted((key for key in by_cursor if not cursor or key < cursor), reverse=True)
    return Page[Alias].of(page(keys, by_cursor.get, limit))


@router.put("/{name}", openapi_extra=body(json_of("AliasTarget")))
async def set_alias(name: AliasName, request: Request, parts: Parts) -> Alias:
    target, models = await small_json(request, parts.settings, _TARGET), parts.store.models
    alias = await run_in_threadpool(lambda: models.point(name, models.resolve(target.model_id)))
    parts.cache.forget(name)
    return alias


@router.get("/{name}")
@open_to(Role.QUERY)
def get_alias(name: str, parts: Parts) -> Alias:
    return parts.store.models.alias(name)


@router.delete("/{name}", status_code=204)
def delete_alias(name: str, parts: Parts) -> None:
    """The model stays."""
    parts.store.models.delete_alias(name)
    parts.cache.forget(name)
