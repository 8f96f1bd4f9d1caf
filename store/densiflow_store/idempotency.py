"""Idempotency keys. The first request with a key fixes the id that all its repeats will use."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from typing import Any

from densiflow_store.catalog import read, write
from densiflow_store.errors import DamagedError, KeyReusedError, UnavailableError
from densiflow_store.objects import Objects
from densiflow_store.records import Submission, new_id, now

_ARRIVAL_KEY_LIFE = timedelta(days=1)

Fields = dict[str, Any]


def digest_of(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()


class Keys:
    def __init__(
        self, objects: Objects, folder: str, current: Callable[[Fields], Fields] = dict
    ) -> None:
        """`current` gives a stored request the defaults of the fields that were added since."""
        self._objects, self._folder, self._current = objects, folder, current

    def earlier(self, digest: str, request: Fields) -> Submission | None:
        first = read(self._objects, f"{self._folder}/{digest}.json", Submission)
        if first and first.request != request and self._current(first.request) != request:
            raise KeyReusedError(
                "This Idempotency-Key was used for a different request. Use a new key."
            )
        return first

    def reserve(self, submission: Submission) -> Submission:
        """The first one that had this one's key."""
        place = f"{self._folder}/{submission.key}.json"
        if not submission.key or write(self._objects, place, submission, create=True):
            return submission
        if first := self.earlier(submission.key, submission.request):
            return first
        raise UnavailableError("This Idempotency-Key was just expiring. Try again.")

    def forget(self, digest: str) -> None:
        self._objects.delete(f"{self._folder}/{digest}.json")


class Arrivals(Keys):
    """The keys of uploads and imports."""

    def __init__(self, objects: Objects) -> None:
        super().__init__(objects, "arrivals")

    def id_for(self, prefix: str, key: str, request: Fields) -> str:
        fields = {"prefix": prefix, **request}
        return self.reserve(
            Submission(id=new_id(prefix), request=fields, key=digest_of(key), created_at=now())
        ).id

    def expire(self) -> None:
        for name in self._objects.names(self._folder):
            with suppress(DamagedError):
                first = read(self._objects, f"{self._folder}/{name}", Submission)
                if first and first.key and now() - first.created_at > _ARRIVAL_KEY_LIFE:
                    self.forget(first.key)
