"""Builds the application from its parts."""

import gc
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware

from densiflow.hosting import warm_queries
from densiflow_service.cache import ModelCache
from densiflow_service.context import Context
from densiflow_service.dashboard import routes as dashboard
from densiflow_service.http import openapi, problems
from densiflow_service.http.access import Access, guard
from densiflow_service.http.metrics import Metrics
from densiflow_service.http.middleware import Guard, Observer
from densiflow_service.inference import routes as inference
from densiflow_service.monitoring import routes as monitoring
from densiflow_service.monitoring.watcher import Watcher
from densiflow_service.queries import routes as queries
from densiflow_service.queries.lanes import Lanes
from densiflow_service.routes import aliases, datasets, health, jobs, models
from densiflow_store.settings import Settings
from densiflow_store.store import Store

_LAST_SHARE_SECONDS = 2  # that a process which is stopping waits for its open windows to be stored
_DESCRIPTION = (
    "Upload a table, fit a density to it, and ask the model for densities, samples and "
    "probabilities. "
    "Errors are RFC 9457 problem details."
)


def create_app(settings: Settings, store: Store) -> FastAPI:
    models_in_memory = ModelCache(store, settings.model_cache_bytes)
    lanes = Lanes(settings)
    watcher = Watcher(store, models_in_memory.able_to_drift)
    metrics = Metrics(store, models_in_memory, lanes, watcher)
    context = Context(settings, store, models_in_memory, lanes, metrics, watcher)

    def warm() -> None:
        warm_queries()
        gc.freeze()  # the kernels' many objects, or each full collection would stall a query
        context.warm = True

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        threading.Thread(target=warm, daemon=True).start()
        stop = threading.Event()
        watching = threading.Thread(target=watcher.run, args=(stop,), daemon=True)
        watching.start()
        yield
        stop.set()
        watching.join(_LAST_SHARE_SECONDS)

    app = FastAPIOffline(
        title="Densiflow",
        version=version("densiflow"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.context = context
    built_in, app.router.routes = app.router.routes, []
    for module in (
        queries,
        inference,
        jobs,
        datasets,
        models,
        monitoring,
        aliases,
        health,
        dashboard,
    ):
        app.router.routes += module.router.routes  # in the order in which they are tried
    guard(route for route in app.router.routes if isinstance(route, APIRoute))
    app.router.routes += built_in  # the documentation, which needs no key
    app.openapi = cache(lambda: openapi.document(app))  # type: ignore[method-assign]
    problems.install(app)
    app.add_middleware(Guard, access=Access(settings))
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["*"],
        )
    app.add_middleware(Observer, metrics=context.metrics)
    return app
