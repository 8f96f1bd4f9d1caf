"""The engine's readers, under the service's limits."""

from typing import Any

from densiflow.hosting import Reading, ReadOptions, loads, require_shallow
from densiflow_service.context import Context
from densiflow_store.settings import Settings

UPLOAD_LIMITS = {"max_bytes": "max_upload_bytes"}
QUERY_LIMITS = {"max_bytes": "max_query_bytes", "max_rows": "max_points"}


def reading_for(
    options: ReadOptions, context: Context, settings: dict[str, str], *, keeps_text: bool
) -> Reading:
    """`settings` names the setting for each of the readers' limits, where the names differ."""

    def require(limit: str, amount: float, what: str) -> None:
        context.settings.require(settings.get(limit, limit), amount, what)

    max_bytes = getattr(context.settings, settings["max_bytes"])
    return Reading(options, require, max_bytes, context.store.scratch.file, keeps_text)


def parse_json(data: bytes, settings: Settings) -> Any:
    require_shallow(data, settings.require)
    return loads(data)
