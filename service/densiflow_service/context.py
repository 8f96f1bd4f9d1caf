"""The parts that routes work with, and the parameters that several share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, TypeVar

import anyio
from fastapi import Depends, Path, Request

from densiflow.hosting import thread_count
from densiflow_service.cache import Loaded, ModelCache
from densiflow_service.http.metrics import Metrics
from densiflow_service.monitoring.watcher import Watcher
from densiflow_service.queries.lanes import Lanes
from densiflow_store.records import Record
from densiflow_store.settings import Settings
from densiflow_store.store import Store

T = TypeVar("T")


def _limiter() -> anyio.CapacityLimiter:
    return anyio.CapacityLimiter(2 * thread_count())


@dataclass
class Context:
    settings: Settings
    store: Store
    cache: ModelCache
    lanes: Lanes
    metrics: Metrics
    watcher: Watcher
    warm: bool = False
    closing: bool = False  # the server is shutting down, so waits and streams should end
    # Separate limits: uploads cannot crowd out queries, and neither can crowd out status polls.
    _uploads: anyio.CapacityLimiter = field(default_factory=_limiter)
    _reports: anyio.CapacityLimiter = field(default_factory=_limiter)

    async def model(self, name: str, request: Request) -> Loaded:
        """The answer to the request will have its id, as `Densiflow-Model`."""
        loaded = await self.cache.get(name)
        request.scope["model_id"] = loaded.info.id
        return loaded

    async def ingest(self, function: Callable[..., T], *arguments: Any) -> T:
        return await anyio.to_thread.run_sync(function, *arguments, limiter=self._uploads)

    async def report(self, function: Callable[[], T]) -> T:
        """For what must answer while every ordinary thread waits for the store."""
        return await anyio.to_thread.run_sync(function, limiter=self._reports)


def context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


async def _context(request: Request) -> Context:
    return context_of(request)


Parts = Annotated[Context, Depends(_context)]
ModelName = Annotated[str, Path(description="A model's id, or an alias.", examples=["eruptions"])]


class Page(Record, Generic[T]):
    """Newest first."""

    items: list[T]
    next_cursor: str | None

    @classmethod
    def of(cls, items_and_cursor: tuple[list[T], str | None]) -> "Page[T]":
        return cls(items=items_and_cursor[0], next_cursor=items_and_cursor[1])
