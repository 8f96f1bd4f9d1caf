"""Folders of JSON records, listed newest first through an index in Redis.

An id enters the index before its record is written and leaves it after the record is deleted, so
the index never misses one, and readers skip the ids that have no record. Without a complete
index, lists read the folder itself. Redis can also lose ids unnoticed, to an eviction or an old
snapshot, so the index is regularly compared with the folders.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, Generic, TypeVar

from pydantic import ValidationError
from redis import Redis, RedisError

from densiflow.hosting import quoted
from densiflow_store.errors import DamagedError, NotFoundError
from densiflow_store.objects import Objects
from densiflow_store.records import Record, is_id

R = TypeVar("R", bound=Record)
T = TypeVar("T")

_COMPLETE, _BUILDING, _STALE = "densiflow:index:complete", "densiflow:index:building", "stale-index"
_BATCH = 1000


def _key(name: str) -> str:
    return f"densiflow:index:{name}"


def read(objects: Objects, key: str, kind: type[R]) -> R | None:
    if (data := objects.get(key)) is None:
        return None
    try:
        return kind.model_validate_json(data)
    except ValidationError:
        raise DamagedError(
            f"The stored record {key} is damaged. Restore it, or delete it."
        ) from None


def write(objects: Objects, key: str, record: Record, *, create: bool = False) -> bool:
    return objects.put(key, record.model_dump_json().encode(), create=create)


class Index:
    def __init__(self, redis: Redis, objects: Objects) -> None:
        self._redis, self._objects = redis, objects

    def add(self, name: str, item: str) -> None:
        try:
            self._redis.zadd(_key(name), {item: 0})
        except RedisError:  # Redis may come back with its data, and not know what it missed
            self._objects.put(_STALE, b"")

    def remove(self, name: str, item: str) -> None:
        with suppress(RedisError):
            self._redis.zrem(_key(name), item)

    def before(
        self, name: str, cursor: str | None, scan: Callable[[], Iterable[str]]
    ) -> Iterator[str]:
        """The ids below `cursor`, newest first; from `scan` if the index cannot be trusted."""
        with suppress(RedisError):
            while self._redis.getex(_COMPLETE) is not None:  # which a replica refuses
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


def page(
    ids: Iterable[str], load: Callable[[str], T | None], limit: int
) -> tuple[list[T], str | None]:
    """Up to `limit` items, and the cursor of the next page. A damaged record hides no others."""
    items: list[T] = []
    last = None
    for item_id in ids:
        with suppress(DamagedError, NotFoundError):
            if (item := load(item_id)) is not None:
                if len(items) == limit:
                    return items, last
                items.append(item)
                last = item_id
    return items, None


class Catalog(Generic[R]):
    def __init__(
        self, objects: Objects, index: Index, noun: str, prefix: str, kind: type[R]
    ) -> None:
        self._objects, self._index, self._noun, self._prefix, self._kind = (
            objects,
            index,
            noun,
            prefix,
            kind,
        )
        self.folder = f"{noun}s"

    def _key(self, item_id: str) -> str:
        if not is_id(self._prefix, item_id):  # so a user's text never becomes a path
            raise self.missing(item_id)
        return f"{self.folder}/{item_id}.json"

    def missing(self, item_id: str) -> NotFoundError:
        return NotFoundError(
            f"There is no {self._noun} {quoted([item_id])}. GET /v1/{self.folder} lists them."
        )

    def get(self, item_id: str) -> R:
        if (record := read(self._objects, self._key(item_id), self._kind)) is None:
            raise self.missing(item_id)
        return record

    def exists(self, item_id: str) -> bool:
        return is_id(self._prefix, item_id) and self._objects.exists(self._key(item_id))

    def add(self, item_id: str, record: R) -> R:
        """The record that stands, which is an earlier one if the id had one."""
        self._index.add(self.folder, item_id)
        ours = write(self._objects, self._key(item_id), record, create=True)
        self._index.add(self.folder, item_id)  # in case a rebuild passed in between
        return record if ours else self.get(item_id)

    def remove(self, item_id: str) -> None:
        if not self.exists(item_id):
            raise self.missing(item_id)
        self._objects.delete(self._key(item_id))
        self._index.remove(self.folder, item_id)

    def ids(self) -> list[str]:
        return [name.removesuffix(".json") for name in self._objects.names(self.folder)]

    def before(self, cursor: str | None) -> Iterator[str]:
        return self._index.before(self.folder, cursor, self.ids)

    def page(self, limit: int, cursor: str | None) -> tuple[list[R], str | None]:
        return page(self.before(cursor), self.get, limit)
