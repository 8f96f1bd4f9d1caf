"""Loaded models, least recently used first out. Models never change, but names move."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass

from starlette.concurrency import run_in_threadpool

import densiflow
from densiflow_store.errors import DamagedError, UnavailableError
from densiflow_store.models import Models
from densiflow_store.records import ModelInfo

FRESH_SECONDS = 1.0
"""How long another process's delete or alias move can go unseen."""
_MEMORY_PER_FILE_BYTE = 4  # the arrays, the kernels' packed copies, and cached sections
_MOST_NAMES = 100_000


@dataclass(frozen=True)
class Loaded:
    info: ModelInfo
    model: densiflow.Model
    size: int


class ModelCache:
    def __init__(self, models: Models, capacity: int) -> None:
        self._models, self._capacity = models, capacity
        self._loaded: OrderedDict[str, Loaded] = OrderedDict()
        self._names: dict[str, tuple[str, float]] = {}  # to an id, and when to check it again
        self._loading = [threading.Lock() for _ in range(16)]
        self._generation = 0
        self.hits = self.misses = self.size = 0

    def forget_names(self) -> None:
        """After a change made through this process, which must show at once."""
        self._generation += 1
        self._names = {}

    def expect(self, alias: str, model_id: str | None) -> None:
        """Look the alias up again at its next use, unless it is known to mean this model."""
        if self._names.get(alias, (model_id,))[0] != model_id:
            self.forget_names()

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
            model.log_density([[low for low, _ in model.ranges.values()]])  # compiles, off the loop
            loaded = self._loaded[model_id] = Loaded(
                info, model, 50_000 + _MEMORY_PER_FILE_BYTE * info.file_bytes
            )
            self.misses += 1
            return loaded

    async def get(self, name: str) -> Loaded:
        model_id, deadline = self._names.get(name, ("", 0.0))
        loaded, moment = self._loaded.get(model_id), time.monotonic()
        if loaded and moment < deadline:
            self.hits += 1
            self._loaded.move_to_end(model_id)
            return loaded
        generation = self._generation
        if loaded:  # others go on using it while this request checks
            self._names[name] = model_id, moment + FRESH_SECONDS
        try:
            loaded = await run_in_threadpool(self._fetch, name)
        except UnavailableError:
            if loaded is None:
                raise
        except BaseException:
            self._names.pop(name, None)
            raise
        if len(self._names) >= _MOST_NAMES:
            self.forget_names()
        if generation == self._generation:
            self._names[name] = loaded.info.id, moment + FRESH_SECONDS
        self.size = sum(entry.size for entry in list(self._loaded.values()))
        while self.size > self._capacity and len(self._loaded) > 1:
            self.size -= self._loaded.popitem(last=False)[1].size
        return loaded
