"""Takes a query's body in, and gives the work on it to the lanes."""

from collections.abc import AsyncIterator, Callable
from contextlib import suppress

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from densiflow_service.context import Context
from densiflow_service.http.bodies import chunks
from densiflow_service.queries.lanes import Turn
from densiflow_store.objects import disk_errors

_HELD_BYTES = 4 * 2**20  # a longer body waits for its turn on disk


async def _next_part(stream: AsyncIterator[bytes]) -> tuple[list[bytes], int]:
    """Chunks of more than `_HELD_BYTES` in all, unless the stream ends first; and their size."""
    part, size = [], 0
    async for chunk in stream:
        part.append(chunk)
        if (size := size + len(chunk)) > _HELD_BYTES:
            break
    return part, size


async def answered(
    request: Request,
    context: Context,
    work: Callable[[bytes, Turn], Response],
    is_trivial: Callable[[bytes], bool],
) -> Response:
    """`is_trivial` says of a body whether its answer costs less than a hand-over to a thread."""
    settings, lanes = context.settings, context.lanes
    stream = chunks(request, settings, "max_query_bytes")
    part, size = await _next_part(stream)
    if size <= _HELD_BYTES:
        body = b"".join(part)
        if is_trivial(body):
            return lanes.at_once(lambda turn: work(body, turn))
        return await lanes.run(request, size, lambda turn: work(body, turn))

    def from_file(turn: Turn) -> Response:
        file.seek(0)
        return work(file.read(), turn)

    file = await run_in_threadpool(context.store.scratch.unnamed)
    try:
        with disk_errors():
            while part:
                await run_in_threadpool(file.writelines, part)
                await lanes.pace_body(size)
                part, size = await _next_part(stream)
            await run_in_threadpool(file.flush)
        return await lanes.run(request, file.tell(), from_file)
    finally:
        with suppress(OSError):  # from a write that has already been reported
            await run_in_threadpool(file.close)  # which frees its pages, and takes a while
