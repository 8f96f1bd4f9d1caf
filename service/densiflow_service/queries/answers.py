"""Puts a question to a model, within the service's limits."""

from dataclasses import replace
from typing import Any

import numpy as np

from densiflow import Model, Table
from densiflow.hosting import Cost, Place, Question, Reply, TableFile, TableParts, length_of
from densiflow_service.cache import Loaded
from densiflow_service.context import Context
from densiflow_service.memory import release_freed_memory
from densiflow_service.queries.lanes import Turn

SENT_CELL_BYTES = 20  # of a cell that is sent: in its column, encoded, and in a few masks
_ARRAY_CELL_BYTES = 12  # an array needs no column
_DATASET_ROWS = "Unless it is given to an `apply` job, the dataset's number of rows"


def admit(cost: Cost, sent_bytes: int, context: Context, turn: Turn) -> None:
    """`sent_bytes` is the memory that the question's own rows take."""
    if work := cost.work:
        context.settings.require(f"max_{work.measure}", work.amount, work.description)
    turn.require_memory(cost.memory_bytes + sent_bytes, cost.subject)


def _dataset_rows(
    question: Question, model: Model, query: Any, context: Context, turn: Turn
) -> Table:
    dataset = context.store.datasets.catalog.get(query.dataset_id)
    context.settings.require("max_points", dataset.rows, _DATASET_ROWS)
    names = [column.name for column in dataset.columns]
    needed = {*model.columns, *(query.keep or ()), *filter(None, [model.by])}
    is_narrowed = needed < set(names) and not question.reads_every_cell
    chosen = [name for name in names if name in needed] if is_narrowed else None
    sent_bytes = dataset.rows * len(chosen or names) * SENT_CELL_BYTES
    admit(question.cost(model, query, dataset.rows), sent_bytes, context, turn)
    table = context.store.datasets.table(query.dataset_id, chosen)
    if turn.is_large:
        release_freed_memory()  # the file's pages, which are as large as the table
    return table


def _aggregate_of_dataset(
    question: Question, model: Model, query: Any, place: Place, context: Context, turn: Turn
) -> Reply:
    """It is read in parts, so by default only the work limits it. A limit on points that the
    operator has set holds here too."""
    types = model.types or {}
    needed = [name for name in model.columns if not types or types[name]["type"] != "id"]
    keys = [group["key"] for group in model.groups]
    with context.store.datasets.open(query.dataset_id) as stored:
        needed += [key for key in keys if key in stored.columns]
        needed = stored.columns if question.needs_reference else needed  # it says which differ
        counts = stored.group_sizes
        if "max_points" in context.settings.model_fields_set:
            context.settings.require("max_points", sum(counts), "The dataset's number of rows")
        part_bytes = max(counts) * len(needed) * SENT_CELL_BYTES
        admit(question.cost(model, query, sum(counts)), part_bytes, context, turn)
        return question.ask_in_parts(query, TableParts(model, needed, counts, stored.read), place)


def note_traffic(
    question: Question, loaded: Loaded, query: Any, points: Any, context: Context, name: str
) -> None:
    """Rows that come with a condition, or with only some columns, are not the model's traffic."""
    traffic = context.watcher.traffic
    if loaded.info.id in traffic.watched or name in traffic.watched:
        fields = vars(query)
        if (
            question.traffic != "none"
            and points is not None
            and not (fields.get("given") or fields.get("columns"))
        ):
            traffic.note(loaded, question, fields.get("column"), points)


def answer(
    question: Question,
    loaded: Loaded,
    query: Any,
    place: Place,
    context: Context,
    turn: Turn,
    name: str,
) -> Reply:
    """`name` is that by which the model was asked for."""
    model = context.cache.able_to_drift(loaded) if question.needs_reference else loaded.model
    if not question.takes_rows:
        admit(question.cost(model, query, 0), 0, context, turn)
        return question.ask(model, query)
    if query.dataset_id is not None:
        place = replace(place, stored=True, fitted=query.dataset_id == loaded.info.dataset_id)
        if question.combine:
            return _aggregate_of_dataset(question, model, query, place, context, turn)
        return question.ask(
            model, query, _dataset_rows(question, model, query, context, turn), place
        )
    points = query.points
    if isinstance(points, TableFile):
        points = points.points(model, query)
    count = length_of(points)
    cell_bytes = _ARRAY_CELL_BYTES if isinstance(points, np.ndarray) else SENT_CELL_BYTES
    admit(
        question.cost(model, query, count), count * len(model.columns) * cell_bytes, context, turn
    )
    reply = question.ask(model, query, points, place)
    if context.watcher.traffic.watched:
        note_traffic(question, loaded, query, points, context, name)
    return reply
