"""One thread of each API process: it follows the monitors, counts the traffic into the open
windows, and hands in its share of each when that ends."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from densiflow import DensiflowError, Model
from densiflow.hosting import Tally
from densiflow_service.cache import Loaded
from densiflow_service.monitoring.merging import merge_shares
from densiflow_service.monitoring.traffic import Batch, Traffic
from densiflow_store.errors import DamagedError, NotFoundError
from densiflow_store.monitors import LiveWindow, Monitor, Share
from densiflow_store.records import is_id, new_id, now
from densiflow_store.store import Store

_log = logging.getLogger("densiflow.monitoring")
_LOOK_SECONDS, _IDLE_SECONDS = 0.5, 1.0  # between two looks, with a monitor on and with none
_MOST_UNSENT = 1000  # shares that wait for the store to come back


class _Target(NamedTuple):
    monitor: Monitor
    model_id: str
    since: datetime  # when its name came to mean that model


@dataclass
class _Open:
    target: _Target
    start: datetime
    end: datetime
    tally: Tally = field(default_factory=lambda: Tally({}))
    uncounted_rows: int = 0


def _carefully(step: Callable[[], None]) -> None:
    try:
        step()
    except DensiflowError as error:
        _log.debug("monitoring waits: %s", error)
    except Exception:
        _log.exception("monitoring failed")


class Watcher:
    def __init__(self, store: Store, model_of: Callable[[Loaded | str], Model]) -> None:
        """`model_of` gives a model that is able to judge drift."""
        self.traffic, self._store, self._model_of = Traffic(), store, model_of
        self.latest: dict[str, LiveWindow] = {}
        """Of each monitor that is on."""
        self._targets: dict[str, _Target] = {}
        self._open: dict[str, _Open] = {}
        self._unsent: dict[str, Share] = {}
        self._counted_rows = 0
        self._turn = threading.Lock()

    def _target_of(self, monitor: Monitor) -> _Target | None:
        models = self._store.models
        try:
            if is_id("mdl", monitor.name):
                return _Target(monitor, models.catalog.get(monitor.name).id, monitor.started_at)
            alias = models.aliases.get(monitor.name)
            return _Target(monitor, alias.model_id, alias.updated_at)
        except NotFoundError:
            self._store.monitors.forget(monitor.name)
        except DamagedError as error:
            _log.debug("a monitor waits: %s", error)
        return None

    def _read_targets(self) -> None:
        targets = filter(None, map(self._target_of, self._store.monitors.all()))
        self._targets = {target.monitor.name: target for target in targets}
        ids = (target.model_id for target in self._targets.values())
        self.traffic.watched = frozenset([*self._targets, *ids])

    def _close(self, name: str, end: datetime) -> None:
        window = self._open.pop(name)
        if window.tally.windows and len(self._unsent) < _MOST_UNSENT:
            self._unsent[new_id("share")] = Share(
                monitor=window.target.monitor,
                model_id=window.target.model_id,
                start=window.start,
                end=max(min(end, window.end), window.start),
                tally=window.tally.plain(),
                uncounted_rows=window.uncounted_rows,
            )

    def _turn_windows(self) -> None:
        """A window ends at its time, or when its monitor is changed or its alias moved."""
        moment = now()
        for name, window in list(self._open.items()):
            target = self._targets.get(name)
            if target is None:
                self._close(name, moment)
            elif target != window.target:
                self._close(name, max(target.since, target.monitor.started_at))
            elif moment >= window.end:
                self._close(name, window.end)
        for name in self._targets.keys() - self._open.keys():
            start, end = self._targets[name].monitor.window_at(moment)
            self._open[name] = _Open(
                self._targets[name], max(start, self._targets[name].since), end
            )

    def _count(self, batch: Batch, windows: list[_Open]) -> None:
        if own := [window for window in windows if window.target.model_id == batch.loaded.info.id]:
            tally, uncounted = batch.tally(self._model_of(batch.loaded), self._counted_rows)
            self._counted_rows += len(batch.queries)  # so that lone rows reach every fold
            for window in own:
                window.tally += tally
                window.uncounted_rows += uncounted

    def _count_and_turn(self, batches: list[Batch]) -> None:
        earlier = dict(self._open)
        for batch in batches:
            self._count(batch, list(earlier.values()))
        self._turn_windows()
        for batch in batches:  # those of a model that has only now come to be watched
            model_id = batch.loaded.info.id
            counted = {name for name, own in earlier.items() if own.target.model_id == model_id}
            self._count(batch, [own for name, own in self._open.items() if name not in counted])

    def _hand_in(self) -> None:
        for share_id, share in list(self._unsent.items()):
            self._store.monitors.add_share(share_id, share)
            del self._unsent[share_id]

    def _judge(self) -> None:
        merge_shares(self._store, self._model_of)
        pages = {name: self._store.monitors.windows(name, 1, None)[0] for name in self._targets}
        self.latest = {name: windows[0] for name, windows in pages.items() if windows}

    def look(self) -> None:
        """Also called after a change to a monitor, which then takes effect at once."""
        with self._turn:
            batches = list(self.traffic.take())  # first, so that the targets are no older than they
            try:
                self._read_targets()
            finally:
                self._count_and_turn(batches)
            self._hand_in()

    def _finish(self) -> None:
        """Whoever starts next adds its own share to the same windows."""
        with self._turn:
            self._count_and_turn(list(self.traffic.take()))
            for name, window in list(self._open.items()):
                self._close(name, window.end)
            self._hand_in()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            _carefully(self.look)
            _carefully(self._judge)
            stop.wait(_LOOK_SECONDS if self._targets else _IDLE_SECONDS)
        _carefully(self._finish)
