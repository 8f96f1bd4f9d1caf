"""Stable names for models, each kept as the numbered records of its moves.

    moves/NAME/N     created once. The highest number is the alias as it stands
    aliases/NAME     of formats 1 to 3, where an alias had no history. It counts as move 0

Two who change an alias at once try to create the same number, and one fails. Deleting an alias is
a move too, so that no number, and so no ETag, is ever used twice.
"""

import re
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from itertools import pairwise, takewhile

from densiflow.hosting import quoted
from densiflow_store.catalog import read, write
from densiflow_store.errors import ConflictError, DamagedError, NotFoundError, StaleError
from densiflow_store.objects import Objects
from densiflow_store.outbox import Outbox
from densiflow_store.records import ALIAS_PATTERN, AliasWithHistory, Move, Visit, is_id

MOST_HISTORY = 1000  # moves that are shown. The store keeps them all
_RECENT = 20  # moves among which a repeated request looks for its own
_READS_AT_ONCE = 16

Change = Callable[[Move | None], Move | None]
"""From the alias as it stands, if it does, what it is to become; or None to leave it so."""


def _require_alias_name(name: str) -> None:
    if is_id("mdl", name):
        raise ConflictError(
            f"{quoted([name])} has the form of a model's id, so it cannot be an alias."
        )


def missing(name: str) -> NotFoundError:
    return NotFoundError(f"There is no alias {quoted([name])}. GET /v1/aliases lists them.")


def refuse_if_protected(alias: Move | None, action: str) -> None:
    if alias and alias.protected:
        raise ConflictError(
            f"The alias {quoted([alias.name])} is protected, so {action}. "
            f'PUT /v1/aliases/{alias.name} moves it, and with "protected": false ends that.'
        )


def _require_match(name: str, alias: Move | None, if_match: str | None) -> None:
    if if_match is None:
        return
    if alias is None:
        raise StaleError(f"There is no alias {quoted([name])} for If-Match to match.")
    if not {"*", alias.etag} & {tag.strip() for tag in if_match.split(",")}:
        raise StaleError(
            f"The alias {quoted([name])} has changed since it was read: it names {alias.model_id}, "
            f"and its ETag is {alias.etag}. Read it again."
        )


def _key(name: str, number: int) -> str:
    """In hexadecimal, so that names differing in case stay apart on any file system."""
    stem = name.encode().hex()
    return f"moves/{stem}/{number:09}.json" if number else f"aliases/{stem}.json"


class Aliases:
    def __init__(self, objects: Objects, outbox: Outbox) -> None:
        self._objects, self._outbox = objects, outbox

    def move(self, name: str, number: int) -> Move | None:
        return read(self._objects, _key(name, number), Move)

    def _last_number(self, name: str) -> int:
        stems = (
            file.partition(".")[0] for file in self._objects.names(f"moves/{name.encode().hex()}")
        )
        return max((int(stem) for stem in stems if stem.isdecimal()), default=0)

    def _standing(self, name: str, number: int) -> Move | None:
        last = self.move(name, number)
        return None if last is None or last.is_deletion else last

    def _unless_damaged(self, name: str, number: int) -> Move | None:
        """A history ends at a damaged move, and an alias that is damaged can be set anew."""
        with suppress(DamagedError):
            return self._standing(name, number)
        return None

    def find(self, name: str) -> Move | None:
        is_name = re.fullmatch(ALIAS_PATTERN, name)
        return self._standing(name, self._last_number(name)) if is_name else None

    def get(self, name: str) -> Move:
        if (alias := self.find(name)) is None:
            raise missing(name)
        return alias

    def require_movable(self, name: str | None) -> None:
        """By a fit or an import."""
        if name:
            _require_alias_name(name)
            refuse_if_protected(self.find(name), "no fit or import may name it")

    def _names(self) -> set[str]:
        files = [*self._objects.names("moves"), *self._objects.names("aliases")]
        stems = (file.partition(".")[0] for file in files)
        return {
            bytes.fromhex(stem).decode() for stem in stems if re.fullmatch("([2-7][0-9a-f])+", stem)
        }

    def all(self, *, strictly: bool = False) -> list[Move]:
        """A damaged one is left out; or `strictly`, it raises `DamagedError`."""
        aliases = []
        for name in self._names():
            with nullcontext() if strictly else suppress(DamagedError):
                aliases.append(self.find(name))
        return [alias for alias in aliases if alias]

    def _since_creation(self, alias: Move, most: int) -> Iterator[Move]:
        """Newest first, from this one."""
        numbers = range(alias.number - 1, max(alias.number - most, -1), -1)
        with ThreadPoolExecutor(_READS_AT_ONCE) as threads:
            earlier = list(threads.map(partial(self._unless_damaged, alias.name), numbers))
        yield alias
        yield from filter(None, takewhile(bool, earlier))

    def with_history(self, alias: Move) -> AliasWithHistory:
        """A move that changed only the guard is no part of it."""
        history = [
            Visit(model_id=earlier.model_id, updated_at=earlier.updated_at)
            for later, earlier in pairwise(self._since_creation(alias, MOST_HISTORY + 1))
            if earlier.model_id != later.model_id
        ]
        return AliasWithHistory(**dict(alias.shown), history=history)

    def change(
        self, name: str, change: Change, *, if_match: str | None = None, cause: str | None = None
    ) -> Move | None:
        """Returns the alias as it was left. A repeat with the same `cause` changes nothing."""
        _require_alias_name(name)
        while True:
            number = self._last_number(name)
            alias = self._unless_damaged(name, number)
            recent = self._since_creation(alias, _RECENT) if alias and cause else ()
            if earlier := next((move for move in recent if move.cause == cause), None):
                return earlier
            _require_match(name, alias, if_match)
            if (changed := change(alias)) is None:
                return alias
            stamp = {"number": number + 1, "cause": cause or secrets.token_hex(8)}
            if self._create(move := changed.model_copy(update=stamp), alias):
                return move

    def _create(self, move: Move, before: Move | None) -> bool:
        key = _key(move.name, move.number)
        if before is None or before.model_id != move.model_id:
            self._outbox.announce_creation("alias.moved", move.shown, key, move)
        return write(self._objects, key, move, create=True)

    def delete(self, name: str, *, of_model: str | None = None) -> None:
        """With `of_model`, only if it still names that."""

        def deleted(alias: Move | None) -> Move | None:
            if of_model and (alias is None or alias.model_id != of_model):
                return None
            if alias is None:
                raise missing(name)
            refuse_if_protected(alias, "it cannot be deleted")
            return alias.model_copy(update={"is_deletion": True})

        if not re.fullmatch(ALIAS_PATTERN, name) or is_id("mdl", name):
            raise missing(name)
        self.change(name, deleted)
