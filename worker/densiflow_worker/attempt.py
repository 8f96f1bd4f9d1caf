"""One attempt at a job, in a process of its own.

The main thread fits. A second one renews the lease, and ends the process when the job is
canceled, breaks a limit, is handed back, or has lost its worker. Ending the process, where a fit
would have to be asked, works in the middle of any computation. A third looks for the job's outcome,
so that a stalled store does not hold up the lease.
"""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import psutil

from densiflow import DensiflowError
from densiflow_store.errors import NotFoundError, RefusedError, StorageFullError, UnavailableError
from densiflow_store.records import Attempt, Outcome, Problem, Progress, new_id
from densiflow_store.requests import JOB_REQUEST
from densiflow_store.settings import Settings, load_settings
from densiflow_store.store import Store
from densiflow_worker.patience import patiently
from densiflow_worker.tasks import perform

T = TypeVar("T")

_log = logging.getLogger("densiflow.worker")
_TICK_SECONDS = 0.1
_OUTCOME_SECONDS = 0.5


def _failure(code: str, status: int, detail: str) -> Outcome:
    return Outcome(status="failed", error=Problem.of(code, status, detail))


def _problem(error: DensiflowError) -> Problem:
    if isinstance(error, NotFoundError):
        detail = "The dataset was deleted before the job ran. Upload it again."
        return Problem.of("dataset-deleted", 409, detail)
    if isinstance(error, RefusedError):
        return Problem.of("storage-refused", 503, str(error))
    status = {StorageFullError: 507, UnavailableError: 503}.get(type(error), 422)
    return Problem.of(error.code, status, str(error))


class _Running:
    def __init__(self, job_id: str, store: Store, settings: Settings) -> None:
        self._id, self._store, self._settings = job_id, store, settings
        self._attempt: Attempt | None = None
        self._fraction, self._stage = 0.0, "starting"
        self._parent, self._started = os.getppid(), time.monotonic()
        self._writing = threading.Lock()  # the process does not end in the middle of a write
        self._done = threading.Event()
        self._outcome: Outcome | None = None  # once the job is seen to have one
        self.stop_requested = False

    def _report(self, fraction: float, stage: str) -> None:
        self._fraction, self._stage = max(self._fraction, fraction), stage

    def _write(self, step: Callable[[], T]) -> T:
        def whole() -> T:
            with self._writing:
                return step()

        return patiently(whole, self._store, self._id)

    def _broken_limit(self) -> Outcome | None:
        seconds, memory = self._settings.max_job_seconds, self._settings.max_job_memory_bytes
        if time.monotonic() - self._started > seconds:
            remedy = "Set `time_budget_seconds` below that, or raise DENSIFLOW_MAX_JOB_SECONDS."
            return _failure(
                "time-limit", 422, f"The job ran past the limit of {seconds:,} s. {remedy}"
            )
        if psutil.Process().memory_info().rss > memory:
            remedy = "Fit fewer rows or columns, or raise DENSIFLOW_MAX_JOB_MEMORY_BYTES."
            return _failure("memory-limit", 422, f"The job needed over {memory:,} bytes. {remedy}")
        return None

    def _end_if_due(self) -> None:
        jobs, queue = self._store.jobs, self._store.queue
        with suppress(DensiflowError):
            if self._outcome:
                jobs.discard_losers(self._id, self._outcome)
            elif self.stop_requested:
                if self._attempt:
                    jobs.attempts(self._id).hand_back(self._attempt)
            elif self._attempt and (outcome := self._broken_limit()):
                jobs.finish(self._id, outcome)
            elif os.getppid() == self._parent:
                return
        queue.release(self._id)
        if self.stop_requested:
            queue.push(self._id, first=True)
        _log.info("attempt stopped", extra={"job_id": self._id})
        os._exit(0)

    def _watch(self) -> None:
        while not self._done.wait(_TICK_SECONDS):
            self._store.queue.lease(
                self._id, Progress(fraction=round(self._fraction, 4), stage=self._stage)
            )
            if self._writing.acquire(blocking=False):
                try:
                    self._end_if_due()
                finally:
                    self._writing.release()

    def _look_for_outcome(self) -> None:
        while not self._done.wait(_OUTCOME_SECONDS):
            with suppress(DensiflowError):
                self._outcome = self._store.jobs.outcome(self._id)

    def _fit(self, model_id: str) -> Outcome:
        store = self._store
        stored = patiently(lambda: store.jobs.catalog.get(self._id), store, self._id)
        request = JOB_REQUEST.validate_python(stored.request)
        model, result = patiently(lambda: perform(request, store, self._report), store, self._id)
        self._report(1, "storing the model")
        info = self._write(
            lambda: store.models.stage(model_id, model, request.dataset_id, self._id)
        )
        return Outcome(status="succeeded", model=info, result=result)

    def _work(self, attempt: Attempt) -> Outcome:
        try:
            return self._fit(attempt.product_id)
        except DensiflowError as error:
            return Outcome(status="failed", error=_problem(error))
        except MemoryError:
            return _failure(
                "memory-limit", 422, "The worker ran out of memory. Fit fewer rows or columns."
            )
        except Exception as error:
            _log.exception("fit failed", extra={"job_id": self._id})
            detail = (
                f"The fit failed unexpectedly ({type(error).__name__}). Try another method, and "
                "report this."
            )
            return _failure("internal-error", 500, detail)

    def _attempt_once(self) -> None:
        jobs, product_id = self._store.jobs, new_id("mdl")

        def claim() -> Attempt | None:
            self._attempt, self._started = jobs.claim(self._id, product_id), time.monotonic()
            return self._attempt

        def finish() -> None:
            ours = jobs.finish(self._id, outcome) is outcome
            message = outcome.status if ours else "had already ended"
            _log.info("job %s", message, extra={"job_id": self._id})

        if attempt := self._write(claim):
            _log.info("attempt %d started", attempt.number, extra={"job_id": self._id})
            outcome = self._work(attempt)
            self._write(finish)

    def run(self) -> None:
        watcher = threading.Thread(target=self._watch, daemon=True)
        watcher.start()
        threading.Thread(target=self._look_for_outcome, daemon=True).start()
        try:
            self._attempt_once()
        except DensiflowError as error:  # the job is pending, and the reconciler will return to it
            _log.error("attempt abandoned: %s", error, extra={"job_id": self._id})
            if self._attempt:
                self._store.queue.note_trouble(self._id, _problem(error))
        finally:
            self._done.set()
            watcher.join()


def run(job_id: str) -> None:
    """The only function that the queue may call."""
    os.nice(10)  # queries come first
    settings = load_settings()
    store = Store(settings)
    if not store.queue.lease(job_id, Progress(fraction=0, stage="starting"), new=True):
        return
    try:
        running = _Running(job_id, store, settings)
        signal.signal(signal.SIGTERM, lambda *_: setattr(running, "stop_requested", True))
        running.run()
    finally:
        store.queue.release(job_id)
