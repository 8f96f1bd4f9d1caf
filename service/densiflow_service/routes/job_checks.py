"""Finds what is wrong with a job before it is accepted."""

from starlette.concurrency import run_in_threadpool

from densiflow import QueryError
from densiflow.hosting import QUESTIONS, Place, copy_parts, prepare, take_rows
from densiflow_service.cache import Loaded
from densiflow_service.context import Context
from densiflow_store.datasets import group_rows, require_columns
from densiflow_store.records import Plan
from densiflow_store.requests import ApplyRequest, FittingRequest, JobRequest

_CHECKED_CELLS = 2_000_000  # a larger table is checked by its summary, and in full by the worker
_TRIED_ROWS = 8


def _check_fit(job: FittingRequest, context: Context) -> None:
    datasets = context.store.datasets
    dataset = datasets.catalog.get(job.dataset_id)
    named = [*(job.columns or []), *(job.bounds or {}), job.weights, job.class_column]
    named += job.group_wishes.roles
    require_columns(dataset, [name for name in named if name is not None])
    context.store.models.aliases.require_movable(job.alias)
    for method in job.candidates:
        context.settings.require("max_steps", getattr(method, "steps", None) or 0, "`steps`")
    if dataset.rows * len(job.columns_read or dataset.columns) <= _CHECKED_CELLS:
        prepare(datasets.table(job.dataset_id, job.columns_read), job)
    else:
        job.check_against(dataset)


def _plan(job: ApplyRequest, loaded: Loaded, context: Context) -> Plan:
    """Fix the model, the seed and the parts, and try the question on the first rows."""
    options = dict(job.options)
    if "seed" in QUESTIONS[job.question].options.model_fields and options.get("seed") is None:
        options["seed"] = Place().rng(None)[0]
    job, rows = job.model_copy(update={"model": loaded.info.id, "options": options}), None
    if job.dataset_id is None:
        count, size = job.parsed_options().count, group_rows(len(loaded.model.columns))
        if count < 1:
            raise QueryError("`count` must be at least 1, since a dataset has rows.")
        context.settings.require("max_rows", count, "`count`")
        part_rows = copy_parts(loaded.model, count, size)
    else:
        with context.store.datasets.open(job.dataset_id) as stored:
            rows = take_rows(stored.read(group=0), slice(_TRIED_ROWS))
            part_rows = stored.group_sizes
    trial = job.parsed_options(min(part_rows[0], _TRIED_ROWS))
    question = QUESTIONS[job.question]
    model = context.cache.able_to_drift(loaded) if question.needs_reference else loaded.model
    question.answer_part(model, trial, rows, job.place_of(0, loaded.info))
    return Plan(request=job.model_dump(mode="json"), part_rows=part_rows)


async def check(job: JobRequest, context: Context) -> Plan | None:
    """Raise, or return the plan if it is an `apply` job."""
    if not isinstance(job, ApplyRequest):
        await run_in_threadpool(_check_fit, job, context)
        return None
    model_id = await run_in_threadpool(context.store.models.resolve, job.model)  # never stale
    return await run_in_threadpool(_plan, job, await context.cache.get(model_id), context)
