"""The work that no request starts: it brings Redis back in line with the store, deletes what has
expired, and sends webhooks. Any number of reconcilers may run at once."""

import logging
import threading
import time
from collections.abc import Callable

from redis import RedisError

from densiflow import DensiflowError
from densiflow_store.settings import Settings
from densiflow_store.store import Store
from densiflow_worker.expiry import expire
from densiflow_worker.leftovers import Leftovers
from densiflow_worker.webhooks import Sender

_log = logging.getLogger("densiflow.reconciler")
_INTERVAL_SECONDS = 1.5
_SUBMISSION_SECONDS = 300  # a marker this long without its request was never accepted
_SWEEP_SECONDS = 3600
_EXPIRY_SECONDS = 3
_OUTBOX_SECONDS = 0.5


class Reconciler:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._retention = store, settings.job_retention_seconds
        self._list_check_seconds = settings.list_check_seconds
        self._sender = Sender(store, settings) if settings.webhook_url else None
        self._lost_since: dict[str, float] = {}

    def _recover(self, job_id: str, lost_for: float) -> None:
        jobs, queue = self._store.jobs, self._store.queue
        if not jobs.catalog.exists(job_id):
            if lost_for > _SUBMISSION_SECONDS:
                jobs.give_up(job_id)
        elif queue.first_to(f"recover:{job_id}", 2):
            if outcome := jobs.outcome(job_id):
                jobs.settle(job_id, outcome)
            elif queue.unleased([task.name for task in jobs.tasks(jobs.catalog.get(job_id))]):
                _log.warning("job queued again", extra={"job_id": job_id})
                queue.push_unless_waiting(job_id)

    def recover_jobs(self) -> None:
        """A job must be lost on two passes running, since each hand-over leaves a short gap."""
        earlier, moment = self._lost_since, time.monotonic()
        self._lost_since = {}
        lost = self._store.queue.lost(self._store.jobs.pending())
        self._lost_since = {job_id: earlier.get(job_id, moment) for job_id in lost}
        for job_id in lost:
            if job_id in earlier:
                try:
                    self._recover(job_id, moment - earlier[job_id])
                except DensiflowError as error:  # one bad job must not hold up the rest
                    _log.warning("cannot recover: %s", error, extra={"job_id": job_id})

    def mend_lists(self) -> None:
        store, queue = self._store, self._store.queue
        if store.index.is_complete():
            due = queue.first_to("check-lists", self._list_check_seconds)
        else:
            due = queue.first_to("rebuild", 5)
        if due:
            store.index.complete(store.unlisted())

    def tidy(self) -> None:
        store = self._store
        store.scratch.sweep(idle_seconds=60)
        if self._retention and store.queue.first_to("forget", int(min(self._retention, 60)) + 1):
            store.jobs.forget_finished(self._retention)

    def expire(self) -> None:
        if self._store.queue.first_to("expire", _EXPIRY_SECONDS):
            expire(self._store)

    def start(self, stop: threading.Event) -> None:
        """Some of these take long on a large store, so each has a thread of its own."""
        often = self.recover_jobs, self.mend_lists, self.tidy, self.expire
        periods = dict.fromkeys(often, _INTERVAL_SECONDS)
        periods[Leftovers(self._store).sweep] = _SWEEP_SECONDS
        if self._sender:
            periods[self._sender.send_due] = _OUTBOX_SECONDS
        for task, seconds in periods.items():
            threading.Thread(target=self._repeat, args=(task, seconds, stop), daemon=True).start()

    def _repeat(self, task: Callable[[], None], seconds: float, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                task()
            except (RedisError, DensiflowError) as error:
                _log.debug("reconciler waits: %s", type(error).__name__)
            except Exception:
                _log.exception("reconciler failed")
            stop.wait(seconds)
