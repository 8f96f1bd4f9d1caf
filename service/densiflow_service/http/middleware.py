"""What every request passes through. Plain ASGI, since each microsecond shows in a small query."""

import itertools
import logging
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from densiflow_service.http import problems
from densiflow_service.http.access import Access, ForbiddenError
from densiflow_service.http.metrics import Metrics
from densiflow_store import logs

_log = logging.getLogger("densiflow.service")
_REQUEST_ID = re.compile(rb"[\w.-]{1,64}")
_HEALTH = ("/health/", "/v2/health/")
_LISTS = (b"accept", b"content-encoding", b"prefer")


def _joined(headers: list[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    """A list may come as several headers of one name (RFC 9110, section 5.3)."""
    lists = [(name, b", ".join(v for n, v in headers if n == name)) for name in _LISTS]
    return [*(h for h in headers if h[0] not in _LISTS), *(h for h in lists if h[1])]


class Guard:
    """Gives each request its caller's role, which its route then checks."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http":
            try:
                scope["role"] = self._access.role_of(scope["header_map"])
            except ForbiddenError as error:
                app = problems.respond(scope["path"], error.code, str(error))
        await app(scope, receive, send)


class Observer:
    """Gives each request an id, a line in the log and a place in the metrics."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics
        self._prefix, self._numbers = secrets.token_hex(4).encode(), itertools.count()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        start, status = time.perf_counter(), 0
        if (method := scope["method"]) == "HEAD" and scope["path"].startswith(_HEALTH):
            scope = {**scope, "method": "GET"}  # the server keeps the original, and sends no body
        scope["header_map"] = dict(scope["headers"])
        if len(scope["header_map"]) < len(scope["headers"]):
            scope["headers"] = _joined(scope["headers"])
            scope["header_map"] = dict(scope["headers"])
        request_id = scope["header_map"].get(b"x-request-id")
        if not (request_id and _REQUEST_ID.fullmatch(request_id)):
            request_id = b"%s-%x" % (self._prefix, next(self._numbers))

        async def tagged(message: Message) -> None:
            nonlocal status
            if not status:
                status = message["status"]
                added = (b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message["headers"], *added]
                if model_id := scope.get("model_id"):
                    message["headers"].append((b"densiflow-model", model_id.encode()))
            await send(message)

        try:
            await self._app(scope, receive, tagged)
        except Exception:
            _log.exception("request failed", extra={"request_id": request_id.decode()})
            if not status:
                detail = f"The service failed. Its log has the cause, under {request_id.decode()}."
                await problems.respond(scope["path"], "internal-error", detail, 500)(
                    scope, receive, tagged
                )
        seconds = time.perf_counter() - start
        self._metrics.observe(scope["method"], scope.get("route"), status, seconds)
        if _log.isEnabledFor(logging.INFO):
            logs.emit(
                "info",
                "request",
                request_id=request_id.decode(),
                method=method,
                path=scope["path"],
                status=status,
                ms=round(1000 * seconds, 2),
                **scope.get("logged", {}),
            )
