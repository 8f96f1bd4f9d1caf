"""The attempts at one task. Creating an attempt's object is what claims it."""

from itertools import count

from densiflow_store.catalog import read, write
from densiflow_store.objects import Objects
from densiflow_store.records import Attempt, now

MOST_ATTEMPTS = 3


class Attempts:
    def __init__(self, objects: Objects, stem: str) -> None:
        self._objects, self._stem = objects, stem

    def _key(self, number: int) -> str:
        return f"{self._stem}-{number}.json"

    def all(self) -> list[Attempt]:
        attempts = []
        for number in count(1):
            if (attempt := read(self._objects, self._key(number), Attempt)) is None:
                break
            attempts.append(attempt)
        return attempts

    def claim(self, earlier: list[Attempt], product_id: str) -> Attempt | None:
        """None if another process got there first."""
        attempt = Attempt(number=len(earlier) + 1, product_id=product_id, started_at=now())
        claimed = write(self._objects, self._key(attempt.number), attempt, create=True)
        return attempt if claimed else None

    def hand_back(self, attempt: Attempt) -> None:
        """Give it up without its counting against the job."""
        returned = attempt.model_copy(update={"handed_back": True})
        write(self._objects, self._key(attempt.number), returned)

    def forget(self) -> None:
        for attempt in reversed(self.all()):
            self._objects.delete(self._key(attempt.number))
