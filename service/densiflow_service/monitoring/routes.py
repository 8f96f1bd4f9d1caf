"""Switches the monitoring of a model's traffic, and lists its windows."""

from typing import Annotated

from fastapi import Query, Request
from pydantic import Field, TypeAdapter
from starlette.concurrency import run_in_threadpool

from densiflow.hosting import require_reference
from densiflow_service.context import ModelName, Page, Parts
from densiflow_service.http.access import Role, open_to
from densiflow_service.http.bodies import small_json
from densiflow_service.http.openapi import body, json_of
from densiflow_service.queries.schemas import MonitorSettings
from densiflow_service.routes.listing import Paging
from densiflow_service.routes.routers import resource
from densiflow_store.monitors import LiveWindow, Monitor
from densiflow_store.records import now

router = resource("models/{model}", "Monitoring")

_SETTINGS = TypeAdapter(MonitorSettings)


class Windows(Page[LiveWindow]):
    """Newest first."""

    monitor: Monitor | None = Field(description="Null while it is off.")


@router.put("/monitor", openapi_extra=body(json_of("MonitorSettings")))
async def start_monitor(model: ModelName, request: Request, parts: Parts) -> Monitor:
    """Counts the rows that callers send to this model. On an alias, it follows the alias."""
    settings = await small_json(request, parts.settings, _SETTINGS)
    loaded = await parts.model(model, request)

    def start() -> Monitor:
        require_reference(parts.cache.able_to_drift(loaded))
        monitor = Monitor(name=model, started_at=now(), **settings.model_dump())
        monitor = parts.store.monitors.start(monitor)
        parts.watcher.look()
        return monitor

    return await run_in_threadpool(start)


@router.delete("/monitor", status_code=204)
def stop_monitor(model: ModelName, parts: Parts) -> None:
    """The open window ends, and the earlier ones stay."""
    parts.store.models.catalog.get(parts.store.models.resolve(model))
    parts.store.monitors.stop(model)
    parts.watcher.look()


@router.get("/drift")
@open_to(Role.QUERY)
def list_windows(
    model: ModelName, paging: Annotated[Paging, Query()], request: Request, parts: Parts
) -> Windows:
    """Those of the monitor of this very name, alias or id. One with no row is left out."""
    models = parts.store.models
    request.scope["model_id"] = models.catalog.get(models.resolve(model)).id
    windows, cursor = parts.store.monitors.windows(model, paging.limit, paging.cursor)
    return Windows(items=windows, next_cursor=cursor, monitor=parts.store.monitors.find(model))
