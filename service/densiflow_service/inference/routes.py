"""`eval` through the Open Inference Protocol's REST routes."""

from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Request, Response

from densiflow_service.context import ModelName, Parts, context_of
from densiflow_service.http.access import Role, open_to
from densiflow_service.http.bodies import header
from densiflow_service.http.openapi import body, json_of
from densiflow_service.inference import tensors
from densiflow_service.queries.receiving import answered
from densiflow_service.routes.health import require_queries
from densiflow_service.routes.routers import MODEL_PARAMETER, PlainRoute

_LENGTH = tensors.LENGTH_HEADER.lower().encode()
_ERROR = {"description": "The protocol's error object.", "content": json_of("InferenceError")}
_REQUEST = {
    "schema": {
        "type": "object",
        "required": ["inputs"],
        "properties": {"inputs": {"type": "array", "items": {"type": "object"}}},
    },
    "example": {
        "inputs": [{"name": "points", "shape": [1, 2], "datatype": "FP64", "data": [2.0, 55.0]}]
    },
}

router = APIRouter(
    prefix="/v2",
    tags=["Open Inference Protocol"],
    responses={"4XX": _ERROR, 503: _ERROR},
    generate_unique_id_function=lambda route: route.name,
)


@open_to(Role.QUERY)
async def infer(request: Request) -> Response:
    """One input of shape [rows, columns], or one for each column by name; JSON or binary."""
    context, name = context_of(request), request.path_params["model"]
    loaded = await context.model(name, request)
    length = header(request, _LENGTH)
    return await answered(
        request,
        context,
        lambda data, turn: tensors.infer(name, loaded, data, length, context, turn),
        lambda data: not length and loaded.evaluates_at_once(data),
    )


router.add_api_route(
    "/models/{model}/infer",
    infer,
    methods=["POST"],
    route_class_override=PlainRoute,
    response_model=dict[str, Any],
    responses={200: {"content": {"application/octet-stream": {}}}},
    openapi_extra={"parameters": [MODEL_PARAMETER], **body({"application/json": _REQUEST})},
)


@router.get("")
@open_to(Role.QUERY)
async def server_metadata() -> dict[str, Any]:
    return {
        "name": "densiflow",
        "version": version("densiflow"),
        "extensions": ["binary_tensor_data"],
    }


@router.get("/health/live")
@open_to(Role.ANYONE)
async def server_live() -> dict[str, bool]:
    return {"live": True}


@router.get("/health/ready")
@open_to(Role.ANYONE)
async def server_ready(parts: Parts) -> dict[str, bool]:
    """Inference needs neither Redis nor workers."""
    require_queries(parts)
    return {"ready": True}


@router.get("/models/{model}")
@open_to(Role.QUERY)
async def model_metadata(model: ModelName, parts: Parts) -> dict[str, Any]:
    info = (await parts.cache.get(model)).info
    return {
        "name": model,
        "platform": "densiflow",
        "inputs": tensors.inputs_of(info),
        "outputs": [{"name": name, "datatype": "FP64", "shape": [-1]} for name in tensors.OUTPUTS],
        "parameters": {"model_id": info.id, "columns": info.columns},
    }


@router.get("/models/{model}/ready")
@open_to(Role.QUERY)
async def model_ready(model: ModelName, parts: Parts) -> dict[str, Any]:
    await parts.cache.get(model)
    return {"name": model, "ready": True}
