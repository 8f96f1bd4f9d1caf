"""An answer as JSON, .npy or a table's file.

A large one is written to a file in pieces. It then needs little memory, lets other threads run
meanwhile, and holds no lane while a slow caller reads it.
"""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import IO, Any

import numpy as np
import orjson
from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from densiflow import Notice, QueryError, Table
from densiflow.hosting import (
    Form,
    Reply,
    Sliced,
    checkpoint,
    columns_of,
    guard_notices,
    take_rows,
    write_table,
)
from densiflow_service.http.bodies import header
from densiflow_service.http.media import (
    CSV,
    FILE_FORMATS,
    JSON,
    NPY,
    content_type,
    wanted,
    warnings_header,
)
from densiflow_service.queries.lanes import Turn
from densiflow_store.objects import Scratch, disk_errors

_PIECE_VALUES = 2**14  # about a millisecond of writing
_SENT_BYTES = 2**20
_FEW_ITEMS = 8  # a list of no more may be one of objects that hold long lists


def _dumps(value: Any) -> bytes:
    return orjson.dumps(value, default=lambda rows: rows[:], option=orjson.OPT_SERIALIZE_NUMPY)


def _slices(count: int, width: int) -> Iterator[slice]:
    step = max(_PIECE_VALUES // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _json_pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, dict) and value:
        for k, (key, item) in enumerate(value.items()):
            yield (b"," if k else b"{") + _dumps(key) + b":"
            yield from _json_pieces(item)
        yield b"}"
    elif not (isinstance(value, list | np.ndarray | Sliced) and len(value)):
        yield _dumps(value)
    elif isinstance(value, list) and len(value) <= _FEW_ITEMS:
        for k, item in enumerate(value):
            yield b"," if k else b"["
            yield from _json_pieces(item)
        yield b"]"
    else:
        width = _dumps(value[:1]).count(b",") + 1
        for rows in _slices(len(value), width):
            yield (b"," if rows.start else b"[") + _dumps(value[rows])[1:-1]
        yield b"]"


def json_pieces(value: Any, turn: Turn) -> Iterable[bytes]:
    return _json_pieces(value) if turn.is_large else [_dumps(value)]


def _npy_pieces(array: np.ndarray) -> Iterator[bytes]:
    if array.dtype == object:
        raise QueryError("This answer holds text, which .npy cannot. Accept JSON or CSV.")
    layout = np.lib.format.header_data_from_array_1_0(array) | {"fortran_order": False}
    np.lib.format.write_array_header_1_0(start := io.BytesIO(), layout)
    yield start.getvalue()
    for rows in _slices(len(array), array[:1].size // 8):
        yield array[rows].tobytes()


def _batches(table: Table) -> Iterator[Table]:
    """Arrow lets other threads run while it writes one."""
    return (take_rows(table, rows) for rows in _slices(max(len(table), 1), 1))


def _read_and_closed(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(_SENT_BYTES), b"")


def response_of(
    pieces: Iterable[bytes], media: str, headers: Mapping[str, str], turn: Turn, scratch: Scratch
) -> Response:
    if not turn.is_large:
        return Response(b"".join(pieces), headers=headers, media_type=media)
    file = scratch.unnamed()
    try:
        with disk_errors():
            for piece in pieces:
                checkpoint()
                file.write(piece)
            file.flush()
    except BaseException:
        with suppress(OSError):
            file.close()
        raise
    sized = {**headers, "Content-Length": str(file.tell())}
    return StreamingResponse(_read_and_closed(file), headers=sized, media_type=media)


def respond(
    request: Request, reply: Reply, earlier: Sequence[Notice], turn: Turn, scratch: Scratch
) -> Response:
    warnings = [*earlier, *reply.warnings]
    media = wanted(header(request, b"accept"), (JSON, NPY, *FILE_FORMATS))
    if reply.array is None or reply.table is None or media == JSON:
        listed = [
            {name: part for name, part in vars(notice).items() if part} for notice in warnings
        ]
        fields = reply.fields() | {"warnings": listed}
        return response_of(json_pieces(fields, turn), JSON, {}, turn, scratch)
    form = reply.form
    if media == NPY:
        pieces = _npy_pieces(reply.array())
    else:
        table = Table(dict(reply.table()))
        form = form if form.types or media == CSV else Form.of(table, form.dialect, {})
        pieces = write_table(_batches(table), FILE_FORMATS[media], form)
        warnings = [*(guard_notices(columns_of(table)) if media == CSV else ()), *warnings]
    headers = warnings_header(warnings)
    for name, value in (("Densiflow-Method", reply.method), ("Densiflow-Seed", reply.seed)):
        headers |= {} if value is None else {name: str(value)}
    return response_of(pieces, content_type(media, form), headers, turn, scratch)
