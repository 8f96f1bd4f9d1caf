"""Parses JSON from a stranger."""

import json
import re
from typing import Any

import numpy as np
import orjson

from densiflow_service.http.problems import MalformedError
from densiflow_store.settings import Settings

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_CHANGES = np.zeros(256, np.int8)
_DEPTH_CHANGES[list(b"[{")], _DEPTH_CHANGES[list(b"]}")] = 1, -1


def require_shallow(data: bytes, settings: Settings) -> None:
    if len(data) < 1000 and data.count(b"[") + data.count(b"{") <= settings.max_json_depth:
        return
    plain = data.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in data else data
    marks = re.sub(rb'"[^"]*"', b"", plain.translate(None, _NOT_STRUCTURE).replace(b'""', b""))
    depths = np.cumsum(_DEPTH_CHANGES[np.frombuffer(marks, np.uint8)], dtype=np.int32)
    settings.require("max_json_depth", int(depths.max(initial=0)), "The nesting of the JSON")


def loads(data: bytes) -> Any:
    """NaN and Infinity are not JSON, but Python writes them: let them in, to be named later."""
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        try:
            value = json.loads(data)
            json.dumps(value, ensure_ascii=False).encode()  # refuses half a surrogate pair
        except (ValueError, RecursionError):
            raise MalformedError(f"This is not valid JSON: {error}.") from None
        return value


def parse_json(data: bytes, settings: Settings) -> Any:
    require_shallow(data, settings)
    return loads(data)
