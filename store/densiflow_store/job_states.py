"""What a job looks like from outside, given what is stored about it."""

from collections.abc import Sequence

from densiflow_store.records import (
    Attempt,
    Effort,
    Job,
    Outcome,
    Plan,
    Progress,
    Status,
    Submission,
)

State = tuple[Status, Progress]

QUEUED: State = "queued", Progress(fraction=0, stage="waiting for a worker")
_PUBLISHING = 0.05  # of the progress of an `apply` job


def of_fit(attempts: list[Attempt], signals: tuple[bytes | None, bytes | None] | None) -> State:
    if attempts and signals and signals[0]:
        return "running", Progress.model_validate_json(signals[0])
    if attempts and signals is None and not attempts[-1].handed_back:
        return "running", Progress(fraction=0, stage="unknown while the queue is down")
    return QUEUED


def of_parts(plan: Plan, done: set[int]) -> State:
    """Once begun, it is running even while its next part waits for a turn."""
    share = sum(plan.part_rows[part] for part in done) / sum(plan.part_rows)
    stage = "storing the dataset" if share == 1 else f"{len(done)} of {len(plan.part_rows)} parts"
    return "running", Progress(fraction=round(share * (1 - _PUBLISHING), 4), stage=stage)


def unpublished(outcome: Outcome) -> State:
    stage = "storing the model" if outcome.model else "storing the dataset"
    return "running", Progress(fraction=1, stage=stage)


def ended(outcome: Outcome) -> State:
    return outcome.status, Progress(fraction=outcome.status == "succeeded", stage=outcome.status)


def as_job(
    submission: Submission,
    state: State = QUEUED,
    outcome: Outcome | None = None,
    attempts: Sequence[Attempt] = (),
    parts: Effort | None = None,
) -> Job:
    product, first = outcome and outcome.product, parts or (attempts[0] if attempts else None)
    result = outcome.result if outcome else None
    return Job(
        id=submission.id,
        kind=submission.request["kind"],
        status=state[0],
        progress=state[1],
        model_id=outcome.model.id if outcome and outcome.model else None,
        result=result,
        error=outcome.error if outcome else None,
        warnings=product.warnings if product else (result or {}).get("warnings", []),
        attempts=max(len(attempts), parts.attempts if parts else 0),
        request=submission.plan.request if submission.plan else submission.request,
        tags=submission.request.get("tags") or {},
        created_at=submission.created_at,
        started_at=first.started_at if first else None,
        finished_at=outcome.finished_at if outcome else None,
    )
