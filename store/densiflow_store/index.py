"""The order of the lists, in Redis.

An id enters the index before its record is written and leaves it after the record is deleted, so
the index never misses one, and readers skip the ids that have no record. Without a complete
index, lists read the folder itself. Redis can also lose ids unnoticed, to an eviction or an old
snapshot, so the index is regularly compared with the folders.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from redis import Redis, RedisError

from densiflow_store.objects import Objects
from densiflow_store.terms import Terms

# An index that an earlier release called complete has no terms, so the mark has another name.
_COMPLETE = "densiflow:index:complete-with-terms"
_BUILDING = "densiflow:index:building"
_STALE = "stale-index"
_BATCH = 1000


def _key(name: str) -> str:
    return f"densiflow:index:{name}"


class Index:
    def __init__(self, redis: Redis, objects: Objects) -> None:
        self._redis, self._objects = redis, objects

    @contextmanager
    def adding(self) -> Iterator[None]:
        try:
            yield
        except RedisError:  # Redis may come back with its data, and not know what it missed
            self._objects.put(_STALE, b"")

    def add(self, name: str, item: str) -> None:
        with self.adding():
            self._redis.zadd(_key(name), {item: 0})

    def terms(self, folder: str, id_length: int) -> Terms:
        return Terms(self._redis, folder, id_length)

    def is_trusted(self) -> bool:
        return self._redis.getex(_COMPLETE) is not None  # which a replica refuses

    def remove(self, name: str, item: str) -> None:
        with suppress(RedisError):
            self._redis.zrem(_key(name), item)

    def before(
        self, name: str, cursor: str | None, scan: Callable[[], Iterable[str]]
    ) -> Iterator[str]:
        """The ids below `cursor`, newest first; from `scan` if the index cannot be trusted."""
        with suppress(RedisError):
            while self.is_trusted():
                top = f"({cursor}" if cursor else "+"
                ids: Any = self._redis.zrevrangebylex(_key(name), top, "-", 0, 128)
                if not ids:
                    return
                for item in ids:
                    yield (cursor := item.decode())
        yield from sorted((item for item in scan() if not cursor or item < cursor), reverse=True)

    def is_complete(self) -> bool:
        """As far as is known."""
        if self._objects.exists(_STALE):
            self._redis.delete(_COMPLETE, _BUILDING)
            self._objects.delete(_STALE)
        return bool(self._redis.exists(_COMPLETE))

    def members(self, name: str) -> set[str]:
        return {item.decode() for item, _ in self._redis.zscan_iter(_key(name), count=_BATCH)}

    def complete(self, missing: Iterator[tuple[str, str]]) -> None:
        self._redis.set(_BUILDING, b"")
        while some := list(islice(missing, _BATCH)):
            with self._redis.pipeline(transaction=False) as batch:
                for name, item in some:
                    batch.zadd(_key(name), {item: 0})
                batch.execute()
        self._redis.rename(_BUILDING, _COMPLETE)  # fails if Redis was emptied meanwhile
