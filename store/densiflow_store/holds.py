"""Short holds on a dataset or a model, so that it is not deleted while it is being put to use.

A holder writes its own marker and then looks for those of others. Of two that conflict, at least
one sees the other, withdraws and tries again. So no more is asked of the store than that a listing
shows what has been written. A marker whose holder has died is passed over after a while.
"""

import random
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from densiflow_store.errors import StorageFullError, UnavailableError
from densiflow_store.objects import Objects
from densiflow_store.records import new_id, time_of

_LIFE_SECONDS = 60  # longer than any call to the store can last
_PATIENCE_SECONDS = 5.0
_LONGEST_PAUSE_SECONDS = 0.1
_SHARED, _EXCLUSIVE = "shared", "exclusive"


class Holds:
    def __init__(self, objects: Objects) -> None:
        self._objects = objects
        self._turns = [threading.Lock() for _ in range(16)]  # so that threads need not collide

    def _live(self) -> Iterator[tuple[str, str]]:
        """Each marker's item and token."""
        for name in self._objects.names("holds"):
            item_id, _, token = name.partition(".")
            if time.time() - time_of(token) < _LIFE_SECONDS:
                yield item_id, token
            else:
                self._objects.delete(f"holds/{name}")

    def _has_rival(self, item_id: str, token: str) -> bool:
        others = [other for held, other in self._live() if held == item_id and other != token]
        tokens = [token, *others]
        return bool(others) and any(own.startswith(_EXCLUSIVE) for own in tokens)

    @contextmanager
    def _held(self, item_id: str, kind: str) -> Iterator[None]:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            token = new_id(kind)
            try:
                with suppress(StorageFullError):  # deleting is the way out of that
                    self._objects.put(f"holds/{item_id}.{token}", b"")
                if not self._has_rival(item_id, token):
                    yield
                    return
            finally:
                with suppress(UnavailableError):
                    self._objects.delete(f"holds/{item_id}.{token}")
            time.sleep(random.uniform(0, _LONGEST_PAUSE_SECONDS))
        raise UnavailableError(f"{item_id} is being changed by another request. Try again.")

    def shared(self, item_id: str) -> AbstractContextManager[None]:
        """While making an alias or a job refer to it."""
        return self._held(item_id, _SHARED)

    @contextmanager
    def exclusive(self, item_id: str) -> Iterator[None]:
        """While changing its record, or deleting it."""
        with self._turns[hash(item_id) % len(self._turns)], self._held(item_id, _EXCLUSIVE):
            yield
