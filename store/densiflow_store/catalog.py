"""Folders of JSON records, listed newest first and found by their terms.

FOLDER/ID.json       the record
edits/ID.TOKEN       marks its last edit, so that a listing shows whether Redis knows of that
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

from pydantic import ValidationError
from redis import RedisError

from densiflow.hosting import quoted
from densiflow_store.errors import DamagedError, NotFoundError
from densiflow_store.index import Index
from densiflow_store.objects import Objects
from densiflow_store.records import Record, is_id, new_id
from densiflow_store.terms import term

R = TypeVar("R", bound=Record)
T = TypeVar("T")

_NARROWED_AT_ONCE = 500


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


@dataclass(frozen=True)
class Kind(Generic[R]):
    noun: str
    prefix: str  # of its ids
    record: type[R]
    terms_of: Callable[[R], Iterable[str]]


class Catalog(Generic[R]):
    def __init__(self, objects: Objects, index: Index, kind: Kind[R]) -> None:
        self._objects, self._index = objects, index
        self._noun, self._prefix, self._kind = kind.noun, kind.prefix, kind.record
        self.folder = f"{kind.noun}s"
        self._terms = index.terms(self.folder, len(new_id(kind.prefix)))
        self._terms_of = kind.terms_of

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

    def add_terms(self, item_id: str, terms: Iterable[str]) -> None:
        with self._index.adding():
            self._terms.add(item_id, terms)

    def _enter(self, item_id: str, record: R, edit: str = "") -> None:
        self._index.add(self.folder, item_id)
        self.add_terms(item_id, [*self._terms_of(record), term("seen", edit)])

    def add(self, item_id: str, record: R) -> R:
        """The record that stands, which is an earlier one if the id had one."""
        self._enter(item_id, record)
        ours = write(self._objects, self._key(item_id), record, create=True)
        self._enter(item_id, record)  # in case a rebuild passed in between
        return record if ours else self.get(item_id)

    def replace(self, item_id: str, record: R) -> None:
        """Only under an exclusive hold."""
        before, edit = self.get(item_id), new_id("edit")
        earlier_edits = self._edits_of(item_id)
        self._objects.put(f"edits/{item_id}.{edit}", b"")
        self.add_terms(item_id, {*self._terms_of(record), term("seen", "")})
        write(self._objects, self._key(item_id), record)
        self._enter(item_id, record, edit)
        self._terms.remove(item_id, {*self._terms_of(before)} - {*self._terms_of(record)})
        self._forget_edits(item_id, earlier_edits)

    def _edits(self) -> list[tuple[str, str]]:
        """Each id with its token, oldest first."""
        return sorted(name.partition(".")[::2] for name in self._objects.names("edits"))

    def _edits_of(self, item_id: str) -> list[str]:
        return [edit for edited, edit in self._edits() if edited == item_id]

    def _forget_edits(self, item_id: str, edits: list[str]) -> None:
        self._terms.remove(item_id, [term("seen", edit) for edit in edits])
        for edit in edits:
            self._objects.delete(f"edits/{item_id}.{edit}")

    def remove(self, item_id: str) -> None:
        terms = [term("seen", "")]
        with suppress(DamagedError):
            terms += self._terms_of(self.get(item_id))
        self._objects.delete(self._key(item_id))
        self._index.remove(self.folder, item_id)
        self._terms.remove(item_id, terms)
        self._forget_edits(item_id, self._edits_of(item_id))

    def ids(self) -> list[str]:
        return [name.removesuffix(".json") for name in self._objects.names(self.folder)]

    def before(self, cursor: str | None, among: Collection[str] | None = None) -> Iterator[str]:
        """The ids below `cursor`, newest first."""
        if among is None:
            return self._index.before(self.folder, cursor, self.ids)
        return iter(sorted((item for item in among if not cursor or item < cursor), reverse=True))

    def terms_like(self, pattern: str) -> list[tuple[str, str]] | None:
        """Ids that may have such a term, each with it. None while the index cannot say."""
        with suppress(RedisError):
            if self._index.is_trusted():
                return self._terms.matching(pattern)
        return None

    def having(self, pattern: str) -> set[str] | None:
        found = self.terms_like(pattern)
        return None if found is None else {item_id for item_id, _ in found}

    def rarest(self, terms: Sequence[str], fewer_than: int) -> str | None:
        """The term that the fewest of the newest records have, if they are fewer than so many."""
        with suppress(RedisError):
            if terms and self._index.is_trusted():
                newest = list(islice(self.before(None), _NARROWED_AT_ONCE))
                count, own = min((len(self._terms.have(newest, own)), own) for own in terms)
                return own if count < fewer_than else None
        return None

    def narrowed(self, ids: Iterator[str], terms: Sequence[str]) -> Iterator[str]:
        """Without those known to lack one of the terms. A page needs only the first few."""
        while some := list(islice(ids, _NARROWED_AT_ONCE)):
            with suppress(RedisError):
                for own in terms if self._index.is_trusted() else ():
                    some = self._terms.have(some, own)
            yield from some

    def mend_terms(self) -> None:
        """Enter the records, and the edits, that Redis does not know of."""
        seen, edits = set(self._terms.matching("seen:*")), dict(self._edits())
        for item_id in self.ids():
            if (item_id, term("seen", edit := edits.get(item_id, ""))) not in seen:
                with suppress(DamagedError, NotFoundError):
                    terms = self._terms_of(self.get(item_id))
                    self._terms.add(item_id, [*terms, term("seen", edit)])
