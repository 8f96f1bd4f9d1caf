"""Posts the outbox's events, signed as https://www.standardwebhooks.com describes.

An event stays in the store until its receiver has answered with a 2xx. The pause before the next
try follows from the event's age, so nothing about it can be lost. Redis only keeps two senders from
posting one event at the same time.
"""

import asyncio
import base64
import hmac
import logging
import time
from contextlib import suppress
from itertools import islice

import httpx
from redis import RedisError

from densiflow_store.errors import DamagedError
from densiflow_store.outbox import Event
from densiflow_store.records import time_of
from densiflow_store.settings import Settings, signing_key
from densiflow_store.store import Store

_log = logging.getLogger("densiflow.webhooks")
_TIMEOUT_SECONDS = 15
_AT_ONCE = 16
_BACKOFF = 0.5  # of an event's age: the pause before its next try
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1, 3600


def _signed_headers(key: bytes, event_id: str, body: bytes) -> dict[str, str]:
    timestamp = str(int(time.time()))
    digest = hmac.digest(key, f"{event_id}.{timestamp}.".encode() + body, "sha256")
    return {
        "content-type": "application/json",
        "webhook-id": event_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
    }


def _pause_for(name: str) -> int:
    pause = _BACKOFF * (time.time() - time_of(name))
    return round(min(max(pause, _SHORTEST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS))


class Sender:
    def __init__(self, store: Store, settings: Settings) -> None:
        assert settings.webhook_url
        assert settings.webhook_secret
        self._outbox, self._queue = store.outbox, store.queue
        self._url = settings.webhook_url.get_secret_value()
        self._key = signing_key(settings.webhook_secret)
        self._tls = httpx.create_ssl_context()
        self._due: dict[str, float] = {}  # when each event may next be tried

    def _claim(self, name: str) -> Event | None:
        """The event, if it is to be sent now, and by this sender."""
        if time.time() < self._due.get(name, 0):
            return None
        try:
            event = self._outbox.get(name)
        except DamagedError as error:
            self._due[name] = time.time() + _LONGEST_PAUSE_SECONDS
            _log.warning("%s", error)
            return None
        if event is None or (state := self._outbox.state(name, event)) == "early":
            return None
        if state == "void":
            self._outbox.remove(name)
            return None
        with suppress(RedisError):
            if not self._queue.first_to(f"send:{name}", _TIMEOUT_SECONDS + 1):
                return None
        return event

    async def _post(self, client: httpx.AsyncClient, event: Event) -> str | None:
        """Why it failed, if it did. That never holds the address, which may be a secret."""
        body = event.payload.model_dump_json().encode()
        headers = _signed_headers(self._key, event.id, body)
        try:
            async with (
                asyncio.timeout(_TIMEOUT_SECONDS),
                client.stream("POST", self._url, content=body, headers=headers) as response,
            ):
                return None if response.is_success else f"status {response.status_code}"
        except (httpx.HTTPError, TimeoutError) as error:
            return type(error).__name__

    async def _post_all(self, events: list[Event]) -> list[str | None]:
        async with httpx.AsyncClient(verify=self._tls, timeout=None) as client:
            return await asyncio.gather(*(self._post(client, event) for event in events))

    def _put_off(self, name: str, event: Event, failure: str) -> None:
        pause = _pause_for(name)
        self._due[name] = time.time() + pause
        self._queue.extend_turn(f"send:{name}", pause)
        _log.warning("%s was not delivered (%s). Next try in %d s", event.id, failure, pause)

    def send_due(self) -> None:
        names = self._outbox.names()
        self._due = {name: self._due[name] for name in names if name in self._due}
        claimed = ((name, event) for name in names if (event := self._claim(name)))
        while events := dict(islice(claimed, _AT_ONCE)):
            failures = asyncio.run(self._post_all(list(events.values())))
            for (name, event), failure in zip(events.items(), failures, strict=True):
                if failure:
                    self._put_off(name, event, failure)
                else:
                    self._outbox.remove(name)
