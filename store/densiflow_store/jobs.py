"""The life of a job, as objects in the store.

    pending/ID      exists from before the job is accepted until it is settled
    jobs/ID         the request
    attempts/ID-N   created by the process that claims attempt N
    outcomes/ID     created once: success, failure and cancellation race for it

Settling publishes the winner's model, removes any other's file, and then the pending marker. It
can be repeated, so whoever finds a job half settled may finish it.
"""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import Any

from densiflow_store.catalog import Catalog, Index, page, read, write
from densiflow_store.errors import (
    ConflictError,
    DamagedError,
    KeyReusedError,
    NotFoundError,
    QueueFullError,
)
from densiflow_store.models import Models
from densiflow_store.objects import Objects
from densiflow_store.queue import Queue
from densiflow_store.records import (
    FINISHED,
    Attempt,
    Job,
    Outcome,
    Problem,
    Progress,
    Status,
    Submission,
    new_id,
    now,
)

MOST_ATTEMPTS = 3


class Jobs:
    def __init__(self, objects: Objects, index: Index, queue: Queue, models: Models) -> None:
        self._objects, self._index, self._queue, self._models = objects, index, queue, models
        self.catalog = Catalog(objects, index, "job", "job", Submission)

    def _keyed(self, digest: str, request: dict[str, Any]) -> Submission | None:
        earlier = read(self._objects, f"keys/{digest}.json", Submission)
        if earlier and earlier.request != request:
            raise KeyReusedError(
                "This Idempotency-Key was used for a different request. Use a new key."
            )
        return earlier

    def replay(self, key: str, request: dict[str, Any]) -> str | None:
        """The job that this key has already made, if any."""
        earlier = self._keyed(hashlib.sha256(key.encode()).hexdigest(), request)
        return earlier.id if earlier and self.catalog.exists(earlier.id) else None

    def submit(self, request: dict[str, Any], key: str | None, most_pending: int) -> str:
        if len(self.pending()) >= most_pending:
            raise QueueFullError(
                f"{most_pending:,} jobs are unfinished, which is the limit. Try again later."
            )
        digest = key and hashlib.sha256(key.encode()).hexdigest()
        job = Submission(id=new_id("job"), request=request, key=digest, created_at=now())
        if digest and not write(self._objects, f"keys/{digest}.json", job, create=True):
            job = self._keyed(digest, request) or job  # its first sender may have died half way
            if self.catalog.exists(job.id):
                return job.id
        self._objects.put(f"pending/{job.id}", b"")
        self.catalog.add(job.id, job)
        self._queue.push(job.id)
        return job.id

    def pending(self) -> list[str]:
        return sorted(self._objects.names("pending"))

    def is_pending(self, job_id: str) -> bool:
        return self._objects.exists(f"pending/{job_id}")

    def has_outcome(self, job_id: str) -> bool:
        return self._objects.exists(f"outcomes/{job_id}.json")

    def outcome(self, job_id: str) -> Outcome | None:
        return read(self._objects, f"outcomes/{job_id}.json", Outcome)

    def attempts(self, job_id: str) -> list[Attempt]:
        found = []
        for number in count(1):
            if (
                attempt := read(self._objects, f"attempts/{job_id}-{number}.json", Attempt)
            ) is None:
                break
            found.append(attempt)
        return found

    def claim(self, job_id: str) -> Attempt | None:
        """Begin the next attempt. None if the job is over, or another process got there first."""
        if self.has_outcome(job_id) or not self.catalog.exists(job_id):
            return None
        earlier = self.attempts(job_id)
        if sum(not attempt.handed_back for attempt in earlier) >= MOST_ATTEMPTS:
            detail = (
                f"The job's process died {MOST_ATTEMPTS} times; the usual cause is a lack of "
                "memory. "
                "Fit fewer rows or columns, or give the workers more memory."
            )
            self.finish(
                job_id, Outcome(status="failed", error=Problem.of("worker-lost", 500, detail))
            )
            return None
        attempt = Attempt(number=len(earlier) + 1, model_id=new_id("mdl"), started_at=now())
        claimed = write(
            self._objects, f"attempts/{job_id}-{attempt.number}.json", attempt, create=True
        )
        return attempt if claimed else None

    def hand_back(self, job_id: str, attempt: Attempt) -> None:
        """Give up an attempt without its counting against the job."""
        returned = attempt.model_copy(update={"handed_back": True})
        write(self._objects, f"attempts/{job_id}-{attempt.number}.json", returned)
        self._queue.release(job_id)
        self._queue.push(job_id, first=True)

    def finish(self, job_id: str, outcome: Outcome) -> bool:
        """Offer an outcome; True if it is the job's."""
        won = write(self._objects, f"outcomes/{job_id}.json", outcome, create=True)
        if won:
            self.settle(job_id, outcome)
        elif outcome.model:
            self._models.discard_file(outcome.model.id)
        return won

    def settle(self, job_id: str, outcome: Outcome) -> None:
        alias, attempts = self.catalog.get(job_id).request.get("alias"), self.attempts(job_id)
        if outcome.model and self._models.publish(outcome.model) and alias:
            with suppress(NotFoundError):  # deleted in the meantime
                self._models.point(alias, outcome.model.id)
        for attempt in attempts:
            if not outcome.model or attempt.model_id != outcome.model.id:
                self._models.discard_file(attempt.model_id)
        self._index.add(outcome.status, job_id)
        self.drop_marker(job_id)
        seconds = (
            (outcome.finished_at - attempts[-1].started_at).total_seconds() if attempts else 0.0
        )
        self._queue.announce_end(job_id, outcome.status, seconds)

    def drop_marker(self, job_id: str) -> None:
        self._objects.delete(f"pending/{job_id}")

    def cancel(self, job_id: str) -> None:
        """A running job's process sees the outcome, and stops."""
        self.catalog.get(job_id)
        if not self.finish(job_id, Outcome(status="canceled")):
            outcome = self.outcome(job_id)
            if outcome and outcome.status != "canceled":
                raise ConflictError(
                    f"The job has already {outcome.status}, so it cannot be canceled."
                )

    def get(self, job_id: str) -> Job:
        submission = self.catalog.get(job_id)
        pending = self.is_pending(job_id)
        # The lease is released last, so reading it first never shows a finished job as queued.
        signals = self._queue.signals(job_id) if pending else None
        outcome, attempts = self.outcome(job_id), self.attempts(job_id)
        status: Status = "running"
        if outcome and outcome.model and self.is_pending(job_id):
            outcome, progress = None, Progress(fraction=1, stage="storing the model")
        elif outcome:
            status = outcome.status
            progress = Progress(fraction=status == "succeeded", stage=status)
        elif attempts and signals and signals[0]:
            progress = Progress.model_validate_json(signals[0])
        elif attempts and signals is None and not attempts[-1].handed_back:
            progress = Progress(fraction=0, stage="unknown while the queue is down")
        else:
            status, progress = "queued", Progress(fraction=0, stage="waiting for a worker")
        model = outcome and outcome.model
        return Job(
            id=job_id,
            kind=submission.request["kind"],
            status=status,
            progress=progress,
            model_id=model.id if model else None,
            result=outcome.result if outcome else None,
            error=outcome.error if outcome else None,
            warnings=model.warnings if model else [],
            attempts=len(attempts),
            request=submission.request,
            created_at=submission.created_at,
            started_at=attempts[0].started_at if attempts else None,
            finished_at=outcome.finished_at if outcome else None,
        )

    def _ids(self, status: Status | None, cursor: str | None) -> Iterator[str]:
        if status is None:
            return self.catalog.before(cursor)
        if status in FINISHED:
            return self._index.before(status, cursor, self.catalog.ids)
        return (job_id for job_id in reversed(self.pending()) if not cursor or job_id < cursor)

    def page(
        self, status: Status | None, limit: int, cursor: str | None
    ) -> tuple[list[Job], str | None]:
        def load(job_id: str) -> Job | None:
            job = self.get(job_id)
            return job if status in (None, job.status) else None

        return page(self._ids(status, cursor), load, limit)

    def index_entries(self) -> Iterator[tuple[str, str]]:
        for job_id in self.catalog.ids():
            with suppress(DamagedError):
                if outcome := self.outcome(job_id):
                    yield outcome.status, job_id

    def forget_finished(self, older_than_seconds: float) -> None:
        cutoff = now().timestamp() - older_than_seconds
        for job_id in list(self.catalog.before(f"job_{max(int(cutoff * 1e6), 0):014x}")):
            with suppress(NotFoundError, DamagedError):
                submission, outcome = self.catalog.get(job_id), self.outcome(job_id)
                if (
                    not outcome
                    or outcome.finished_at.timestamp() > cutoff
                    or self.is_pending(job_id)
                ):
                    continue
                if submission.key:
                    self._objects.delete(f"keys/{submission.key}.json")
                self.catalog.remove(job_id)
                self._index.remove(outcome.status, job_id)
                for attempt in reversed(self.attempts(job_id)):
                    self._objects.delete(f"attempts/{job_id}-{attempt.number}.json")
                self._objects.delete(f"outcomes/{job_id}.json")
