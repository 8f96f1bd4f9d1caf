"""Queries and their answers on the wire: JSON, .npy, CSV, and any table file for points."""

import io
import json
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from fastapi import Request, Response
from pydantic import TypeAdapter

from densiflow import Notice, QueryError, Table
from densiflow.hosting import (
    Column,
    MalformedError,
    Reading,
    ReadOptions,
    as_cell,
    columns_of,
    csv_header,
    csv_rows,
    is_named,
    npy_array,
    quoted,
    read_quietly,
)
from densiflow_service.context import Context
from densiflow_service.http.bodies import header, validated
from densiflow_service.http.media import CSV, JSON, NPY, wanted
from densiflow_service.http.problems import RequestError
from densiflow_service.http.reading import QUERY_LIMITS, parse_json, reading_for
from densiflow_store.settings import Settings

_READ_OPTIONS = TypeAdapter(ReadOptions)
_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class TableFile:
    """Points that came as a file. Which of its columns are wanted is settled later."""

    table: Any
    reading: Reading

    def points(self, names: Sequence[str]) -> Any:
        if isinstance(self.table, np.ndarray):
            return self.table
        if not is_named(self.table) and (
            len(self.table.columns) == len(names) or not set(names) <= set(self.table.columns)
        ):
            return np.column_stack([self.table[name] for name in self.table.columns])
        columns = {
            name[1:] if name[1:] in names and name == as_cell(name[1:]) else name: c
            for name, c in columns_of(self.table).items()
        }
        for notice in self.reading.notices:
            if notice.code == "stray-text" and any(
                f"Column {quoted([n])} " in notice.message for n in names
            ):
                raise QueryError(notice.message.removesuffix(" They count as missing."))
        if extra := [name for name in columns if name not in names]:
            self.reading.note("unused-columns", f"The model does not use {quoted(extra)}.")
        return Table(columns)


def _gunzipped(body: bytes, settings: Settings) -> bytes:
    unpacker = zlib.decompressobj(31)
    try:
        plain = unpacker.decompress(body, settings.max_query_bytes + 1)
    except zlib.error:
        plain = b""
    settings.require("max_query_bytes", len(plain), "The body's unpacked size in bytes")
    return plain if unpacker.eof and not unpacker.unused_data else body  # the table reader explains


def _parameters(request: Request) -> dict[str, Any]:
    return dict(request.query_params) if request.scope["query_string"] else {}


def _file_fields(request: Request, body: bytes, context: Context) -> dict[str, Any]:
    """With a file as the body, the other fields are parameters of the URL."""
    settings, fields = context.settings, _parameters(request)
    options = {name: fields.pop(name) for name in ReadOptions.model_fields if name in fields}
    if "missing" in options:
        options["missing"] = request.query_params.getlist("missing")
    chosen = validated(_READ_OPTIONS, options) if options else _NO_OPTIONS
    reading = reading_for(chosen, context, QUERY_LIMITS)
    for name in fields.keys() & {"given", "steps"}:
        fields[name] = parse_json(fields[name].encode(), settings)
    if "columns" in fields:
        fields["columns"] = request.query_params.getlist("columns")
    if body.startswith(b"\x93NUMPY") and (array := npy_array(body, reading)).dtype.names is None:
        return fields | {"points": TableFile(array, reading)}
    return fields | {"points": TableFile(read_quietly(body, reading), reading)}


def _refuse_booleans(points: Any) -> None:
    """numpy would quietly read true as 1."""
    for i, row in enumerate(points if isinstance(points, list) else ()):
        cells = row.values() if isinstance(row, dict) else row if isinstance(row, list) else [row]
        if any(cell is True or cell is False for cell in cells):
            raise QueryError(f"Row {i + 1} holds true or false, where a number is needed.")


def query_fields(
    request: Request, body: bytes, context: Context, columns: Sequence[str] | None
) -> Any:
    """A query's fields. `columns` are the model's, if the body may be a file of points."""
    settings = context.settings
    if body.startswith(b"\x1f\x8b"):
        body = _gunzipped(body, settings)
    if len(body) > settings.max_points and body[:1] == b"{":  # count before anything is built
        settings.require(
            "max_points", body.count(b",") // len(columns or "1") - 1000, "The number of points"
        )
    try:
        fields = (
            parse_json(body, settings)
            if columns is None or body[:64].lstrip()[:1] in b"{"
            else None
        )
    except MalformedError:
        if columns is None or not re.search(rb"\}\s*[\r\n]\s*\{", body[:100_000]):
            raise
        fields = None  # JSON Lines
    if columns is not None and (
        fields is None or ("points" not in fields and fields.keys() & {"rows", "data", *columns})
    ):
        return _file_fields(request, body, context)
    if unused := _parameters(request):
        raise RequestError(
            f"With a JSON body, {quoted(unused)} belongs in the body and not in the URL."
        )
    for name in ("points", "values", "probabilities"):
        if isinstance(fields, dict) and isinstance(listed := fields.get(name), list):
            settings.require("max_points", len(listed), "The number of points")
            if b"true" in body or b"false" in body:
                _refuse_booleans(listed)
    return fields


def _csv(names: Sequence[str], columns: Sequence[Any]) -> bytes:
    cells = [Column.of_texts(c) if isinstance(c, list) else Column.of_numbers(c) for c in columns]
    return csv_header(names) + csv_rows(cells)


@dataclass(frozen=True)
class Answered:
    fields: dict[str, Any]
    warnings: Sequence[Notice] = ()
    array: np.ndarray | None = None
    """The answer as .npy, if it has that form and a CSV form."""
    table: Sequence[tuple[str, Any]] = ()
    headers: Mapping[str, str] | None = None

    def response(self, request: Request, earlier: Sequence[Notice]) -> Response:
        warnings = [*earlier, *self.warnings]
        media = wanted(header(request, b"accept"), (JSON, NPY, CSV))
        if self.array is None or media == JSON:
            self.fields["warnings"] = warnings
            return Response(
                orjson.dumps(self.fields, option=orjson.OPT_SERIALIZE_NUMPY), media_type=JSON
            )
        if media == NPY:
            file = io.BytesIO()
            np.save(file, self.array)
            body = file.getvalue()
        else:
            body = _csv(*zip(*self.table, strict=True))
        brief = [{"code": notice.code, "message": notice.message[:300]} for notice in warnings[:8]]
        headers = {"Densiflow-Warnings": json.dumps(brief), **(self.headers or {})}
        if "method" in self.fields:
            headers["Densiflow-Method"] = self.fields["method"]
        return Response(body, headers=headers, media_type=media)
