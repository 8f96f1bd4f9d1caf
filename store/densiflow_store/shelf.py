"""The catalogs of datasets and of models, whose records have tags and can expire."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import timedelta
from typing import Any, TypeVar, cast

from densiflow_store.catalog import Catalog, Kind
from densiflow_store.errors import DamagedError, NotFoundError
from densiflow_store.holds import Holds
from densiflow_store.index import Index
from densiflow_store.objects import Objects
from densiflow_store.records import Dataset, ModelInfo, now
from densiflow_store.terms import term

R = TypeVar("R", bound=Dataset | ModelInfo)


def tag_terms(tags: Mapping[str, str]) -> list[str]:
    return [term("tag", name, value) for name, value in tags.items()]


def _own_terms(record: Dataset | ModelInfo) -> Iterator[str]:
    yield from tag_terms(record.tags)
    if record.expires_at:
        yield term("expires", str(math.floor(record.expires_at.timestamp())))


def _dataset_terms(dataset: Dataset) -> list[str]:
    return [*_own_terms(dataset), term("name", (dataset.name or "").casefold())]


def source_terms(datasets: Catalog[Dataset], dataset_id: str | None) -> Iterator[str]:
    """Of what was made from that dataset."""
    if dataset_id:
        yield term("dataset", dataset_id)
        with suppress(NotFoundError, DamagedError):
            yield term("name", (datasets.get(dataset_id).name or "").casefold())


def _with(record: R, fields: Mapping[str, Any]) -> R:
    return cast(R, record.model_copy(update=fields))


class Shelf(Catalog[R]):
    def __init__(
        self, objects: Objects, index: Index, kind: Kind[R], holds: Holds, lifetime: float | None
    ) -> None:
        super().__init__(objects, index, kind)
        self._holds, self._lifetime = holds, lifetime

    def add(self, item_id: str, record: R) -> R:
        if self._lifetime:
            expires_at = record.created_at + timedelta(seconds=self._lifetime)
            record = _with(record, {"expires_at": expires_at})
        return super().add(item_id, record)

    @contextmanager
    def in_use(self, item_id: str) -> Iterator[None]:
        """It exists, and is not deleted meanwhile. Otherwise `NotFoundError`."""
        self._key(item_id)
        with self._holds.shared(item_id):
            self.get(item_id)
            yield

    def held(self, item_id: str) -> AbstractContextManager[None]:
        """Meanwhile nobody else changes it, or puts it to use."""
        self._key(item_id)
        return self._holds.exclusive(item_id)

    def edit(self, item_id: str, fields_for: Callable[[R], Mapping[str, Any]]) -> R:
        with self.held(item_id):
            record = self.get(item_id)
            edited = _with(record, fields_for(record))
            if edited != record:
                self.replace(item_id, edited)
        return edited

    def has_expired(self, item_id: str) -> bool:
        with suppress(NotFoundError, DamagedError):
            expires_at = self.get(item_id).expires_at
            return expires_at is not None and expires_at <= now()
        return False

    def expired(self) -> list[str]:
        """Empty while the index is being rebuilt."""
        moment, terms = now().timestamp(), self.terms_like("expires:*") or []
        due = {item_id for item_id, own in terms if int(own.partition(":")[2]) <= moment}
        return sorted(filter(self.has_expired, due))


DATASETS = Kind("dataset", "ds", Dataset, _dataset_terms)


def models_of(datasets: Shelf[Dataset]) -> Kind[ModelInfo]:
    def terms_of(model: ModelInfo) -> list[str]:
        return [*_own_terms(model), *source_terms(datasets, model.dataset_id)]

    return Kind("model", "mdl", ModelInfo, terms_of)
