"""The terms by which records are found, as one set in Redis for each folder.

A member is an id and one of its terms. The set only narrows a search: each record that it offers is
then read and tested, so a member that is out of date does no harm. To show which are missing, each
record also has the term `seen:`, with the token of its last edit.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any
from urllib.parse import quote

from redis import Redis, RedisError

_BATCH = 20_000  # members that Redis looks through in one call


def _plain(text: str) -> str:
    """Without spaces, colons or the signs of a pattern."""
    return quote(text, safe="", errors="replace")


def term(kind: str, *words: str) -> str:
    return ":".join([kind, *map(_plain, words)])


def containing(kind: str, part: str) -> str:
    """The pattern of that kind's terms which have this part."""
    return f"{kind}:*{_plain(part)}*"


def _members_of(item_id: str, terms: Iterable[str]) -> list[str]:
    return [f"{item_id} {own}" for own in terms]


class Terms:
    def __init__(self, redis: Redis, folder: str, id_length: int) -> None:
        self._redis, self._key = redis, f"densiflow:terms:{folder}"
        self._any_id = "?" * id_length  # Redis matches this much faster than a star

    def add(self, item_id: str, terms: Iterable[str]) -> None:
        self._redis.sadd(self._key, *_members_of(item_id, terms))

    def remove(self, item_id: str, terms: Iterable[str]) -> None:
        with suppress(RedisError):
            if members := _members_of(item_id, terms):
                self._redis.srem(self._key, *members)

    def have(self, ids: Sequence[str], own: str) -> list[str]:
        """Those of the ids that have this term."""
        members = [f"{item_id} {own}" for item_id in ids]
        found: Any = self._redis.smismember(self._key, members) if ids else []
        return list(compress(ids, found))

    def matching(self, pattern: str) -> list[tuple[str, str]]:
        """Each id with its term."""
        members = self._redis.sscan_iter(self._key, f"{self._any_id} {pattern}", _BATCH)
        return [member.decode().partition(" ")[::2] for member in members]
