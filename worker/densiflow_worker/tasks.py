"""Turns a job's request into a model and a result."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import densiflow
from densiflow import Model, Table
from densiflow.hosting import LongTable, perform, with_columns
from densiflow_store.requests import FittingRequest
from densiflow_store.store import Store


def _table(request: FittingRequest, store: Store) -> Table | LongTable:
    """A long table is never in memory: the fit reads it one row group at a time."""
    names = request.columns_read

    def batches() -> Iterator[Table]:
        with store.datasets.open(request.dataset_id) as stored:
            for group in range(len(stored.group_sizes)):
                yield with_columns(stored.read(names, group), stored.columns)

    with store.datasets.open(request.dataset_id) as stored:
        count, width = sum(stored.group_sizes), len(request.columns or stored.columns)
        if request.rows_held(count, width) < count:
            return LongTable(count, width, batches)
        # With the columns that were not read, so that queries may carry them.
        return with_columns(stored.read(names), stored.columns)


def fit(
    request: FittingRequest, store: Store, progress: Callable[[float, str], None]
) -> tuple[Model, dict[str, Any]]:
    progress(0, "reading the dataset")
    table = _table(request, store)
    warnings.simplefilter("ignore", densiflow.DataWarning)  # the model lists them
    return perform(table, request, progress)
