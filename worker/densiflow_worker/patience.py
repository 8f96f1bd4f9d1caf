"""Repeats a step that the store failed, so that a finished fit need not be fitted again."""

import logging
import threading
import time
from collections.abc import Callable
from itertools import count
from typing import TypeVar

from densiflow_store.errors import RefusedError, StorageFullError, UnavailableError
from densiflow_store.store import Store

T = TypeVar("T")

_STORE_ERRORS = (UnavailableError, StorageFullError)
_log = logging.getLogger("densiflow.worker")
_TRIES, _TRIES_IF_REFUSED = 8, 4  # with these pauses, about 25 s and 2 s
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0
_PROBE_SECONDS = 1.0


class Steps:
    """A step raises only if the store keeps failing it while it takes other writes.

    While it takes none, no failure could be recorded either, so the step waits.
    """

    def __init__(self, store: Store, job_id: str) -> None:
        self.store, self.job_id = store, job_id
        self.writing = threading.Lock()  # the process is not ended in the middle of a write

    def _takes_writes(self) -> bool:
        try:
            self.store.probe()
        except _STORE_ERRORS:
            return False
        return True

    def read(self, step: Callable[[], T]) -> T:
        """For a step that may be cut short."""
        tries = count(1)
        while True:
            try:
                return step()
            except _STORE_ERRORS as error:
                _log.warning("the store failed: %s", error, extra={"job_id": self.job_id})
                refused, number = isinstance(error, RefusedError | StorageFullError), next(tries)
                if number >= (_TRIES_IF_REFUSED if refused else _TRIES):
                    raise
            time.sleep(min(_FIRST_PAUSE * 2 ** (number - 1), _LONGEST_PAUSE))
            while not self._takes_writes():
                time.sleep(_PROBE_SECONDS)

    def write(self, step: Callable[[], T]) -> T:
        def whole() -> T:
            with self.writing:
                return step()

        return self.read(whole)
