"""Deletes the datasets and the models whose time is up, unless something still needs them."""

import logging
from contextlib import suppress

from densiflow_store.errors import NotFoundError
from densiflow_store.store import Store

_log = logging.getLogger("densiflow.reconciler")


def _needed(store: Store) -> set[str | None]:
    """Jobs are read first, since one that ends hands its model to an alias."""
    needed: set[str | None] = {*store.jobs.needed()}
    for alias in store.models.aliases.all(strictly=True):
        needed |= {alias.model_id, alias.previous_model_id}
    return needed


def expire(store: Store) -> None:
    for owner in (store.models, store.datasets):
        expired = owner.catalog.expired()
        for item_id in set(expired) - _needed(store) if expired else ():
            with suppress(NotFoundError), owner.catalog.held(item_id):
                if owner.catalog.has_expired(item_id) and item_id not in _needed(store):
                    owner.delete_held(item_id)
                    _log.info("%s has expired", item_id)
