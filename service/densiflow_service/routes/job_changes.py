"""Follows a job as it changes."""

import asyncio
import re
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing

from starlette.concurrency import run_in_threadpool

from densiflow_service.context import Context
from densiflow_store.records import FINISHED, Job

LONGEST_WAIT_SECONDS = 60
_REREAD_SECONDS = 1.0


async def read_job(context: Context, job_id: str) -> Job:
    job = await run_in_threadpool(context.store.jobs.get, job_id)
    if job.status == "succeeded" and (alias := job.request.get("alias")):
        context.cache.expect(alias, job.model_id)  # whoever sees the success finds the new model
    return job


async def follow(context: Context, job_id: str, seconds: float) -> AsyncGenerator[Job]:
    """The job now, and again at each change or once a second, until it ends or the time is up.

    Redis is polled for a sign of change, since a read of the store may be a trip to S3.
    """
    start = time.monotonic()
    seen = await run_in_threadpool(context.store.queue.signals, job_id)
    while True:
        job, read_at = await read_job(context, job_id), time.monotonic()
        yield job
        if job.status in FINISHED or read_at - start >= seconds or context.closing:
            return
        while (moment := time.monotonic()) < min(read_at + _REREAD_SECONDS, start + seconds):
            await asyncio.sleep(min(0.01 + (moment - start) / 50, 0.2))
            before, seen = seen, await run_in_threadpool(context.store.queue.signals, job_id)
            if seen != before:
                break


def seconds_to_wait(prefer: str | None) -> float:
    """From `Prefer: wait=N` (RFC 7240)."""
    match = re.search(
        r'(?:^|[,;])\s*wait\s*=\s*"?(\d+(?:\.\d+)?)', prefer or "", re.IGNORECASE | re.ASCII
    )
    return min(float(match[1]), LONGEST_WAIT_SECONDS) if match else 0.0


async def wait_for(context: Context, job_id: str, prefer: str | None) -> Job:
    if not (seconds := seconds_to_wait(prefer)):
        return await read_job(context, job_id)
    async with aclosing(follow(context, job_id, seconds)) as states:
        return [job async for job in states][-1]
