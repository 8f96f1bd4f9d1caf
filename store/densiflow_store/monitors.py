"""Monitors of a model's live traffic, and the windows that they have judged.

monitors/NAME.json         it is on, for that alias or model id
shares/ID                  what one API process counted in one window
windows/NAME/KEY.json      the shares of a window, merged and judged. Created once
"""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from pydantic import Field

from densiflow.hosting import DriftFields
from densiflow_store.catalog import page, read, write
from densiflow_store.errors import ConflictError, DamagedError, NotFoundError
from densiflow_store.objects import Objects
from densiflow_store.outbox import Outbox
from densiflow_store.records import ALIAS_PATTERN, Record

MOST_MONITORS = 100  # which bounds the series of `/metrics`
MOST_WINDOWS = 500  # of one monitor. The oldest go


class Monitor(Record):
    name: str = Field(description="The alias, or the model's id.")
    every: float = Field(description="The seconds of a window.")
    alpha: float
    min_size: float
    started_at: datetime

    def window_at(self, moment: datetime) -> tuple[datetime, datetime]:
        length = timedelta(seconds=self.every)
        start = self.started_at + max((moment - self.started_at) // length, 0) * length
        return start, start + length


class Share(Record):
    monitor: Monitor
    model_id: str
    start: datetime
    end: datetime
    tally: dict[str, Any]
    uncounted_rows: int


class LiveWindow(DriftFields):
    monitor: str = Field(description="The alias, or the model's id.")
    model_id: str
    start: datetime
    end: datetime
    uncounted_rows: int = Field(description="Rows that came too fast to be counted too.")


class _StoredWindow(Record):
    window: LiveWindow
    shares: list[str]


def _stem(name: str) -> str:
    if not re.fullmatch(ALIAS_PATTERN, name):
        raise NotFoundError("There is no such model or alias. GET /v1/models lists them.")
    return name.encode().hex()


def _moment(start: datetime) -> str:
    return f"{start:%Y%m%d%H%M%S%f}"


class Monitors:
    def __init__(self, objects: Objects, outbox: Outbox) -> None:
        self._objects, self._outbox = objects, outbox

    def find(self, name: str) -> Monitor | None:
        return read(self._objects, f"monitors/{_stem(name)}.json", Monitor)

    def all(self) -> list[Monitor]:
        monitors = []
        for file in self._objects.names("monitors"):
            with suppress(DamagedError):
                monitors.append(read(self._objects, f"monitors/{file}", Monitor))
        return [monitor for monitor in monitors if monitor]

    def start(self, monitor: Monitor) -> Monitor:
        """One that is already on with the same settings goes on."""
        with suppress(DamagedError):
            earlier = self.find(monitor.name)
            if earlier and earlier.model_copy(update={"started_at": monitor.started_at}) == monitor:
                return earlier
            if not earlier and len(self._objects.names("monitors")) >= MOST_MONITORS:
                raise ConflictError(
                    f"{MOST_MONITORS} monitors are on, which is the limit. Stop one."
                )
        write(self._objects, f"monitors/{_stem(monitor.name)}.json", monitor)
        return monitor

    def stop(self, name: str) -> None:
        """Its windows stay."""
        self._objects.delete(f"monitors/{_stem(name)}.json")

    def names_with_windows(self) -> list[str]:
        return [bytes.fromhex(stem).decode() for stem in self._objects.names("windows")]

    def forget(self, name: str) -> None:
        self.stop(name)
        self._objects.clear(f"windows/{_stem(name)}")

    def add_share(self, share_id: str, share: Share) -> None:
        write(self._objects, f"shares/{share_id}", share)

    def shares(self) -> dict[str, Share]:
        shares = {}
        for share_id in self._objects.names("shares"):
            try:
                shares[share_id] = read(self._objects, f"shares/{share_id}", Share)
            except DamagedError:
                self.drop_shares([share_id])
        return {share_id: share for share_id, share in shares.items() if share}

    def drop_shares(self, share_ids: list[str]) -> None:
        for share_id in share_ids:
            self._objects.delete(f"shares/{share_id}")

    def _keys(self, name: str) -> list[str]:
        """Newest first."""
        files = self._objects.names(f"windows/{_stem(name)}")
        return sorted((file.removesuffix(".json") for file in files), reverse=True)

    def _stored(self, name: str, key: str) -> _StoredWindow | None:
        return read(self._objects, f"windows/{_stem(name)}/{key}.json", _StoredWindow)

    def merged_shares(self, name: str, start: datetime) -> set[str]:
        """Those that a window of this start already has."""
        keys = (key for key in self._keys(name) if key.startswith(_moment(start)))
        return {own for key in keys if (stored := self._stored(name, key)) for own in stored.shares}

    def add_window(self, window: LiveWindow, share_ids: list[str]) -> None:
        """A share that comes late makes a window of its own, with the same start."""
        folder, stored = (
            f"windows/{_stem(window.monitor)}",
            _StoredWindow(window=window, shares=share_ids),
        )
        key = f"{folder}/{_moment(window.start)}-{min(share_ids)}.json"
        if window.drifted:
            self._outbox.announce_creation("model.drifted", window, key, stored)
        write(self._objects, key, stored, create=True)
        for old in self._keys(window.monitor)[MOST_WINDOWS:]:
            self._objects.delete(f"{folder}/{old}.json")

    def windows(
        self, name: str, limit: int, cursor: str | None
    ) -> tuple[list[LiveWindow], str | None]:
        def load(key: str) -> LiveWindow | None:
            stored = self._stored(name, key)
            return stored.window if stored else None

        return page((key for key in self._keys(name) if not cursor or key < cursor), load, limit)
