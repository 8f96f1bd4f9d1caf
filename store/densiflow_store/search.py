"""Filtered lists of datasets, jobs, models and aliases."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

from densiflow_store.catalog import Catalog, page
from densiflow_store.errors import DamagedError, NotFoundError
from densiflow_store.records import Alias, Dataset, Job, ModelInfo, Status, first_id_at
from densiflow_store.store import Store
from densiflow_store.terms import containing, term

T = TypeVar("T")


class Filter(NamedTuple):
    """An item must pass every part that is given."""

    tags: tuple[tuple[str, str], ...] = ()
    q: str = ""
    before: datetime | None = None
    dataset_id: str | None = None
    model_id: str | None = None


class Search:
    """One request's."""

    def __init__(self, store: Store, wanted: Filter, limit: int, cursor: str | None) -> None:
        self._store, self._wanted, self._limit, self._cursor = store, wanted, limit, cursor
        self._words = wanted.q.casefold()
        self._is_in_dataset_name = cache(self._is_in_name_of)

    def _is_in(self, name: str | None) -> bool:
        return self._words in (name or "").casefold()

    def _is_in_name_of(self, dataset_id: str | None) -> bool:
        with suppress(NotFoundError, DamagedError):
            return self._is_in(self._store.datasets.catalog.get(dataset_id or "").name)
        return False

    @cached_property
    def _aliased_models(self) -> set[str]:
        """Those with an alias that has the words."""
        aliases = self._store.models.aliases.all() if self._words else []
        return {alias.model_id for alias in aliases if self._is_in(alias.name)}

    def _passes(self, item: Dataset | Job | ModelInfo) -> bool:
        wanted = self._wanted
        is_old = wanted.before is None or item.created_at < wanted.before
        return is_old and all(item.tags.get(name) == value for name, value in wanted.tags)

    def _terms(self) -> list[str]:
        wanted = self._wanted
        terms = [term("tag", *tag) for tag in wanted.tags]
        return terms + ([term("dataset", wanted.dataset_id)] if wanted.dataset_id else [])

    def _start(self, prefix: str) -> str | None:
        """An id is made no later than its record."""
        before = self._wanted.before
        bounds = self._cursor, first_id_at(prefix, before) if before else None
        return min(filter(None, bounds), default=None)

    def _candidates(self, catalog: Catalog[Any], named: Iterable[str] = ()) -> set[str] | None:
        """By one part of the filter, since each such search looks through all the terms. None if
        all are to be tried, which soon fills a page when the terms are common. `named` are further
        ids that the words may mean."""
        if rare := catalog.rarest(self._terms(), fewer_than=self._limit):
            return catalog.having(rare)
        ids = catalog.having(containing("name", self._words)) if self._words else None
        return None if ids is None else ids.union(named)

    def _page(
        self, catalog: Catalog[Any], ids: Iterator[str], load: Callable[[str], T | None]
    ) -> tuple[list[T], str | None]:
        terms = self._terms()
        return page(catalog.narrowed(ids, terms) if terms else ids, load, self._limit)

    def datasets(self) -> tuple[list[Dataset], str | None]:
        datasets = self._store.datasets

        def load(dataset_id: str) -> Dataset | None:
            dataset = datasets.get(dataset_id)
            return dataset if self._passes(dataset) and self._is_in(dataset.name) else None

        ids = datasets.catalog.before(self._start("ds"), self._candidates(datasets.catalog))
        return self._page(datasets.catalog, ids, load)

    def _is_of_the_dataset(self, dataset_id: str | None) -> bool:
        return self._wanted.dataset_id in (None, dataset_id)

    def models(self) -> tuple[list[ModelInfo], str | None]:
        catalog = self._store.models.catalog

        def load(model_id: str) -> ModelInfo | None:
            model = catalog.get(model_id)
            if not (self._passes(model) and self._is_of_the_dataset(model.dataset_id)):
                return None
            is_named = not self._words or model_id in self._aliased_models
            return model if is_named or self._is_in_dataset_name(model.dataset_id) else None

        ids = catalog.before(self._start("mdl"), self._candidates(catalog, self._aliased_models))
        return self._page(catalog, ids, load)

    def _jobs_of(self, model_id: str) -> set[str] | None:
        """The one that made the model, and those that asked it."""
        return self._store.jobs.catalog.having(term("model", model_id))

    def jobs(self, status: Status | None) -> tuple[list[Job], str | None]:
        jobs, model_id = self._store.jobs, self._wanted.model_id

        def load(job_id: str) -> Job | None:
            job = jobs.get(job_id)
            dataset_id = job.request.get("dataset_id")
            is_wanted = (
                status in (None, job.status)
                and self._passes(job)
                and self._is_of_the_dataset(dataset_id)
                and model_id in (None, job.model_id or job.request.get("model", ""))
                and (self._is_in(job.request.get("alias")) or self._is_in_dataset_name(dataset_id))
            )
            return job if is_wanted else None

        among = self._candidates(jobs.catalog)
        if model_id and (own := self._jobs_of(model_id)) is not None:
            among = own if among is None else own & among
        return self._page(jobs.catalog, jobs.before(status, self._start("job"), among), load)

    def aliases(self) -> tuple[list[Alias], str | None]:
        """An alias has the tags and the dataset of its model, and its time is its last move's."""
        wanted, models = self._wanted, self._store.models
        by_cursor = {f"{a.updated_at:%Y%m%d%H%M%S%f}.{a.name}": a for a in models.aliases.all()}

        def load(key: str) -> Alias | None:
            alias = by_cursor[key]
            is_old = wanted.before is None or alias.updated_at < wanted.before
            if not (
                is_old and self._is_in(alias.name) and wanted.model_id in (None, alias.model_id)
            ):
                return None
            if wanted.tags or wanted.dataset_id:
                model = models.catalog.get(alias.model_id)
                has_tags = model.tags.items() >= set(wanted.tags)
                return (
                    alias.shown if has_tags and self._is_of_the_dataset(model.dataset_id) else None
                )
            return alias.shown

        keys = (key for key in by_cursor if not self._cursor or key < self._cursor)
        return page(sorted(keys, reverse=True), load, self._limit)
