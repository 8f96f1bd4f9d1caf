"""The life of a job, as objects in the store.

    pending/ID      exists from before the job is accepted until it is settled
    jobs/ID         the request
    attempts/ID-N   created by the process that claims attempt N
    outcomes/ID     created once: success, failure and cancellation race for it
    parts/ID/       the parts of an `apply` job, which come before its own attempts

Settling publishes the winner's model or dataset, removes every other file of the job's, and then
the pending marker. It can be repeated, so whoever finds a job half settled may finish it.
"""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from datetime import timedelta
from typing import Any

from densiflow_store import job_states
from densiflow_store.attempts import MOST_ATTEMPTS, Attempts
from densiflow_store.catalog import Catalog, Kind, read, write
from densiflow_store.datasets import Datasets, table_key
from densiflow_store.errors import (
    ConflictError,
    DamagedError,
    NotFoundError,
    QueueFullError,
)
from densiflow_store.idempotency import Keys, digest_of
from densiflow_store.index import Index
from densiflow_store.models import Models
from densiflow_store.objects import Objects
from densiflow_store.outbox import Outbox
from densiflow_store.parts import Parts, Task
from densiflow_store.queue import Queue
from densiflow_store.records import (
    FINISHED,
    Attempt,
    Job,
    Outcome,
    Plan,
    Problem,
    Status,
    Submission,
    first_id_at,
    new_id,
    now,
)
from densiflow_store.requests import with_defaults
from densiflow_store.shelf import Shelf, source_terms, tag_terms
from densiflow_store.terms import term


class Jobs:
    def __init__(
        self,
        objects: Objects,
        index: Index,
        queue: Queue,
        models: Models,
        datasets: Datasets,
        outbox: Outbox,
    ) -> None:
        self._objects, self._index, self._queue = objects, index, queue
        self._models, self._datasets, self._outbox = models, datasets, outbox
        self.catalog = Catalog(objects, index, Kind("job", "job", Submission, self._terms_of))
        self._keys = Keys(objects, "keys", with_defaults)

    def _terms_of(self, job: Submission) -> Iterator[str]:
        yield from tag_terms(job.request.get("tags") or {})
        yield from source_terms(self._datasets.catalog, job.request.get("dataset_id"))
        if alias := job.request.get("alias"):
            yield term("name", alias.casefold())
        if job.plan:
            yield term("model", job.plan.request["model"])
        elif (outcome := self.outcome(job.id)) and outcome.model:
            yield term("model", outcome.model.id)

    def replay(self, key: str, request: dict[str, Any]) -> Submission | None:
        """The job that this key has already made, if any."""
        earlier = self._keys.earlier(digest_of(key), request)
        return earlier if earlier and self.catalog.exists(earlier.id) else None

    def submit(
        self, request: dict[str, Any], key: str | None, most_pending: int, plan: Plan | None = None
    ) -> Submission:
        if len(self.pending()) >= most_pending:
            raise QueueFullError(
                f"{most_pending:,} jobs are unfinished, which is the limit. Try again later."
            )
        fresh = Submission(
            id=new_id("job"),
            request=request,
            key=key and digest_of(key),
            created_at=now(),
            plan=plan,
        )
        job = self._keys.reserve(fresh)
        repeated = job.id != fresh.id  # the first sender may have died half way, or may race us
        with ExitStack() as holds:
            for shelf, item_id in self._needs(job):
                if shelf.get(item_id).expires_at:
                    holds.enter_context(shelf.in_use(item_id))
            self._mark(job.id)
            self.catalog.add(job.id, job)
        if repeated and (outcome := self.outcome(job.id)):
            self.settle(job.id, outcome)
            return job
        if repeated:
            self._mark(job.id)  # the first sender's marker may just have been given up
        self._queue.push(job.id)
        return job

    def _needs(self, job: Submission) -> Iterator[tuple[Shelf[Any], str]]:
        if dataset_id := job.request.get("dataset_id"):
            yield self._datasets.catalog, dataset_id
        if job.plan:
            yield self._models.catalog, job.plan.request["model"]

    def needed(self) -> set[str]:
        """The datasets and the models that unfinished jobs read, or are publishing."""
        needed = set[str]()
        for job_id in self.pending():
            with suppress(NotFoundError):  # it is still being submitted, under a hold
                needed |= {item_id for _, item_id in self._needs(self.catalog.get(job_id))}
            if (outcome := self.outcome(job_id)) and outcome.product:
                needed.add(outcome.product.id)
        return needed

    def _mark(self, job_id: str) -> None:
        self._objects.put(f"pending/{job_id}", b"")

    def give_up(self, job_id: str) -> None:
        """Drop a marker whose request never followed."""
        self._objects.delete(f"pending/{job_id}")
        if self.catalog.exists(job_id):
            self._mark(job_id)

    def pending(self) -> list[str]:
        return sorted(self._objects.names("pending"))

    def is_pending(self, job_id: str) -> bool:
        return self._objects.exists(f"pending/{job_id}")

    def has_outcome(self, job_id: str) -> bool:
        return self._objects.exists(f"outcomes/{job_id}.json")

    def outcome(self, job_id: str) -> Outcome | None:
        return read(self._objects, f"outcomes/{job_id}.json", Outcome)

    def parts(self, job_id: str) -> Parts:
        return Parts(self._objects, job_id)

    def attempts(self, job_id: str, part: int | None = None) -> Attempts:
        if part is not None:
            return self.parts(job_id).attempts(part)
        return Attempts(self._objects, f"attempts/{job_id}")

    def tasks(self, job: Submission) -> list[Task]:
        """What can be worked on now: the parts that have no result, or else the job itself."""
        left = set(range(len(job.plan.part_rows))) - self.parts(job.id).done() if job.plan else ()
        return [Task(job.id, part) for part in sorted(left)] or [Task(job.id)]

    def _lost(self, job_id: str) -> Problem:
        if trouble := self._queue.trouble(job_id):
            return trouble
        detail = (
            f"The job's process died {MOST_ATTEMPTS} times; the usual cause is a lack of memory. "
            "Use fewer rows or columns, or give the workers more memory."
        )
        return Problem.of("worker-lost", 500, detail)

    def claim(self, job_id: str, product_id: str, part: int | None = None) -> Attempt | None:
        """Begin the next attempt. None if the job is over, or another process got there first."""
        if self.has_outcome(job_id) or not self.catalog.exists(job_id):
            return None
        attempts = self.attempts(job_id, part)
        if (earlier := attempts.all()) and earlier[-1].product_id == product_id:
            return earlier[-1]  # by an earlier call, whose reply was lost
        if sum(not attempt.handed_back for attempt in earlier) >= MOST_ATTEMPTS:
            self.finish(job_id, Outcome(status="failed", error=self._lost(job_id)))
            return None
        return attempts.claim(earlier, product_id)

    def finish(self, job_id: str, offered: Outcome) -> Outcome:
        """Offer an outcome, and settle the job with whichever won."""
        if self.catalog.get(job_id).plan:
            offered = offered.model_copy(update={"parts": self.parts(job_id).effort()})
        won = write(self._objects, f"outcomes/{job_id}.json", offered, create=True)
        if (outcome := offered if won else self.outcome(job_id)) is None:
            raise self.catalog.missing(job_id)
        if won or self.is_pending(job_id):
            self.settle(job_id, outcome)
        else:
            self.discard_losers(job_id, outcome)
        return outcome

    def discard_losers(self, job_id: str, outcome: Outcome) -> list[Attempt]:
        """Remove what was made for the job and is not its outcome. Returns its own attempts."""
        attempts, applies = self.attempts(job_id).all(), self.catalog.get(job_id).plan
        for loser in {a.product_id for a in attempts} - {outcome.product and outcome.product.id}:
            if applies:
                self._objects.delete(table_key(loser))
            else:
                self._models.discard_file(loser)
        if applies:
            self.parts(job_id).clear()
        return attempts

    def settle(self, job_id: str, outcome: Outcome) -> None:
        submission = self.catalog.get(job_id)
        if outcome.model:
            self._models.publish(outcome.model, submission.request.get("alias"))
            self.catalog.add_terms(job_id, [term("model", outcome.model.id)])
        if outcome.dataset and self._objects.exists(table_key(outcome.dataset.id)):
            self._datasets.catalog.add(outcome.dataset.id, outcome.dataset)  # unless deleted since
        attempts = self.discard_losers(job_id, outcome)
        self._index.add(outcome.status, job_id)
        if self._outbox.is_on and self.is_pending(job_id):
            self._outbox.announce_end(
                self._ended(submission, outcome, attempts), f"pending/{job_id}"
            )
        self._objects.delete(f"pending/{job_id}")
        timed = outcome.parts or (attempts[-1] if attempts else None)
        seconds = (outcome.finished_at - timed.started_at).total_seconds() if timed else 0.0
        self._queue.announce_end(job_id, outcome.status, seconds)

    def cancel(self, job_id: str) -> None:
        """A running job's process sees the outcome, and stops."""
        if (status := self.finish(job_id, Outcome(status="canceled")).status) != "canceled":
            raise ConflictError(f"The job has already {status}, so it cannot be canceled.")

    def get(self, job_id: str) -> Job:
        submission, pending = self.catalog.get(job_id), self.is_pending(job_id)
        plan, parts = submission.plan, self.parts(job_id)
        # Leases and parts outlast the outcome's creation. Read before it, they never show a
        # finished job as queued.
        signals = self._queue.signals(job_id) if pending else None
        effort, done = (parts.effort(), parts.done()) if plan and pending else (None, set())
        outcome, attempts = self.outcome(job_id), self.attempts(job_id).all()
        if outcome is None:
            state = job_states.of_fit(attempts, signals)
            if plan and effort:
                state = job_states.of_parts(plan, done)
            return job_states.as_job(submission, state, None, attempts, effort)
        if outcome.product and self.is_pending(job_id):
            state = job_states.unpublished(outcome)
            return job_states.as_job(submission, state, None, attempts, outcome.parts)
        return self._ended(submission, outcome, attempts)

    def _ended(self, submission: Submission, outcome: Outcome, attempts: list[Attempt]) -> Job:
        state = job_states.ended(outcome)
        job = job_states.as_job(submission, state, outcome, attempts, outcome.parts)
        if job.model_id is None:
            return job
        notices = self._models.publishing_notices(job.model_id, submission.request.get("alias"))
        return job.model_copy(update={"warnings": [*notices, *job.warnings]})

    def before(
        self, status: Status | None, cursor: str | None, among: Collection[str] | None = None
    ) -> Iterator[str]:
        """The ids below `cursor` of those that may have this status, newest first."""
        if status is None or (among is not None and status in FINISHED):
            return self.catalog.before(cursor, among)
        if status in FINISHED:
            return self._index.before(status, cursor, self.catalog.ids)
        return self.catalog.before(cursor, self.pending())

    def unlisted(self) -> Iterator[tuple[str, str]]:
        """The index's missing entries."""
        ids = set(self.catalog.ids())
        yield from (("jobs", job_id) for job_id in ids - self._index.members("jobs"))
        for job_id in ids.difference(self.pending(), *map(self._index.members, FINISHED)):
            with suppress(DamagedError):
                if outcome := self.outcome(job_id):
                    yield outcome.status, job_id

    def forget_finished(self, older_than_seconds: float) -> None:
        cutoff = now() - timedelta(seconds=min(older_than_seconds, now().timestamp()))
        for job_id in list(self.catalog.before(first_id_at("job", cutoff))):
            with suppress(NotFoundError, DamagedError):
                submission, outcome = self.catalog.get(job_id), self.outcome(job_id)
                if not outcome or outcome.finished_at > cutoff or self.is_pending(job_id):
                    continue
                if submission.key:
                    self._keys.forget(submission.key)
                self.catalog.remove(job_id)
                self._index.remove(outcome.status, job_id)
                self.attempts(job_id).forget()
                self._objects.delete(f"outcomes/{job_id}.json")
