"""Gives a model that was stored without a reference for drift one from its dataset."""

from contextlib import suppress
from functools import partial

from densiflow import Model
from densiflow.hosting import LongTable, has_reference, with_reference
from densiflow_store.errors import NotFoundError
from densiflow_store.records import ModelInfo
from densiflow_store.store import Store


def _weights_of(info: ModelInfo, store: Store) -> str | None:
    """An older record lacks them, but its job may still have them."""
    with suppress(NotFoundError):
        return info.weights or store.jobs.catalog.get(info.job_id or "").request.get("weights")
    return None


def able_to_drift(model: Model, info: ModelInfo, store: Store) -> Model:
    """If its dataset is gone, it stays as it is, and `drift` says to fit again."""
    if has_reference(model) or info.dataset_id is None:
        return model
    weights = _weights_of(info, store)
    names = [*model.columns, *filter(None, [weights])]
    with suppress(NotFoundError), store.datasets.open(info.dataset_id) as stored:
        sizes = stored.group_sizes
        source = LongTable(
            sum(sizes), len(names), lambda: map(partial(stored.read, names), range(len(sizes)))
        )
        return with_reference(model, source, weights)
    return model
