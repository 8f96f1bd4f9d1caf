"""What the routers of /v1 have in common."""

from fastapi import APIRouter

from densiflow_service.http.problems import DOCUMENTED


def resource(prefix: str, tag: str) -> APIRouter:
    return APIRouter(
        prefix=f"/v1/{prefix}",
        tags=[tag],
        responses=DOCUMENTED,
        generate_unique_id_function=lambda route: route.name,
    )
