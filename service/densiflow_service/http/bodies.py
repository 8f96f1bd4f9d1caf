"""Receives request bodies within their limits."""

from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from fastapi import Request
from pydantic import TypeAdapter, ValidationError
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.concurrency import run_in_threadpool

from densiflow.hosting import MalformedError, parse_json
from densiflow_service.http.problems import RequestError, explain
from densiflow_store.settings import Settings

T = TypeVar("T")

_SMALL_BODY = 2**20
_WRITE_SIZE = 4 * 2**20


def header(request: Request, name: bytes) -> str:
    value: bytes = request.scope["header_map"].get(name, b"")
    return value.decode("latin-1")


async def chunks(request: Request, settings: Settings, setting: str) -> AsyncIterator[bytes]:
    declared, size = header(request, b"content-length"), 0
    settings.require(setting, int(declared or 0), "The body's size in bytes")
    async for chunk in request.stream():
        size += len(chunk)
        settings.require(setting, size, "The body's size in bytes")
        yield chunk


def validated(adapter: TypeAdapter[T], value: Any) -> T:
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        raise RequestError(explain(error.errors(include_input=False))) from None


async def small_json(request: Request, settings: Settings, adapter: TypeAdapter[T]) -> T:
    """Whatever the content type says, because curl's default is a form's."""
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _SMALL_BODY:
            raise RequestError(
                f"The body is over {_SMALL_BODY:,} bytes. Upload data to /v1/datasets."
            )
    return validated(adapter, parse_json(body, settings.require))


class _FilePart:
    """Writes the multipart field `file` as it arrives, and drops the others."""

    def __init__(self, content_type: str, target: BinaryIO) -> None:
        self._target, self._header, self._wanted = target, b"", False
        self.name: str | None = None
        if not (boundary := parse_options_header(content_type)[1].get(b"boundary")):
            raise MalformedError("The multipart content type has no boundary.")
        callbacks: Any = {
            "on_part_begin": lambda: setattr(self, "_wanted", False),
            "on_header_value": lambda data, start, end: setattr(
                self, "_header", self._header + data[start:end]
            ),
            "on_header_end": self._header_ended,
            "on_part_data": lambda data, start, end: self._wanted and target.write(data[start:end]),
            "on_end": lambda: setattr(self, "ended", True),
        }
        self.ended, self.write = False, MultipartParser(boundary, callbacks).write

    def _header_ended(self) -> None:
        options, self._header = parse_options_header(self._header)[1], b""
        if options.get(b"name") == b"file":
            if self.name is not None:
                raise RequestError("The form has two fields named `file`. Send one file at a time.")
            self._wanted, self.name = True, options.get(b"filename", b"").decode(errors="replace")


async def receive_file(
    request: Request, settings: Settings, setting: str, path: Path
) -> str | None:
    """Stream the body, or its multipart field `file`, to disk. Returns the file's name, if sent."""
    content_type = header(request, b"content-type")
    with path.open("wb") as target:
        try:
            form = (
                _FilePart(content_type, target)
                if content_type.lower().startswith("multipart/")
                else None
            )
            write, pending = form.write if form else target.write, bytearray()
            async for chunk in chunks(request, settings, setting):
                pending += chunk
                if len(pending) >= _WRITE_SIZE:
                    await run_in_threadpool(write, bytes(pending))
                    pending.clear()
            await run_in_threadpool(write, bytes(pending))
        except FormParserError:
            raise MalformedError("The multipart body is malformed.") from None
    if form and (form.name is None or not form.ended):
        raise RequestError(
            "The form needs one whole field named `file`, as from curl -F file=@data.csv."
        )
    return form.name[:200] or None if form and form.name else None
