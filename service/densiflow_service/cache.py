"""Loaded models, least recently used first out. Models never change, but names move."""

import asyncio
import re
import threading
import time
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from starlette.concurrency import run_in_threadpool

import densiflow
from densiflow.hosting import warm_model
from densiflow_store.errors import DamagedError, NotFoundError, UnavailableError
from densiflow_store.records import ModelInfo
from densiflow_store.references import able_to_drift
from densiflow_store.store import Store

FRESH_SECONDS = 1.0
"""How long another process's delete or alias move can go unseen."""
_MEMORY_PER_FILE_BYTE = 4  # the arrays, the kernels' packed copies, and cached sections
_TYPED_MEMORY_PER_FILE_BYTE = 10  # its file holds each weight in about a byte
_CHECK_SECONDS = 0.5  # how long a loaded model waits for a slow store's word that it still stands
_SMALL_WORK = 50_000_000  # body bytes times model bytes: about 0.1 ms
_SMALL_BODY, _FEW_CELLS = 4096, 100  # for a typed model: about a millisecond at the most
_ABOUT_A_ROW = "eval", "predict", "impute", "outliers"
_COSTLY = re.compile(rb'"(given|columns|dataset_id|gradient|keep)"|\\u')  # an escape could hide one
_MOST_NAMES = 100_000


@dataclass(frozen=True)
class Loaded:
    info: ModelInfo
    model: densiflow.Model
    size: int
    late_reference: list[densiflow.Model] = field(default_factory=list)
    """The model with a reference for drift, once one has been asked for."""
    late_report: dict[str, Any] = field(default_factory=dict)
    """Once it has been made, if the model was stored without one."""

    def answers_at_once(self, question: str, body: bytes) -> bool:
        """Whether the answer to this JSON costs little more than a hand-over to a thread."""
        if self.model.types:
            is_small = len(body) < _SMALL_BODY and body.count(b",") < _FEW_CELLS
            is_plain = is_small and body.startswith(b"{") and b'"points"' in body
            return is_plain and question in _ABOUT_A_ROW and not _COSTLY.search(body)
        has_only_points = body.startswith(b'{"points"') and body.count(b":") == 1
        return question == "eval" and has_only_points and self.evaluates_at_once(body)

    def evaluates_at_once(self, body: bytes) -> bool:
        """Whether this JSON holds so few points of an untyped model, and none with a blank."""
        if self.model.types or len(body) * self.size >= _SMALL_WORK:
            return False
        return not (b"null" in body or b"NaN" in body)  # each blank is an integral


class ModelCache:
    def __init__(self, store: Store, capacity: int) -> None:
        self._store, self._models, self._capacity = store, store.models, capacity
        self._loaded: OrderedDict[str, Loaded] = OrderedDict()
        self._names: dict[str, tuple[str, float]] = {}  # to an id, and when to check it again
        self._loading = [threading.Lock() for _ in range(16)]
        self._checks: dict[str, asyncio.Task[bool]] = {}
        self._generation = 0
        self.hits = self.misses = self.size = 0

    def forget(self, name: str) -> None:
        """After a change to an alias or a model made through this process: it must show at once."""
        self._generation += 1
        self._names = {n: e for n, e in self._names.copy().items() if name not in (n, e[0])}
        self._loaded.pop(name, None)

    def expect(self, alias: str, model_id: str | None) -> None:
        """Look the alias up again at its next use, unless it is known to mean this model."""
        if self._names.get(alias, (model_id,))[0] != model_id:
            self.forget(alias)

    def _fetch(self, name: str) -> Loaded:
        model_id = self._models.resolve(name)
        with self._loading[hash(model_id) % len(self._loading)]:  # a crowd waits for one load
            if (loaded := self._loaded.get(model_id)) and self._models.catalog.exists(model_id):
                return loaded
            info = self._models.catalog.get(model_id)
            try:
                model = densiflow.load(self._models.file(info))
            except densiflow.ModelFileError as error:
                raise DamagedError(f"Model {model_id} cannot be opened. {error}") from None
            warm_model(model)  # off the loop
            per_byte = _TYPED_MEMORY_PER_FILE_BYTE if model.types else _MEMORY_PER_FILE_BYTE
            loaded = self._loaded[model_id] = Loaded(
                info, model, 50_000 + per_byte * info.file_bytes
            )
            self.misses += 1
            return loaded

    def able_to_drift(self, model: Loaded | str) -> densiflow.Model:
        """Off the loop, since one that was stored without a reference gets it from its dataset."""
        loaded = self._fetch(model) if isinstance(model, str) else model
        if not loaded.late_reference:
            loaded.late_reference.append(able_to_drift(loaded.model, loaded.info, self._store))
        return loaded.late_reference[0]

    def _remember(self, name: str, model_id: str, generation: int) -> None:
        if len(self._names) >= _MOST_NAMES:
            self._names = {}
        if generation == self._generation:
            self._names[name] = model_id, time.monotonic() + FRESH_SECONDS

    async def _load(self, name: str) -> Loaded:
        generation = self._generation
        loaded = await run_in_threadpool(self._fetch, name)
        self._remember(name, loaded.info.id, generation)
        self.size = sum(entry.size for entry in list(self._loaded.values()))
        while self.size > self._capacity and len(self._loaded) > 1:
            self.size -= self._loaded.popitem(last=False)[1].size
        return loaded

    def _stands(self, name: str, model_id: str) -> bool:
        with suppress(NotFoundError, DamagedError):
            return self._models.resolve(name) == model_id and self._models.catalog.exists(model_id)
        return False

    async def _check(self, name: str, model_id: str) -> bool:
        """False if the name no longer means this model. In an outage it is taken to."""
        generation, stands = self._generation, True
        try:
            with suppress(UnavailableError):
                stands = await run_in_threadpool(self._stands, name, model_id)
        finally:
            del self._checks[name]
        if stands:
            self._remember(name, model_id, generation)
        else:
            self._names.pop(name, None)
            self._loaded.pop(name, None)
        return stands

    async def get(self, name: str) -> Loaded:
        model_id, deadline = self._names.get(name, (name, 0.0))
        if (loaded := self._loaded.get(model_id)) is None:
            return await self._load(name)
        if time.monotonic() >= deadline and name not in self._checks:  # others go on meanwhile
            check = self._checks[name] = asyncio.create_task(self._check(name, model_id))
            await asyncio.wait([check], timeout=_CHECK_SECONDS)
            if check.done() and not check.result():
                return await self._load(name)
        self.hits += 1
        with suppress(KeyError):  # it has just been dropped
            self._loaded.move_to_end(model_id)
        return loaded
