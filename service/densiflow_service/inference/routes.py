"""`eval` through the Open Inference Protocol's REST routes."""

from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Request, Response

from densiflow_service.context import ModelName, Parts
from densiflow_service.http.bodies import header, read_body
from densiflow_service.http.openapi import body, json_of
from densiflow_service.inference import tensors
from densiflow_service.routes.health import require_queries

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


@router.post(
    "/models/{model}/infer",
    response_model=dict[str, Any],
    responses={200: {"content": {"application/octet-stream": {}}}},
    openapi_extra=body({"application/json": _REQUEST}),
)
async def infer(model: ModelName, request: Request, parts: Parts) -> Response:
    """One input of shape [rows, columns], or one for each column by name; JSON or binary."""
    loaded, data = (
        await parts.cache.get(model),
        await read_body(request, parts.settings, "max_query_bytes"),
    )
    length = header(request, tensors.LENGTH_HEADER.lower().encode())
    return await parts.compute(tensors.infer, model, loaded, data, length, parts.settings)


@router.get("")
async def server_metadata() -> dict[str, Any]:
    return {
        "name": "densiflow",
        "version": version("densiflow"),
        "extensions": ["binary_tensor_data"],
    }


@router.get("/health/live")
async def server_live() -> dict[str, bool]:
    return {"live": True}


@router.get("/health/ready")
async def server_ready(parts: Parts) -> dict[str, bool]:
    """Inference needs neither Redis nor workers."""
    require_queries(parts)
    return {"ready": True}


@router.get("/models/{model}")
async def model_metadata(model: ModelName, parts: Parts) -> dict[str, Any]:
    info = (await parts.cache.get(model)).info
    return {
        "name": model,
        "platform": "densiflow",
        "inputs": [{"name": "points", "datatype": "FP64", "shape": [-1, len(info.columns)]}],
        "outputs": [{"name": name, "datatype": "FP64", "shape": [-1]} for name in tensors.OUTPUTS],
        "parameters": {"model_id": info.id, "columns": info.columns},
    }


@router.get("/models/{model}/ready")
async def model_ready(model: ModelName, parts: Parts) -> dict[str, Any]:
    await parts.cache.get(model)
    return {"name": model, "ready": True}
