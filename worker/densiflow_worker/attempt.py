"""One attempt at a job, in a process of its own.

The main thread fits. A second one renews the lease, and ends the process when the job is
canceled, breaks a limit, is handed back, or has lost its worker. Ending the process, where a fit
would have to be asked, works in the middle of any computation.
"""

import logging
import os
import signal
import threading
import time
from contextlib import suppress

import psutil

from densiflow import DensiflowError
from densiflow_store.errors import NotFoundError, StorageFullError, UnavailableError
from densiflow_store.records import Attempt, Outcome, Problem, Progress
from densiflow_store.requests import JOB_REQUEST
from densiflow_store.settings import Settings, load_settings
from densiflow_store.store import Store
from densiflow_worker.tasks import perform

_log = logging.getLogger("densiflow.worker")
_TICK_SECONDS = 0.1
_TICKS_PER_CHECK = 5


def _failure(code: str, status: int, detail: str) -> Outcome:
    return Outcome(status="failed", error=Problem.of(code, status, detail))


class _Running:
    def __init__(self, job_id: str, attempt: Attempt, store: Store, settings: Settings) -> None:
        self._id, self._attempt, self._store, self._settings = job_id, attempt, store, settings
        self._fraction, self._stage = 0.0, "starting"
        self._parent, self._started = os.getppid(), time.monotonic()
        self._ending = threading.Lock()  # held by whichever thread decides how the attempt ends
        self._done = threading.Event()
        self.stop_requested = False

    def _report(self, fraction: float, stage: str) -> None:
        self._fraction, self._stage = max(self._fraction, fraction), stage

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

    def _should_end(self, tick: int) -> bool:
        jobs = self._store.jobs
        if self.stop_requested:
            with suppress(DensiflowError):
                jobs.hand_back(self._id, self._attempt)
            return True
        if outcome := self._broken_limit():
            with suppress(DensiflowError):
                jobs.finish(self._id, outcome)
        elif os.getppid() == self._parent and (
            tick % _TICKS_PER_CHECK or not jobs.has_outcome(self._id)
        ):
            return False
        self._store.queue.release(self._id)
        return True

    def _watch(self) -> None:
        tick = 0
        while not self._done.wait(_TICK_SECONDS):
            tick += 1
            self._store.queue.lease(
                self._id, Progress(fraction=round(self._fraction, 4), stage=self._stage)
            )
            if self._ending.acquire(blocking=False):
                with suppress(UnavailableError):
                    if self._should_end(tick):
                        _log.info("attempt stopped", extra={"job_id": self._id})
                        os._exit(0)
                self._ending.release()

    def _outcome(self) -> Outcome:
        try:
            request = JOB_REQUEST.validate_python(self._store.jobs.catalog.get(self._id).request)
            model, result = perform(request, self._store, self._report)
            self._report(1, "storing the model")
            with self._ending:
                info = self._store.models.stage(
                    self._attempt.model_id, model, request.dataset_id, self._id
                )
            return Outcome(status="succeeded", model=info, result=result)
        except UnavailableError:
            raise
        except NotFoundError:
            return _failure(
                "dataset-deleted",
                409,
                "The dataset was deleted before the job ran. Upload it again.",
            )
        except DensiflowError as error:
            return _failure(
                error.code, 507 if isinstance(error, StorageFullError) else 422, str(error)
            )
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

    def run(self) -> None:
        watcher = threading.Thread(target=self._watch, daemon=True)
        watcher.start()
        try:
            outcome = self._outcome()
            self._ending.acquire()
            won = self._store.jobs.finish(self._id, outcome)
            _log.info(
                "job %s", outcome.status if won else "had already ended", extra={"job_id": self._id}
            )
        except (UnavailableError, StorageFullError):  # not the job's fault, so it does not count
            time.sleep(2)
            self._store.jobs.hand_back(self._id, self._attempt)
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
        if attempt := store.jobs.claim(job_id):
            running = _Running(job_id, attempt, store, settings)
            signal.signal(signal.SIGTERM, lambda *_: setattr(running, "stop_requested", True))
            _log.info("attempt %d started", attempt.number, extra={"job_id": job_id})
            running.run()
    except (
        DensiflowError
    ) as error:  # the job is still pending, and the reconciler will return to it
        _log.warning("attempt abandoned: %s", error, extra={"job_id": job_id})
    finally:
        store.queue.release(job_id)
