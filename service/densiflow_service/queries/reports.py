"""A model's report. One that was stored without it gets it from its dataset."""

from contextlib import suppress
from typing import Any

from fastapi import Request

from densiflow import DataError, UnsupportedError
from densiflow.hosting import report_from_table
from densiflow_service.cache import Loaded
from densiflow_service.context import Context
from densiflow_service.queries.lanes import Turn
from densiflow_store.errors import NotFoundError

_CELL_BYTES = 60  # as read, as recorded and as dequantised, with the copies made on the way


def _from_dataset(loaded: Loaded, context: Context, turn: Turn) -> dict[str, Any]:
    info, store = loaded.info, context.store
    if info.dataset_id is None or info.job_id is None:
        raise NotFoundError("It was imported.")
    weights = store.jobs.get(info.job_id).request.get("weights")
    names = [*info.columns, *filter(None, [weights])]
    cells = store.datasets.catalog.get(info.dataset_id).rows * len(names)
    turn.require_memory(cells * _CELL_BYTES, "The report")
    return report_from_table(loaded.model, store.datasets.table(info.dataset_id, names), weights)


async def report_of(loaded: Loaded, request: Request, context: Context) -> dict[str, Any]:
    with suppress(UnsupportedError):
        return loaded.model.report()
    if not loaded.late_report:
        with suppress(NotFoundError, DataError):
            loaded.late_report.update(
                await context.lanes.run(
                    request, 0, lambda turn: _from_dataset(loaded, context, turn)
                )
            )
    return loaded.late_report or loaded.model.report()  # which says to fit again
