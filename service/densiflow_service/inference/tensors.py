"""The Open Inference Protocol's tensors, as JSON and in its binary extension."""

import math
from typing import Annotated, Any, Literal

import numpy as np
import orjson
from fastapi import Response
from pydantic import BaseModel, Field, TypeAdapter

from densiflow.hosting import quoted
from densiflow_service.cache import Loaded
from densiflow_service.http.bodies import validated
from densiflow_service.http.problems import RequestError
from densiflow_service.http.reading import parse_json
from densiflow_store.settings import Settings

LENGTH_HEADER = "Inference-Header-Content-Length"
OUTPUTS = ("log_density", "density")
_TYPES = {
    "FP16": "<f2",
    "FP32": "<f4",
    "FP64": "<f8",
    "INT16": "<i2",
    "INT32": "<i4",
    "INT64": "<i8",
}


class _Input(BaseModel):
    name: str
    shape: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field(min_length=1, max_length=2)
    datatype: Literal["FP16", "FP32", "FP64", "INT16", "INT32", "INT64"]
    data: Any = None


class _Output(BaseModel):
    name: Literal["log_density", "density"]
    parameters: dict[str, Any] | None = None


class _Inference(BaseModel):
    id: str | None = None
    parameters: dict[str, Any] | None = None
    inputs: list[_Input] = Field(min_length=1)
    outputs: list[_Output] | None = Field(None, max_length=2)


_INFERENCE = TypeAdapter(_Inference)


def _arrays(inputs: list[_Input], binary: memoryview, settings: Settings) -> dict[str, np.ndarray]:
    arrays = {}
    for tensor in inputs:
        settings.require("max_points", tensor.shape[0], "The number of points")
        kind, count = np.dtype(_TYPES[tensor.datatype]), math.prod(tensor.shape)
        try:
            if tensor.data is None:
                array, binary = np.frombuffer(binary, kind, count), binary[count * kind.itemsize :]
            else:
                array = np.asarray(tensor.data).astype(np.float64, casting="same_kind")
            arrays[tensor.name] = array.reshape(tensor.shape)
        except (ValueError, TypeError):
            raise RequestError(
                f"Input {quoted([tensor.name])} must hold {count:,} numbers, as its shape says."
            ) from None
    return arrays


def infer(name: str, loaded: Loaded, data: bytes, length: str, settings: Settings) -> Response:
    split = (
        int(length) if length.isascii() and length.isdecimal() and len(length) < 19 else len(data)
    )
    request = validated(_INFERENCE, parse_json(data[:split], settings))
    arrays = _arrays(request.inputs, memoryview(data)[split:], settings)
    points = (
        arrays.popitem()[1]
        if len(arrays) == 1
        else {key: array.ravel() for key, array in arrays.items()}
    )
    log_density = loaded.model.log_density(points)
    values = dict(zip(OUTPUTS, (log_density, np.exp(np.minimum(log_density, 709.0))), strict=True))
    all_binary = (request.parameters or {}).get("binary_data_output")
    wanted: dict[str, Any] = {
        o.name: (o.parameters or {}).get("binary_data", all_binary) for o in request.outputs or ()
    }
    outputs, tail = [], b""
    for key, binary in (wanted or dict.fromkeys(OUTPUTS, all_binary)).items():
        content = (
            {"parameters": {"binary_data_size": values[key].nbytes}}
            if binary
            else {"data": values[key]}
        )
        outputs.append({"name": key, "datatype": "FP64", "shape": [len(log_density)], **content})
        tail += values[key].astype("<f8").tobytes() if binary else b""
    reply = {"model_name": name, "parameters": {"model_id": loaded.info.id}, "outputs": outputs}
    text = orjson.dumps(
        reply | ({"id": request.id} if request.id else {}), option=orjson.OPT_SERIALIZE_NUMPY
    )
    if not tail:
        return Response(text, media_type="application/json")
    return Response(
        text + tail, headers={LENGTH_HEADER: str(len(text))}, media_type="application/octet-stream"
    )
