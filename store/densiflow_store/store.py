"""Puts the parts of the store together."""

import json
from collections.abc import Iterator

from densiflow_store.catalog import Index
from densiflow_store.datasets import Datasets
from densiflow_store.errors import SettingsError
from densiflow_store.jobs import Jobs
from densiflow_store.models import Models
from densiflow_store.objects import Bucket, Folder, Objects, Scratch
from densiflow_store.queue import Queue, connect
from densiflow_store.settings import Settings

FORMAT_VERSION = 1


class Store:
    def __init__(self, settings: Settings) -> None:
        if settings.redis_url is None:
            raise SettingsError("There is no queue: give --redis-url, or set DENSIFLOW_REDIS_URL.")
        self.scratch = Scratch(settings.data_dir / "scratch")
        self.objects: Objects = (
            Bucket(settings.store_url)
            if settings.store_url
            else Folder(settings.data_dir / "store", self.scratch)
        )
        self.queue = Queue(connect(settings.redis_url))
        self.index = Index(self.queue.redis, self.objects)
        self.datasets = Datasets(self.objects, self.index, self.scratch)
        self.models = Models(self.objects, self.index)
        self.jobs = Jobs(self.objects, self.index, self.queue, self.models)

    def check_format(self) -> None:
        """Mark a new store with its format, and refuse one that this release cannot read."""
        marker = json.dumps({"format": FORMAT_VERSION}).encode()
        if not self.objects.exists("format.json"):
            self.objects.put("format.json", marker, create=True)
        try:
            version = json.loads(self.objects.get("format.json") or marker)["format"]
        except (ValueError, LookupError, TypeError):
            raise SettingsError("The store's format.json is damaged. Restore it.") from None
        if version != FORMAT_VERSION:
            raise SettingsError(
                f"The store has format {version}, and this release reads format "
                f"{FORMAT_VERSION}. Upgrade Densiflow."
            )

    def index_entries(self) -> Iterator[tuple[str, str]]:
        for catalog in (self.datasets.catalog, self.models.catalog, self.jobs.catalog):
            yield from ((catalog.folder, item_id) for item_id in catalog.ids())
        yield from self.jobs.index_entries()
