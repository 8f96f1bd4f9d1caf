"""Parses JSON from a stranger."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from densiflow._errors import DensiflowError
from densiflow._reading.options import Require

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_CHANGES = np.zeros(256, np.int8)
_DEPTH_CHANGES[list(b"[{")], _DEPTH_CHANGES[list(b"]}")] = 1, -1


class MalformedError(DensiflowError):
    code = "malformed-body"


def require_shallow(data: bytes, require: Require) -> None:
    if len(data) < 1000:
        with suppress(DensiflowError):  # it is no deeper than it has brackets
            return require("max_json_depth", data.count(b"[") + data.count(b"{"), "")
    plain = data.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in data else data
    marks = re.sub(rb'"[^"]*"', b"", plain.translate(None, _NOT_STRUCTURE).replace(b'""', b""))
    depths = np.cumsum(_DEPTH_CHANGES[np.frombuffer(marks, np.uint8)], dtype=np.int32)
    return require("max_json_depth", int(depths.max(initial=0)), "The nesting of the JSON")


def loads(data: bytes, parse_float: Callable[[str], float] | None = None) -> Any:
    """NaN and Infinity are not JSON, but Python writes them: let them in, to be named later."""
    fault = "it is nested too deeply, or holds too long a number"
    try:
        value = orjson.loads(data)
        if parse_float is None:
            return value
    except orjson.JSONDecodeError as error:
        fault = str(error)
    try:
        value = json.loads(data, parse_float=parse_float)
        json.dumps(value, ensure_ascii=False).encode()  # refuses half a surrogate pair
    except (ValueError, RecursionError):
        raise MalformedError(f"This is not valid JSON: {fault}.") from None
    return value
