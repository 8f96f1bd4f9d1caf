"""The tasks of an `apply` job: to answer one part, and to join them all."""

from contextlib import suppress
from dataclasses import asdict, replace

import densiflow
from densiflow import DensiflowError, Table
from densiflow.hosting import QUESTIONS, Reply, TableParts
from densiflow_store.datasets import table_key
from densiflow_store.errors import NotFoundError
from densiflow_store.joining import join, part_warnings
from densiflow_store.records import Dataset, ModelInfo, Outcome, Plan
from densiflow_store.references import able_to_drift
from densiflow_store.requests import ApplyRequest
from densiflow_store.store import Store
from densiflow_worker.patience import Steps

_NAME_LENGTH = 140  # of the 200 that a dataset's name may have


class ModelDeletedError(DensiflowError):
    code = "model-deleted"


def _model(request: ApplyRequest, steps: Steps) -> tuple[ModelInfo, densiflow.Model]:
    store = steps.store

    def read() -> tuple[ModelInfo, densiflow.Model]:
        try:
            info = store.models.catalog.get(request.model)
            model = densiflow.load(store.models.file(info))
        except NotFoundError:
            raise ModelDeletedError("The model was deleted before the job ended.") from None
        needs_reference = QUESTIONS[request.question].needs_reference
        return info, able_to_drift(model, info, store) if needs_reference else model

    return steps.read(read)


def answer(plan: Plan, part: int, product_id: str, steps: Steps) -> None:
    store, request = steps.store, ApplyRequest.model_validate(plan.request)
    options, parts = request.parsed_options(plan.part_rows[part]), store.jobs.parts(steps.job_id)

    question, (info, model) = QUESTIONS[request.question], _model(request, steps)

    def read_rows() -> tuple[Table | None, list[str]]:
        if request.dataset_id is None:
            return None, []
        with store.datasets.open(request.dataset_id) as stored:
            of_table = TableParts(model, stored.columns, plan.part_rows, stored.read)
            rows = of_table.part(part, wants_mates=question.reads_mates)
            return rows, list(filter(stored.needs_spelling, stored.columns))

    rows, as_spelled = steps.read(read_rows)
    place = request.place_of(sum(plan.part_rows[:part]), info)
    place = replace(place, is_followed=part + 1 < len(plan.part_rows))
    answers = question.answer_part(model, options, rows, place)
    result = steps.write(lambda: parts.stage(product_id, answers, as_spelled, store.scratch))
    steps.write(lambda: parts.finish(part, result))


def _name(request: ApplyRequest, store: Store) -> str:
    source = None
    with suppress(NotFoundError):  # deleted since its rows were answered
        source = request.dataset_id and store.datasets.catalog.get(request.dataset_id).name
    name = f"{request.question} by {request.model}"
    return f"{source[:_NAME_LENGTH]}: {name}" if source else name


def _aggregate(plan: Plan, request: ApplyRequest, steps: Steps) -> Outcome:
    parts, (_, model) = steps.store.jobs.parts(steps.job_id), _model(request, steps)

    def combined() -> Reply:
        tables = (parts.table(parts.result(part)) for part in range(len(plan.part_rows)))
        return QUESTIONS[request.question].combine_packed(model, request.parsed_options(), tables)

    reply = steps.read(combined)
    result = reply.fields() | {"warnings": list(map(asdict, reply.warnings))}
    return Outcome(status="succeeded", result=result)


def publish(plan: Plan, dataset_id: str, steps: Steps) -> Outcome:
    store, request = steps.store, ApplyRequest.model_validate(plan.request)
    if not QUESTIONS[request.question].gives_rows:
        return _aggregate(plan, request, steps)
    parts = store.jobs.parts(steps.job_id)

    def stage() -> Dataset:
        with store.scratch.file() as file:
            results = [parts.result(part) for part in range(len(plan.part_rows))]
            tables = map(parts.table, results)
            dataset = join(results, tables, file, dataset_id, _name(request, store))
            with steps.writing:
                store.objects.move_in(table_key(dataset_id), file)
        about = {"job_id": steps.job_id, "tags": request.tags or {}}
        return dataset.model_copy(update={**about, "warnings": part_warnings(results)})

    dataset = steps.read(stage)
    result = {"dataset_id": dataset.id, "rows": dataset.rows}
    return Outcome(status="succeeded", dataset=dataset, result=result)
