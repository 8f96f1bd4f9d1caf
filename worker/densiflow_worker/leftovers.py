"""Removes the files that a crash or an outage left between writing one and recording it."""

import logging

from densiflow_store.records import is_id
from densiflow_store.store import Store

_log = logging.getLogger("densiflow.reconciler")


class Leftovers:
    """A file goes when two sweeps running find it unowned. No write lasts from one to the next."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._suspects: set[str] = set()

    def _unowned(self) -> set[str]:
        """Read in the order in which a file changes hands, so that none slips between owners."""
        store, jobs = self._store, self._store.jobs
        kinds = {"model-files": "mdl", "tables": "ds"}
        files = {
            f"{folder}/{name}": item_id
            for folder, prefix in kinds.items()
            for name in store.objects.names(folder)
            if is_id(prefix, item_id := name.partition(".")[0])
        }
        owned = {a.product_id for job_id in jobs.pending() for a in jobs.attempts(job_id).all()}
        owned |= {*store.models.catalog.ids(), *store.datasets.catalog.ids()}
        return {key for key, item_id in files.items() if item_id not in owned}

    def sweep(self) -> None:
        earlier, self._suspects = self._suspects, self._unowned()
        for key in earlier & self._suspects:
            _log.info("removing %s, which nothing refers to", key)
            self._store.objects.delete(key)
        for job_id in self._store.objects.names("parts"):
            if is_id("job", job_id) and not self._store.jobs.is_pending(job_id):
                self._store.jobs.parts(job_id).clear()
        for name in self._store.monitors.names_with_windows():
            if not (
                self._store.models.catalog.exists(name) or self._store.models.aliases.find(name)
            ):
                self._store.monitors.forget(name)
        self._store.arrivals.expire()
