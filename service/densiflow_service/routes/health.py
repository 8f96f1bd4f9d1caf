"""For orchestrators and monitoring."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST
from redis import RedisError

from densiflow_service.context import Context, Parts
from densiflow_service.http.access import Role, open_to
from densiflow_service.http.problems import DOCUMENTED
from densiflow_store.errors import StorageFullError, UnavailableError
from densiflow_store.records import Record

router = APIRouter(
    tags=["Operations"],
    responses={status: DOCUMENTED[status] for status in (401, 403, 503)},
    generate_unique_id_function=lambda route: route.name,
)


class Health(Record):
    status: str


class Readiness(Health):
    workers: int


def require_queries(context: Context) -> None:
    if not context.warm:
        raise UnavailableError("The kernels are being compiled. The first start takes a minute.")


@router.get("/health/live")
@open_to(Role.ANYONE)
async def live() -> Health:
    """The process answers. Stored models can be queried even when it is not ready."""
    return Health(status="live")


@router.get("/health/ready")
@open_to(Role.ANYONE)
def ready(parts: Parts) -> Readiness:
    """The store takes writes, Redis answers, the kernels are loaded, and any own workers are up."""
    require_queries(parts)
    try:
        parts.store.probe()
        workers = parts.store.queue.worker_count()
    except StorageFullError as error:
        raise UnavailableError(str(error)) from None
    except RedisError:
        raise UnavailableError(
            "Redis does not answer. Models still do; jobs wait for it."
        ) from None
    if parts.settings.workers and not workers:
        raise UnavailableError("No worker is up yet. The first start takes a minute.")
    return Readiness(status="ready", workers=workers)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
@open_to(Role.QUERY)
async def metrics(parts: Parts) -> Response:
    """In Prometheus's text format."""
    return Response(await parts.report(parts.metrics.text), media_type=CONTENT_TYPE_LATEST)
