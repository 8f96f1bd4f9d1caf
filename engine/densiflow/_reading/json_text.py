"""Parses JSON from a stranger."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import orjson

from densiflow._errors import DensiflowError
from densiflow._reading.json_pieces import PIECE_BYTES, Reserve, in_pieces, parsed_bytes
from densiflow._reading.options import Require

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_CHANGES = np.zeros(256, np.int8)
_DEPTH_CHANGES[list(b"[{")], _DEPTH_CHANGES[list(b"]}")] = 1, -1


class MalformedError(DensiflowError, ValueError):
    code = "malformed-body"


def require_shallow(data: bytes, require: Require) -> None:
    if len(data) < 1000:
        with suppress(DensiflowError):  # it is no deeper than it has brackets
            return require("max_json_depth", data.count(b"[") + data.count(b"{"), "")
    plain = data.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in data else data
    pieces = (plain[k : k + PIECE_BYTES] for k in range(0, len(plain), PIECE_BYTES))
    structure = b"".join(p.translate(None, _NOT_STRUCTURE).replace(b'""', b"") for p in pieces)
    marks = re.sub(rb'"[^"]*"', b"", structure)
    depths = np.cumsum(_DEPTH_CHANGES[np.frombuffer(marks, np.uint8)], dtype=np.int32)
    return require("max_json_depth", int(depths.max(initial=0)), "The nesting of the JSON")


def _parsed(data: bytes, parse_float: Callable[[str], float] | None) -> Any:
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


def loads(
    data: bytes,
    parse_float: Callable[[str], float] | None = None,
    *,
    packs: bool = False,
    reserve: Reserve = lambda _size: None,
) -> Any:
    """NaN and Infinity are not JSON, but Python writes them: let them in, to be named later.

    With `packs`, a long array may come as a numpy array, or as `PackedObjects`.
    """
    if len(data) < 8 * PIECE_BYTES:
        reserve(parsed_bytes(data))
        return _parsed(data, parse_float)
    return in_pieces(data, partial(_parsed, parse_float=parse_float), reserve, packs=packs)


def parse_json(data: bytes, require: Require, reserve: Reserve | None = None) -> Any:
    """Within a limit on its depth. With `reserve`, which is told the memory that it takes, a long
    array may come as a numpy array, or as `PackedObjects`."""
    require_shallow(data, require)
    return loads(data) if reserve is None else loads(data, packs=True, reserve=reserve)
