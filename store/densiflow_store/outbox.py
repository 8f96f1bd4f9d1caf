"""Events that are still to be sent as webhooks, one object each.

An event is written before what it tells of is final, and is sent only once that is. So a crash in
between can lose none, and can announce nothing that did not happen.
"""

import hashlib
import time
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from densiflow_store.catalog import read, write
from densiflow_store.objects import Objects
from densiflow_store.records import Job, Record, new_id, now, time_of

_ABANDONED_SECONDS = 3600  # after which a record that was announced is not going to be written

State = Literal["ready", "early", "void"]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class Payload(Record):
    type: str
    timestamp: datetime = Field(default_factory=now)
    data: dict[str, Any]


class Event(Record):
    id: str  # the same for every repeat
    payload: Payload
    while_exists: str | None = None  # it waits for this object to go
    record_key: str | None = None  # it waits for this one to come, with that digest
    record_digest: str | None = None


class Outbox:
    def __init__(self, objects: Objects, *, is_on: bool) -> None:
        self._objects, self.is_on = objects, is_on

    def _add(self, kind: str, data: BaseModel, subject: str, **condition: str) -> None:
        if self.is_on:
            payload = Payload(type=kind, data=data.model_dump(mode="json"))
            event = Event(id=f"msg_{_digest(subject.encode())[:24]}", payload=payload, **condition)
            write(self._objects, f"outbox/{new_id('evt')}", event)

    def announce_end(self, job: Job, pending_key: str) -> None:
        self._add(f"job.{job.status}", job, job.id, while_exists=pending_key)

    def announce_creation(self, kind: str, data: BaseModel, key: str, record: Record) -> None:
        """Before `record` is created under `key`. If another gets there first, nothing is sent."""
        digest = _digest(record.model_dump_json().encode())
        self._add(kind, data, digest, record_key=key, record_digest=digest)

    def names(self) -> list[str]:
        """Oldest first."""
        return sorted(self._objects.names("outbox"))

    def get(self, name: str) -> Event | None:
        return read(self._objects, f"outbox/{name}", Event)

    def state(self, name: str, event: Event) -> State:
        if event.record_key is None:
            return "early" if self._objects.exists(str(event.while_exists)) else "ready"
        if (stored := self._objects.get(event.record_key)) is None:
            return "void" if time.time() - time_of(name) > _ABANDONED_SECONDS else "early"
        return "ready" if _digest(stored) == event.record_digest else "void"

    def remove(self, name: str) -> None:
        self._objects.delete(f"outbox/{name}")
