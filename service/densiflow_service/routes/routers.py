"""What the routers have in common."""

from typing import Any

from fastapi import APIRouter, Request
from fastapi.routing import APIRoute
from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from densiflow_service.http.problems import DOCUMENTED

MODEL_PARAMETER = {
    "name": "model",
    "in": "path",
    "required": True,
    "description": "A model's id, or an alias.",
    "schema": {"type": "string", "examples": ["eruptions"]},
}


class PlainRoute(APIRoute):
    """Its endpoint takes only the request, and its path ends with a fixed word. FastAPI's general
    ways to match and to call it would take up to a tenth of a small query's time."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.app, self._ending = self._answer, self.path.rpartition("/")[2]

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        return super().matches(scope) if scope["path"].endswith(self._ending) else (Match.NONE, {})

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await self.endpoint(Request(scope, receive, send))
        await response(scope, receive, send)


def resource(prefix: str, tag: str) -> APIRouter:
    return APIRouter(
        prefix=f"/v1/{prefix}",
        tags=[tag],
        responses=DOCUMENTED,
        generate_unique_id_function=lambda route: route.name,
    )
