"""The Open Inference Protocol's tensors, as JSON and in its binary extension."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import Response
from pydantic import BaseModel, Field, TypeAdapter

from densiflow.hosting import QUESTIONS, quoted
from densiflow_service.cache import Loaded
from densiflow_service.context import Context
from densiflow_service.http.bodies import validated
from densiflow_service.http.media import JSON
from densiflow_service.http.problems import RequestError
from densiflow_service.http.reading import parse_query
from densiflow_service.queries.answers import SENT_CELL_BYTES, admit, note_traffic
from densiflow_service.queries.lanes import Turn
from densiflow_service.queries.responses import json_pieces, response_of
from densiflow_store.records import ModelInfo

LENGTH_HEADER = "Inference-Header-Content-Length"
OUTPUTS = ("log_density", "density")
_TYPES = {
    "FP16": "<f2",
    "FP32": "<f4",
    "FP64": "<f8",
    **{f"INT{8 * size}": f"<i{size}" for size in (1, 2, 4, 8)},
    **{f"UINT{8 * size}": f"<u{size}" for size in (1, 2, 4, 8)},
    "BOOL": "?",
}
_EVAL = QUESTIONS["eval"]
_PLAIN = _EVAL.options()
_LOWEST = float(np.finfo(float).min)  # JSON has no minus infinity, and null is read as NaN


class _Input(BaseModel):
    name: str
    shape: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field(min_length=1, max_length=2)
    datatype: str = Field(pattern=f"^({'|'.join([*_TYPES, 'BYTES'])})$")
    parameters: dict[str, Any] | None = None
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


def _strings(data: memoryview, count: int) -> list[str]:
    """Each comes after its length, in four bytes."""
    strings, at = list[str](), 0
    while at < len(data) and len(strings) < count:
        start = at + 4
        at = start + int.from_bytes(data[at:start], "little")
        strings.append(str(data[start:at], "utf-8"))
    if at != len(data):
        raise ValueError
    return strings


def _array(tensor: _Input, data: memoryview) -> np.ndarray:
    """An empty string is a blank, as is NaN."""
    if tensor.datatype == "BYTES":
        listed = _strings(data, math.prod(tensor.shape)) if tensor.data is None else tensor.data
        texts = np.array(listed, object)
        if not all(isinstance(text, str | None) for text in texts.flat):
            raise TypeError
        return np.where(texts == "", None, texts)  # type: ignore[call-overload,no-any-return]
    if tensor.data is None:
        return np.frombuffer(data, _TYPES[tensor.datatype])
    array = np.asarray(tensor.data)
    if array.dtype == object:  # null among the numbers
        array = np.array([np.nan if cell is None else cell for cell in array.flat])
    if array.size and array.dtype.kind not in ("b" if tensor.datatype == "BOOL" else "fiu"):
        raise TypeError
    return array


def _arrays(inputs: list[_Input], binary: memoryview) -> dict[str, np.ndarray]:
    arrays = {}
    for tensor in inputs:
        name, count, size = quoted([tensor.name]), math.prod(tensor.shape), 0
        if tensor.name in arrays:
            raise RequestError(f"Input {name} comes twice.")
        if tensor.data is None:
            implied = count * np.dtype(_TYPES.get(tensor.datatype, "V0")).itemsize
            size = (tensor.parameters or {}).get("binary_data_size", implied)
            if type(size) is not int or not 0 <= size <= len(binary) or implied not in (0, size):
                raise RequestError(
                    f"Input {name} must hold {count:,} values, as its shape says, in `data` or in "
                    "as many bytes as its `binary_data_size`."
                )
        try:
            arrays[tensor.name] = _array(tensor, binary[:size]).reshape(tensor.shape)
        except (ValueError, TypeError):
            what = "strings" if tensor.datatype == "BYTES" else "numbers"
            raise RequestError(
                f"Input {name} must hold {count:,} {what}, as its shape says."
            ) from None
        binary = binary[size:]
    if len(binary):
        raise RequestError(f"The body has {len(binary):,} bytes that belong to no input.")
    return arrays


def _points(arrays: dict[str, np.ndarray], columns: tuple[str, ...]) -> Any:
    """One tensor is the rows, unless it has the name of one of several columns."""
    if len(arrays) == 1:
        ((name, array),) = arrays.items()
        if name not in columns or array.shape[1:] == (len(columns),):
            return array
    if wide := [name for name, array in arrays.items() if array.size != len(array)]:
        raise RequestError(
            f"Input {quoted(wide)} is one column, so its shape is [rows] or [rows, 1]."
        )
    return {name: array.ravel() for name, array in arrays.items()}


def _datatype(about: dict[str, Any]) -> str:
    is_text = (
        about["type"] in ("category", "datetime", "duration")
        and about.get("form", "text") == "text"
    )
    return "BYTES" if is_text else "FP64"


def inputs_of(info: ModelInfo) -> list[dict[str, Any]]:
    """As the model's metadata lists them."""
    if info.types is None:
        return [{"name": "points", "datatype": "FP64", "shape": [-1, len(info.columns)]}]
    return [
        {"name": name, "datatype": _datatype(about), "shape": [-1]}
        for name, about in info.types.items()
        if about["type"] != "id"
    ]


def infer(
    name: str, loaded: Loaded, data: bytes, length: str, context: Context, turn: Turn
) -> Response:
    settings, model = context.settings, loaded.model
    split = (
        int(length) if length.isascii() and length.isdecimal() and len(length) < 19 else len(data)
    )
    request = validated(_INFERENCE, parse_query(data[:split], settings, turn))
    rows = max(tensor.shape[0] for tensor in request.inputs)
    settings.require("max_points", rows, "The number of points")
    admit(
        _EVAL.cost(model, _PLAIN, rows), rows * len(model.columns) * SENT_CELL_BYTES, context, turn
    )
    arrays = _arrays(request.inputs, memoryview(data)[split:])
    points = _points(arrays, model.columns)
    values = _EVAL.ask(model, _PLAIN, points).fields()
    note_traffic(_EVAL, loaded, _PLAIN, points, context, name)
    all_binary = (request.parameters or {}).get("binary_data_output")
    wanted: dict[str, Any] = {
        o.name: (o.parameters or {}).get("binary_data", all_binary) for o in request.outputs or ()
    }
    outputs, tail = [], b""
    for key, binary in (wanted or dict.fromkeys(OUTPUTS, all_binary)).items():
        content = (
            {"parameters": {"binary_data_size": values[key].nbytes}}
            if binary
            else {"data": np.maximum(values[key], _LOWEST)}
        )
        outputs.append({"name": key, "datatype": "FP64", "shape": [len(values[key])], **content})
        tail += values[key].astype("<f8").tobytes() if binary else b""
    reply = {"model_name": name, "parameters": {"model_id": loaded.info.id}, "outputs": outputs}
    pieces = json_pieces(reply | ({"id": request.id} if request.id else {}), turn)
    if not tail:
        return response_of(pieces, JSON, {}, turn, context.store.scratch)
    text = b"".join(pieces)
    headers, media = {LENGTH_HEADER: str(len(text))}, "application/octet-stream"
    return response_of([text, tail], media, headers, turn, context.store.scratch)
