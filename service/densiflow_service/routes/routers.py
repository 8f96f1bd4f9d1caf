"""What the routers have in common."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute

from densiflow_service.http.problems import DOCUMENTED

MODEL_PARAMETER = {
    "name": "model",
    "in": "path",
    "required": True,
    "description": "A model's id, or an alias.",
    "schema": {"type": "string", "examples": ["eruptions"]},
}


class PlainRoute(APIRoute):
    """These endpoints take only the request, so FastAPI need not resolve anything for them."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return self.endpoint


def resource(prefix: str, tag: str) -> APIRouter:
    return APIRouter(
        prefix=f"/v1/{prefix}",
        tags=[tag],
        responses=DOCUMENTED,
        generate_unique_id_function=lambda route: route.name,
    )
