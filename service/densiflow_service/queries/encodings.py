"""A query on the wire: JSON, or any table file of points."""

import re
import unicodedata
import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from fastapi import Request
from pydantic import BaseModel, TypeAdapter

from densiflow import Model
from densiflow.hosting import (
    MalformedError,
    Question,
    ReadOptions,
    TableFile,
    UnreadableCellError,
    length_of,
    parse_json,
    quoted,
)
from densiflow_service.context import Context
from densiflow_service.http.bodies import validated
from densiflow_service.http.problems import RequestError
from densiflow_service.http.reading import count, parse_query, query_reading
from densiflow_service.queries.lanes import Turn
from densiflow_store.settings import Settings

_READ_OPTIONS = TypeAdapter(ReadOptions)
_NO_OPTIONS = ReadOptions()


def _gunzipped(body: bytes, settings: Settings, turn: Turn) -> bytes:
    unpacker, most = zlib.decompressobj(31), int(min(settings.max_query_bytes, turn.room))
    try:
        plain = unpacker.decompress(body, most + 1)
    except zlib.error:
        plain = b""
    settings.require("max_query_bytes", len(plain), "The body's unpacked size in bytes")
    turn.require_memory(len(plain), "The unpacked body")
    return plain if unpacker.eof and not unpacker.unused_data else body  # the table reader explains


def _parameters(request: Request) -> dict[str, Any]:
    return dict(request.query_params) if request.scope["query_string"] else {}


@cache
def _json_types(options: type[BaseModel]) -> dict[str, str | None]:
    """Of each field, leaving null aside."""
    fields = options.model_json_schema()["properties"]
    schemas = {name: field.get("anyOf", [field])[0] for name, field in fields.items()}
    return {
        name: "objects" if "$ref" in schema.get("items", ()) else schema.get("type")
        for name, schema in schemas.items()
    }


def _file_fields(
    request: Request, body: bytes, context: Context, question: Question, turn: Turn
) -> dict[str, Any]:
    """With a file as the body, the other fields are parameters of the URL."""
    fields = _parameters(request)
    options = {name: fields.pop(name) for name in ReadOptions.model_fields if name in fields}
    for name in options.keys() & ReadOptions.repeatable():
        options[name] = request.query_params.getlist(name)
    chosen = validated(_READ_OPTIONS, options) if options else _NO_OPTIONS
    reading = query_reading(
        chosen, context, turn, keeps_text="keep" in fields or question.reads_every_cell
    )
    for name, text in fields.items():
        json_type = _json_types(question.options).get(name)
        if json_type == "array":
            fields[name] = request.query_params.getlist(name)
        elif json_type == "objects":
            items = request.query_params.getlist(name)
            fields[name] = [parse_json(item.encode(), context.settings.require) for item in items]
        elif json_type in ("object", "integer"):
            fields[name] = parse_json(text.encode(), context.settings.require)
    file = TableFile(body, reading, lambda size: turn.require_memory(size, "The JSON"))
    return fields | {"points": file}


def _refuse_booleans(points: Any) -> None:
    """numpy would quietly read true as 1."""
    for i, row in enumerate(points if isinstance(points, list) else ()):
        cells = row if isinstance(row, list) else [row]
        if any(cell is True or cell is False for cell in cells):
            raise UnreadableCellError(f"Row {i + 1} holds true or false, where a number is needed.")


def _may_be_a_table(body: bytes) -> bool:
    """Of a body that starts as JSON does, and is not: JSON Lines, or in another encoding."""
    head = body[:100_000]
    is_utf8 = b"\0" not in head and "\ufffd" not in head.decode(errors="replace")[:-1]
    return not is_utf8 or re.search(rb"\}\s*[\r\n]\s*\{", head) is not None


def _is_a_table(fields: Mapping[str, Any], columns: Sequence[str]) -> bool:
    if fields.keys() & {"points", "dataset_id", "against"} or not fields:
        return False
    names = {unicodedata.normalize("NFC", name).strip() for name in fields}
    return bool(names & {"rows", "data", *columns}) or all(map(str.isdecimal, names))


def query_fields(
    request: Request, body: bytes, context: Context, question: Question, model: Model, turn: Turn
) -> Any:
    """A query's fields. If the question takes rows, the body may be a file of them."""
    settings, columns = context.settings, model.columns if question.takes_rows else None
    if body.startswith(b"\x1f\x8b"):
        body = _gunzipped(body, settings, turn)
    if len(body) > settings.max_points and body[:1] == b"{":  # count before anything is built
        settings.require(
            "max_points", count(body, b",") // len(columns or "1") - 1000, "The number of points"
        )
    fields = None
    try:
        if columns is None or body[:64].lstrip()[:1] in b"{":
            fields = parse_query(body, settings, turn)
    except MalformedError:
        if columns is None or not _may_be_a_table(body):
            raise
    if columns and (fields is None or _is_a_table(fields, columns)):
        return _file_fields(request, body, context, question, turn)
    if unused := _parameters(request):
        raise RequestError(
            f"With a JSON body, {quoted(unused)} belongs in the body and not in the URL."
        )
    for name in ("points", "values", "probabilities"):
        listed = fields.get(name) if isinstance(fields, dict) else None
        if listed is not None and not isinstance(listed, str | dict):
            settings.require("max_points", length_of(listed), "The number of points")
            is_untyped = isinstance(listed, list) and not (columns and model.types)
            is_strict = isinstance(fields, dict) and fields.get("unreadable") != "unknown"
            if is_untyped and is_strict and (b"true" in body or b"false" in body):
                _refuse_booleans(listed)
    return fields
