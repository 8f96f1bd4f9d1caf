"""One attempt at a task, in a process of its own.

The main thread works. A second one renews the lease, and ends the process when the job is
canceled, breaks a limit, is handed back, or has lost its worker. Ending the process, where a fit
would have to be asked, works in the middle of any computation. A third looks for the job's outcome,
so that a stalled store does not hold up the lease.
"""

import logging
import os
import signal
import threading
import time
from contextlib import suppress
from functools import partial

import psutil
import rq
from redis import RedisError

from densiflow import DensiflowError
from densiflow_store.errors import NotFoundError, RefusedError
from densiflow_store.parts import Task
from densiflow_store.records import Attempt, Outcome, Problem, Progress, Submission, new_id
from densiflow_store.requests import JOB_REQUEST, ApplyRequest
from densiflow_store.settings import Settings, load_settings
from densiflow_store.store import Store
from densiflow_worker import applying
from densiflow_worker.patience import Steps
from densiflow_worker.tasks import fit

_log = logging.getLogger("densiflow.worker")
_TICK_SECONDS = 0.1
_OUTCOME_SECONDS = 0.5
_STATUSES = {"model-deleted": 409, "unavailable": 503, "storage-full": 507}
_STARTING = Progress(fraction=0, stage="starting")


def _failure(code: str, status: int, detail: str) -> Outcome:
    return Outcome(status="failed", error=Problem.of(code, status, detail))


def _problem(error: DensiflowError) -> Problem:
    if isinstance(error, NotFoundError):
        detail = "The dataset was deleted before the job ran. Upload it again."
        return Problem.of("dataset-deleted", 409, detail)
    if isinstance(error, RefusedError):
        return Problem.of("storage-refused", 503, str(error))
    return Problem.of(error.code, _STATUSES.get(error.code, 422), str(error))


class _Running:
    def __init__(self, job: Submission, task: Task, store: Store, settings: Settings) -> None:
        self._job, self._task, self._store, self._settings = job, task, store, settings
        self._id, self._steps = job.id, Steps(store, job.id)
        self._attempt: Attempt | None = None
        self._fraction, self._stage = 0.0, "starting"
        self._parent, self._started = os.getppid(), time.monotonic()
        self._done = threading.Event()
        self._outcome: Outcome | None = None  # once the job is seen to have one
        self._stop_requested = False

    def request_stop(self, *_signal: object) -> None:
        self._stop_requested = True

    def _report(self, fraction: float, stage: str) -> None:
        self._fraction, self._stage = max(self._fraction, fraction), stage

    def _broken_limit(self) -> Outcome | None:
        seconds, memory = self._settings.max_job_seconds, self._settings.max_job_memory_bytes
        if time.monotonic() - self._started > seconds:
            remedy = "Raise" if self._job.plan else "Set `time_budget_seconds` below that, or raise"
            remedy += " DENSIFLOW_MAX_JOB_SECONDS."
            return _failure(
                "time-limit", 422, f"The job ran past the limit of {seconds:,} s. {remedy}"
            )
        if psutil.Process().memory_info().rss > memory:
            remedy = "Use fewer rows or columns, or raise DENSIFLOW_MAX_JOB_MEMORY_BYTES."
            return _failure("memory-limit", 422, f"The job needed over {memory:,} bytes. {remedy}")
        return None

    def _end_if_due(self) -> None:
        jobs, queue = self._store.jobs, self._store.queue
        with suppress(DensiflowError):
            if self._outcome:
                jobs.discard_losers(self._id, self._outcome)
            elif self._stop_requested:
                if self._attempt:
                    jobs.attempts(*self._task).hand_back(self._attempt)
            elif self._attempt and (outcome := self._broken_limit()):
                jobs.finish(self._id, outcome)
            elif os.getppid() == self._parent:
                return
        queue.release(self._task.name)
        if self._stop_requested:
            queue.push(self._id, first=True)
        _log.info("attempt stopped", extra={"job_id": self._id})
        os._exit(0)

    def _watch(self) -> None:
        while not self._done.wait(_TICK_SECONDS):
            self._store.queue.lease(
                self._task.name, Progress(fraction=round(self._fraction, 4), stage=self._stage)
            )
            if self._steps.writing.acquire(blocking=False):
                try:
                    self._end_if_due()
                finally:
                    self._steps.writing.release()

    def _look_for_outcome(self) -> None:
        while not self._done.wait(_OUTCOME_SECONDS):
            with suppress(DensiflowError):
                self._outcome = self._store.jobs.outcome(self._id)

    def _fit(self, model_id: str) -> Outcome:
        store, request = self._store, JOB_REQUEST.validate_python(self._job.request)
        assert not isinstance(request, ApplyRequest)
        model, result = self._steps.read(lambda: fit(request, store, self._report))
        self._report(1, "storing the model")
        info = self._steps.write(
            lambda: store.models.stage(
                model_id, model, request.dataset_id, self._id, request.weights, request.tags
            )
        )
        return Outcome(status="succeeded", model=info, result=result)

    def _work(self, product_id: str) -> Outcome | None:
        """None for a part that is done, since the job goes on."""
        plan, part = self._job.plan, self._task.part
        try:
            if plan is None:
                return self._fit(product_id)
            if part is None:
                return applying.publish(plan, product_id, self._steps)
            applying.answer(plan, part, product_id, self._steps)
            return None
        except DensiflowError as error:
            return Outcome(status="failed", error=_problem(error))
        except MemoryError:
            return _failure(
                "memory-limit", 422, "The worker ran out of memory. Use fewer rows or columns."
            )
        except Exception as error:
            _log.exception("job failed", extra={"job_id": self._id})
            detail = (
                f"The job failed unexpectedly ({type(error).__name__}). Try another method, and "
                "report this."
            )
            return _failure("internal-error", 500, detail)

    def _claim(self, product_id: str) -> Attempt | None:
        self._attempt = self._store.jobs.claim(self._id, product_id, self._task.part)
        self._started = time.monotonic()
        return self._attempt

    def _finish(self, outcome: Outcome) -> None:
        ours = self._store.jobs.finish(self._id, outcome).finished_at == outcome.finished_at
        message = outcome.status if ours else "had already ended"
        _log.info("job %s", message, extra={"job_id": self._id})

    def _pass_on(self) -> None:
        """After a part. The last to finish has the dataset published before anything else runs."""
        jobs = self._store.jobs
        finished = jobs.tasks(self._job) == [Task(self._id)]
        if outcome := jobs.outcome(self._id):
            jobs.discard_losers(self._id, outcome)
        elif finished:
            self._store.queue.push(self._id, first=True)

    def _attempt_once(self, *, more: bool) -> None:
        product_id, part = new_id("ds" if self._job.plan else "mdl"), self._task.part
        if not (attempt := self._steps.write(lambda: self._claim(product_id))):
            return
        if more:
            self._store.queue.push_unless_waiting(self._id)
        where = "" if part is None else f" at part {part + 1}"
        _log.info("attempt %d%s started", attempt.number, where, extra={"job_id": self._id})
        outcome = self._work(product_id)
        self._steps.write(partial(self._finish, outcome) if outcome else self._pass_on)

    def run(self, *, more: bool) -> None:
        """`more` says that the job has further tasks for other workers."""
        watcher = threading.Thread(target=self._watch, daemon=True)
        watcher.start()
        threading.Thread(target=self._look_for_outcome, daemon=True).start()
        try:
            self._attempt_once(more=more)
        except DensiflowError as error:  # the job is pending, and the reconciler will return to it
            _log.error("attempt abandoned: %s", error, extra={"job_id": self._id})
            if self._attempt:
                self._store.queue.note_trouble(self._id, _problem(error))
        finally:
            self._done.set()
            watcher.join()


def _tell_worker(task: Task) -> None:
    """So that it can release the lease at once if this process dies."""
    if task.part is not None and (turn := rq.get_current_job()):
        with suppress(RedisError):
            turn.meta["task"] = task.name
            turn.save_meta()  # type: ignore[no-untyped-call]


def _take_turn(job_id: str, store: Store, settings: Settings) -> None:
    job = store.jobs.catalog.get(job_id)
    tasks = store.jobs.tasks(job)
    for task in tasks:
        if not store.queue.lease(task.name, _STARTING, new=True):
            continue
        try:
            if task.part is None or not store.jobs.parts(job_id).is_done(task.part):
                _tell_worker(task)
                running = _Running(job, task, store, settings)
                signal.signal(signal.SIGTERM, running.request_stop)
                running.run(more=task != tasks[-1])
                return
        finally:
            store.queue.release(task.name)


def run(job_id: str) -> None:
    """The only function that the queue may call."""
    os.nice(10)  # queries come first
    settings = load_settings()
    try:
        _take_turn(job_id, Store(settings), settings)
    except DensiflowError as error:  # if the job is pending, the reconciler will return to it
        _log.warning("turn passed over: %s", error, extra={"job_id": job_id})
