"""The engine's readers, under the service's limits."""

from typing import Any

from densiflow.hosting import Reading, ReadOptions, checkpoint, parse_json
from densiflow_service.context import Context
from densiflow_service.queries.lanes import Turn
from densiflow_store.settings import Settings

_QUERY_LIMITS = {"max_bytes": "max_query_bytes", "max_rows": "max_points"}
_TABLE_BYTES = 4  # in memory, for each byte of a file: a digit and a comma make a float
_SLICE_BYTES = 2**19


def upload_reading(options: ReadOptions, context: Context) -> Reading:
    settings = context.settings

    def require(limit: str, amount: float, what: str) -> None:
        settings.require("max_upload_bytes" if limit == "max_bytes" else limit, amount, what)

    spare_file = context.store.scratch.file
    return Reading(options, require, settings.max_upload_bytes, spare_file, keeps_text=True)


def query_reading(
    options: ReadOptions, context: Context, turn: Turn, *, keeps_text: bool
) -> Reading:
    settings = context.settings

    def require(limit: str, amount: float, what: str) -> None:
        settings.require(_QUERY_LIMITS.get(limit, limit), amount, what)
        if limit == "max_bytes":
            turn.require_memory(_TABLE_BYTES * amount, "The table")
        checkpoint()

    spare_file = context.store.scratch.file
    return Reading(options, require, settings.max_query_bytes, spare_file, keeps_text)


def count(data: bytes, sign: bytes) -> int:
    """In slices, between which other threads can run."""
    return sum(data.count(sign, k, k + _SLICE_BYTES) for k in range(0, len(data), _SLICE_BYTES))


def parse_query(data: bytes, settings: Settings, turn: Turn) -> Any:
    return parse_json(data, settings.require, lambda size: turn.require_memory(size, "The JSON"))
