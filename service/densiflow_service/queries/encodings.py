"""A query on the wire: JSON, or any table file of points."""

import re
import unicodedata
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from fastapi import Request
from pydantic import TypeAdapter

from densiflow import Model, Table
from densiflow.hosting import (
    MalformedError,
    PackedObjects,
    Reading,
    ReadOptions,
    UnreadableCellError,
    as_array,
    as_cell,
    columns_of,
    counted,
    from_memory,
    is_named,
    npy_array,
    parsed_bytes,
    quoted,
    read_quietly,
    untidy_columns,
)
from densiflow_service.context import Context
from densiflow_service.http.bodies import validated
from densiflow_service.http.problems import RequestError
from densiflow_service.http.reading import count, parse_json, parse_query, query_reading
from densiflow_service.queries.lanes import Turn
from densiflow_store.settings import Settings

_READ_OPTIONS = TypeAdapter(ReadOptions)
_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class TableFile:
    """Points that came as a file. Which of its columns are wanted is settled later."""

    table: Table | np.ndarray
    reading: Reading
    model: Model

    def _is_by_place(self, count: int, names: Sequence[str]) -> bool:
        """Whether columns with no names are `names` in order, and not x0, x1, ... to pick from."""
        own = [f"x{j}" for j in range(count)]
        if count == len(names) or not set(names) <= set(own):
            return True
        if isinstance(self.table, Table) or list(names) != own[: len(names)]:
            return False
        # An array that is simply too wide is a mistake, unless the fit left those columns out.
        said = " ".join(notice.message for notice in self.model.warnings)
        return not all(quoted([n]) in said or n in self.model.columns for n in own[len(names) :])

    def refuse_words(self, names: Sequence[str]) -> None:
        """Among numbers, unless the fitted column had some too."""
        strict = set(names) - set(untidy_columns(self.model))
        columns = columns_of(self.table) if isinstance(self.table, Table) else {}
        for name, column in columns.items():
            if name in strict and column.has_words:
                row = int(column.words.argmax())
                raise UnreadableCellError(
                    f"Column {quoted([name])} has {counted(int(column.words.sum()), 'value')} that "
                    f"cannot be read as numbers, first {quoted([column.text_at(row)])} in row "
                    f"{row + 1}."
                )

    def points(self, names: Sequence[str], keep: Sequence[str]) -> Any:
        table = self.table
        if isinstance(table, np.ndarray):
            if table.ndim != 2 or self._is_by_place(table.shape[1], names):
                return table
            table = from_memory(table)
        elif not is_named(table) and self._is_by_place(len(table.columns), names):
            return as_array(table)
        # A model may have been fitted to names that still had their guard against formulas.
        guarded = {name[1:]: name for name in names if as_cell(name[1:]) == name}
        guarded |= {as_cell(name): name for name in names} | {name: name for name in names}
        columns = {guarded.get(name, name): c for name, c in columns_of(table).items()}
        if extra := [name for name in columns if name not in (*names, *keep)]:
            self.reading.note("unused-columns", f"The model does not use {quoted(extra)}.")
        return Table(columns)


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


def _file_fields(
    request: Request, body: bytes, context: Context, model: Model, turn: Turn
) -> dict[str, Any]:
    """With a file as the body, the other fields are parameters of the URL."""
    settings, fields = context.settings, _parameters(request)
    options = {name: fields.pop(name) for name in ReadOptions.model_fields if name in fields}
    for name in options.keys() & ReadOptions.repeatable():
        options[name] = request.query_params.getlist(name)
    chosen = validated(_READ_OPTIONS, options) if options else _NO_OPTIONS
    repeats_cells = "keep" in fields or request.scope["route"].name == "impute"
    reading = query_reading(chosen, context, turn, keeps_text=repeats_cells)
    for name in fields.keys() & {"given", "steps", "seed"}:
        fields[name] = parse_json(fields[name].encode(), settings)
    for name in fields.keys() & {"columns", "keep", "quantiles"}:
        fields[name] = request.query_params.getlist(name)
    is_plain_array = body.startswith(b"\x93NUMPY") and not chosen.missing
    if is_plain_array and (array := npy_array(body, reading)).dtype.names is None:
        return fields | {"points": TableFile(array, reading, model)}
    if body[:64].lstrip()[:1] in b"[{":
        turn.require_memory(parsed_bytes(body), "The JSON")
    return fields | {"points": TableFile(read_quietly(body, reading), reading, model)}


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
    if fields.keys() & {"points", "dataset_id"} or not fields:
        return False
    names = {unicodedata.normalize("NFC", name).strip() for name in fields}
    return bool(names & {"rows", "data", *columns}) or all(map(str.isdecimal, names))


def query_fields(
    request: Request, body: bytes, context: Context, model: Model | None, turn: Turn
) -> Any:
    """A query's fields. With `model`, the body may be a file of points for it."""
    settings, columns = context.settings, model.columns if model else None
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
    if model and (fields is None or _is_a_table(fields, model.columns)):
        return _file_fields(request, body, context, model, turn)
    if unused := _parameters(request):
        raise RequestError(
            f"With a JSON body, {quoted(unused)} belongs in the body and not in the URL."
        )
    for name in ("points", "values", "probabilities"):
        listed = fields.get(name) if isinstance(fields, dict) else None
        if isinstance(listed, list | np.ndarray | PackedObjects):
            settings.require("max_points", len(listed), "The number of points")
            is_untyped = isinstance(listed, list) and not (model and model.types)
            is_strict = isinstance(fields, dict) and fields.get("unreadable") != "unknown"
            if is_untyped and is_strict and (b"true" in body or b"false" in body):
                _refuse_booleans(listed)
    return fields
