"""Puts the parts of the store together."""

import json
import logging
import secrets
from collections.abc import Iterator
from contextlib import suppress

from densiflow_store.aliases import Aliases
from densiflow_store.bucket import Bucket
from densiflow_store.datasets import Datasets
from densiflow_store.errors import RefusedError, SettingsError, StorageFullError
from densiflow_store.holds import Holds
from densiflow_store.idempotency import Arrivals
from densiflow_store.index import Index
from densiflow_store.jobs import Jobs
from densiflow_store.models import Models
from densiflow_store.monitors import Monitors
from densiflow_store.objects import Folder, Objects, Scratch
from densiflow_store.outbox import Outbox
from densiflow_store.queue import Queue, connect
from densiflow_store.settings import Settings
from densiflow_store.shelf import DATASETS, Shelf, models_of

FORMAT_VERSION = 4
"""Each format only adds to the one before, so the marker is all that a migration changes."""

_log = logging.getLogger("densiflow.store")


class Store:
    def __init__(self, settings: Settings) -> None:
        if settings.redis_url is None:
            raise SettingsError("There is no queue: give --redis-url, or set DENSIFLOW_REDIS_URL.")
        self.scratch = Scratch(settings.data_dir / "scratch")
        self.objects: Objects = (
            Bucket(settings.store_url, settings.store_timeout_seconds)
            if settings.store_url
            else Folder(settings.data_dir / "store", self.scratch)
        )
        self.queue = Queue(connect(settings.redis_url))
        self.index = Index(self.queue.redis, self.objects)
        self.outbox = Outbox(self.objects, is_on=settings.webhook_url is not None)
        holds, where = Holds(self.objects), (self.objects, self.index)
        datasets = Shelf(*where, DATASETS, holds, settings.dataset_retention_seconds)
        models = Shelf(*where, models_of(datasets), holds, settings.model_retention_seconds)
        self.datasets = Datasets(self.objects, datasets, self.scratch)
        self.models = Models(self.objects, models, Aliases(self.objects, self.outbox))
        self.jobs = Jobs(
            self.objects, self.index, self.queue, self.models, self.datasets, self.outbox
        )
        self.monitors = Monitors(self.objects, self.outbox)
        self.arrivals = Arrivals(self.objects)

    def _format(self) -> object:
        try:
            return json.loads(self.objects.get("format.json") or b'{"format": null}')["format"]
        except (ValueError, LookupError, TypeError):
            raise SettingsError("The store's format.json is damaged. Restore it.") from None

    def _check_creation(self, key: str) -> None:
        """Every promise about jobs rests on a second creation's failing."""
        try:
            self.objects.put(key, b"second", create=True)
            kept = self.objects.get(key) == b"first"
        except RefusedError:
            kept = False
        if not kept:
            raise SettingsError(
                "The store cannot create an object only if it is absent. A bucket must honour "
                "If-None-Match, and a disk must have hard links."
            )

    def check(self) -> None:
        """Refuse a store that this release cannot use, and mark any other with its format."""
        if (version := self._format()) not in (None, *range(1, FORMAT_VERSION + 1)):
            raise SettingsError(
                f"The store has format {version}, and this release reads format "
                f"{FORMAT_VERSION}. Upgrade Densiflow."
            )
        key = f"probes/{secrets.token_hex(8)}"
        try:
            self.objects.put(key, b"first")
            try:
                self._check_creation(key)
            finally:
                with suppress(RefusedError):
                    self.objects.delete(key)
            if version != FORMAT_VERSION:
                self.objects.put("format.json", json.dumps({"format": FORMAT_VERSION}).encode())
        except (RefusedError, StorageFullError) as error:
            if version is None:
                raise
            _log.warning("the store takes no writes, but its models can be queried: %s", error)

    def probe(self) -> None:
        """Raise unless it takes writes now."""
        self.objects.put("probe", b"ready")

    def unlisted(self) -> Iterator[tuple[str, str]]:
        """What the store holds and the index lacks. Missing terms are entered on the way."""
        self.jobs.catalog.mend_terms()
        for catalog in (self.datasets.catalog, self.models.catalog):
            catalog.mend_terms()
            absent = set(catalog.ids()) - self.index.members(catalog.folder)
            yield from ((catalog.folder, item_id) for item_id in absent)
        yield from self.jobs.unlisted()
