"""Stable names for models. Every API process sees a change within a second."""

from typing import Annotated, Any

from fastapi import Header, Query, Request, Response
from pydantic import TypeAdapter
from starlette.concurrency import run_in_threadpool

from densiflow_service.context import Context, Page, Parts
from densiflow_service.http.access import Role, open_to
from densiflow_service.http.bodies import small_json
from densiflow_service.http.idempotency import Key
from densiflow_service.http.openapi import body, json_of
from densiflow_service.http.problems import STALE
from densiflow_service.queries.schemas import AliasTarget
from densiflow_service.routes.listing import ListingOfModel, search_for
from densiflow_service.routes.routers import resource
from densiflow_store.idempotency import digest_of
from densiflow_store.records import Alias, AliasName, AliasWithHistory, Move

router = resource("aliases", "Aliases")

_TARGET = TypeAdapter(AliasTarget)
_ETAG = {"ETag": {"description": "For `If-Match`.", "schema": {"type": "string"}}}
_TAGGED: dict[int | str, dict[str, Any]] = {200: {"headers": _ETAG}}

IfMatch = Annotated[
    str | None,
    Header(description="The alias's `ETag`. If it has changed since, the answer is a 412."),
]


def _answer(alias: Move, response: Response, context: Context) -> AliasWithHistory:
    response.headers["ETag"] = alias.etag
    return context.store.models.aliases.with_history(alias)


@router.get("")
@open_to(Role.QUERY)
def list_aliases(
    listing: Annotated[ListingOfModel, Query()], request: Request, response: Response, parts: Parts
) -> Page[Alias]:
    """An alias has the tags and the dataset of its model, and its time is its `updated_at`."""
    return Page[Alias].of(search_for(listing, request, response, parts).aliases())


@router.put("/{name}", responses=_TAGGED | STALE, openapi_extra=body(json_of("AliasTarget")))
async def set_alias(
    name: AliasName,
    request: Request,
    response: Response,
    parts: Parts,
    if_match: IfMatch = None,
    idempotency_key: Key = None,
) -> AliasWithHistory:
    target, models = await small_json(request, parts.settings, _TARGET), parts.store.models
    cause = idempotency_key and digest_of(f"{idempotency_key} {target}")

    def change() -> Move:
        if target.model_id is None:
            return models.protect(name, protected=bool(target.protected), if_match=if_match)
        model_id = models.resolve(target.model_id)
        return models.point(
            name, model_id, protected=target.protected, if_match=if_match, cause=cause
        )

    alias = await run_in_threadpool(change)
    parts.cache.forget(name)
    return await run_in_threadpool(_answer, alias, response, parts)


@router.post("/{name}/rollback", responses=_TAGGED | STALE)
def roll_back_alias(
    name: str,
    response: Response,
    parts: Parts,
    if_match: IfMatch = None,
    idempotency_key: Key = None,
) -> AliasWithHistory:
    """To its `previous_model_id`. Each call goes one step further back."""
    cause = idempotency_key and digest_of(idempotency_key)
    alias = parts.store.models.roll_back(name, if_match=if_match, cause=cause)
    parts.cache.forget(name)
    return _answer(alias, response, parts)


@router.get("/{name}", responses=_TAGGED)
@open_to(Role.QUERY)
def get_alias(name: str, response: Response, parts: Parts) -> AliasWithHistory:
    return _answer(parts.store.models.aliases.get(name), response, parts)


@router.delete("/{name}", status_code=204)
def delete_alias(name: str, parts: Parts) -> None:
    """The model stays. A protected alias gives a 409."""
    parts.store.models.aliases.delete(name)
    parts.cache.forget(name)
