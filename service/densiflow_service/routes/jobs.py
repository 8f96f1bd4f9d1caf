"""Fit, compare, cluster and apply jobs."""

import math
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from densiflow import DensiflowError
from densiflow_service.context import Context, Page, Parts
from densiflow_service.http.bodies import small_json
from densiflow_service.http.idempotency import Key
from densiflow_service.http.openapi import body, json_of
from densiflow_service.routes.job_changes import follow, read_job, wait_for
from densiflow_service.routes.job_checks import check
from densiflow_service.routes.listing import ListingOfModel, search_for
from densiflow_service.routes.routers import resource
from densiflow_store.errors import UnavailableError
from densiflow_store.job_states import as_job
from densiflow_store.records import FINISHED, Job, Status, Submission
from densiflow_store.requests import JOB_REQUEST, JobRequest

router = resource("jobs", "Jobs")

_LAST_EVENT_ID = "end"
_EVENT = {
    "type": "object",
    "properties": {"data": {"type": "string", "contentMediaType": "application/json"}},
}

Prefer = Annotated[
    str | None,
    Header(
        description="`wait=N` holds the answer until the job ends, for up to 60 s.",
        examples=["wait=1"],
    ),
]
LastEvent = Annotated[
    str | None, Header(description="A browser's reconnection. After the last event it gets a 204.")
]


async def _submit(job: JobRequest, key: str | None, context: Context) -> Submission:
    jobs, fields = context.store.jobs, job.model_dump(mode="json")
    if key and (earlier := await run_in_threadpool(jobs.replay, key, fields)):
        return earlier
    plan = await check(job, context)
    return await run_in_threadpool(jobs.submit, fields, key, context.settings.max_queued_jobs, plan)


@router.post("", status_code=202, openapi_extra=body(json_of("JobRequest")))
async def submit_job(
    request: Request,
    response: Response,
    parts: Parts,
    prefer: Prefer = None,
    idempotency_key: Key = None,
) -> Job:
    """Once accepted, a job reaches exactly one outcome."""
    job = await small_json(request, parts.settings, JOB_REQUEST)
    accepted = await _submit(job, idempotency_key, parts)
    request.scope["logged"] = {"job_id": accepted.id}
    response.headers["Location"] = f"/v1/jobs/{accepted.id}"
    try:
        return await wait_for(parts, accepted.id, prefer)
    except UnavailableError:  # a 503 would invite a second job
        return as_job(accepted)


class JobListing(ListingOfModel):
    status: Status | None = None


@router.get("")
def list_jobs(
    listing: Annotated[JobListing, Query()], request: Request, response: Response, parts: Parts
) -> Page[Job]:
    """A model's jobs are the one that made it, and those that applied it."""
    return Page[Job].of(search_for(listing, request, response, parts).jobs(listing.status))


@router.get("/{job_id}")
async def get_job(job_id: str, parts: Parts, prefer: Prefer = None) -> Job:
    return await wait_for(parts, job_id, prefer)


@router.get(
    "/{job_id}/events",
    response_class=StreamingResponse,
    responses={
        200: {"content": {"text/event-stream": {"schema": _EVENT}}},
        204: {"description": "The stream has already ended."},
    },
)
async def job_events(job_id: str, parts: Parts, last_event_id: LastEvent = None) -> Response:
    """Server-sent events: the job as JSON at each change. The stream closes when the job ends."""
    if (await read_job(parts, job_id)).status in FINISHED and last_event_id == _LAST_EVENT_ID:
        return Response(status_code=204)

    async def events() -> AsyncIterator[str]:
        previous = None
        with suppress(DensiflowError):  # too late for a status; a client that reconnects gets one
            async for job in follow(parts, job_id, math.inf):
                mark = f"id: {_LAST_EVENT_ID}\n" if job.status in FINISHED else ""
                yield (
                    ": waiting\n\n"
                    if job == previous
                    else f"{mark}data: {job.model_dump_json()}\n\n"
                )
                previous = job

    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(), headers=headers, media_type="text/event-stream")


@router.post("/{job_id}/cancel")
def cancel_job(job_id: str, parts: Parts) -> Job:
    """A job that has already succeeded or failed gives a 409."""
    parts.store.jobs.cancel(job_id)
    return parts.store.jobs.get(job_id)
