"""How questions travel to one model's routes."""

import io
import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import httpx
import numpy as np

from densiflow_client._errors import ServiceWarning, understanding
from densiflow_client._records import Array, Dataset, Notice, notices
from densiflow_client._tables import encode, is_rows, rows_as_json, to_json
from densiflow_client._transport import Transport, present, segment

_JSON, _NPY = "application/json", "application/x-npy"
_ARROW = "application/vnd.apache.arrow.stream"


def warn(said: Iterable[Notice]) -> None:
    """At the line that called a model's method."""
    for notice in said:
        warnings.warn(notice.message, ServiceWarning, stacklevel=3)


def _notices_of(response: httpx.Response) -> list[Notice]:
    return notices({"warnings": json.loads(response.headers.get("Densiflow-Warnings", "[]"))})


def _as_parameter(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_as_parameter, value))
    return to_json(value).decode() if isinstance(value, Mapping) else value


class Routes:
    def __init__(self, transport: Transport, model_id: str, *, typed: bool) -> None:
        self._transport, self._typed = transport, typed
        self._path = f"/v1/models/{segment(model_id)}"

    def get(self, route: str = "") -> Any:
        return self._transport.json("GET", self._path + route)

    def file(self) -> bytes:
        return self._transport.request("GET", f"{self._path}/file").content

    def _post(self, route: str, accept: str, fields: Mapping[str, Any]) -> httpx.Response:
        """Points go as a file, which is quickest. But a typed model's rows go as JSON, since a
        file's reader might take the first for names, or a label for a blank."""
        body: Any
        fields, params = present(fields), {}
        points = fields.pop("points", None)
        if points is None:
            body = to_json(fields)
        elif isinstance(points, Dataset):
            body = to_json(fields | {"dataset_id": points.id})
        elif is_rows(points) and self._is_read_by_cell(points):
            body = rows_as_json(points, fields)
        else:
            body = encode(points)
            params = {name: _as_parameter(value) for name, value in fields.items()}
        path, headers = f"{self._path}/{segment(route)}", {"Accept": accept}
        return self._transport.request("POST", path, body, params=params, headers=headers)

    def _is_read_by_cell(self, rows: Any) -> bool:
        if not getattr(rows, "ndim", 1) or not len(rows):
            return True
        return self._typed and getattr(getattr(rows, "dtype", None), "kind", "O") not in "fiu"

    def ask(self, route: str, **fields: Any) -> Any:
        response = self._post(route, _JSON, fields)
        with understanding():
            return response.json()

    def arrow(self, route: str, **fields: Any) -> tuple[Any, list[Notice]]:
        """An Arrow table, whose columns have their source's types."""
        import pyarrow as pa  # noqa: PLC0415 (slow to import)

        response = self._post(route, _ARROW, fields)
        with understanding():
            return pa.ipc.open_stream(response.content).read_all(), _notices_of(response)

    def array(self, route: str, **fields: Any) -> tuple[Array, list[Notice]]:
        response = self._post(route, _NPY, fields)
        with understanding():
            return np.load(io.BytesIO(response.content), allow_pickle=False), _notices_of(response)
