"""Races, expiry and lost indexes, in this process, on a real disk and a real bucket."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from threading import Barrier

import pytest

import densiflow
from densiflow_store.errors import ConflictError, NotFoundError, SettingsError, StaleError
from densiflow_store.records import Outcome, new_id, now
from densiflow_store.search import Filter, Search
from densiflow_store.settings import Settings, load_settings
from densiflow_store.store import Store
from densiflow_worker.expiry import expire
from tests.harness import ERUPTIONS, ROOT, Redis, bucket
from tests.receiver import SECRET

MODEL = densiflow.load(ROOT / "tests" / "data" / "format-1" / "every-part.safetensors")


@pytest.fixture
def queue(tmp_path):
    with Redis("--dir", str(tmp_path)) as running:
        yield running


@pytest.fixture
def connect(queue, tmp_path):
    """Each call gives what another process would have."""
    with ExitStack() as connections:

        def connect(**settings):
            store = Store(Settings(data_dir=tmp_path, redis_url=queue.url, **settings))
            connections.callback(store.queue.redis.close)
            store.index.complete(store.unlisted())
            return store

        yield connect


@pytest.fixture(params=["disk", "S3"])
def two_stores(request, connect, monkeypatch):
    if request.param == "disk":
        yield connect(), connect()
        return
    with bucket() as named:
        for name in filter(str.isupper, named):
            monkeypatch.setenv(name, named[name])
        yield [connect(store_url=named["store_url"]) for _ in range(2)]


def new_model(store, alias=None):
    store.models.publish(info := store.models.stage(new_id("mdl"), MODEL, None, None), alias)
    return info.id


def race(*steps):
    """Which of them succeeded."""
    start = Barrier(len(steps))

    def run(step):
        start.wait()
        with suppress(StaleError, ConflictError, NotFoundError):
            step()
            return True
        return False

    with ThreadPoolExecutor(len(steps)) as threads:
        return list(threads.map(run, steps))


def test_of_two_that_race_exactly_one_wins(two_stores):
    one, other = (store.models for store in two_stores)
    winners = [new_model(two_stores[0], "prod")]
    for _ in range(5):
        etag, rivals = one.aliases.get("prod").etag, [new_model(store) for store in two_stores]
        promotions = zip((one, other), rivals, strict=True)
        won = race(*(partial(own.point, "prod", model, if_match=etag) for own, model in promotions))
        assert sum(won) == 1
        winners.insert(0, rivals[won.index(True)])
        loser = rivals[won.index(False)]
        won = race(partial(one.point, "safe", loser, protected=True), partial(other.delete, loser))
        assert won == [one.catalog.exists(loser), not one.catalog.exists(loser)]
    alias = one.aliases.with_history(one.aliases.get("prod"))
    assert [visit.model_id for visit in (alias, *alias.history)] == winners

    def tag(models, name):
        models.catalog.edit(winners[0], lambda model: {"tags": model.tags | {name: ""}})

    race(*(partial(tag, own, name) for own, name in zip((one, other) * 2, "abcd", strict=True)))
    assert one.catalog.get(winners[0]).tags.keys() == set("abcd")


def test_expiry_spares_what_is_needed(connect):
    store, kept = connect(dataset_retention_seconds=1e-6, model_retention_seconds=1e-6), connect()
    _, previous, current = (new_model(store, "prod") for _ in range(3))
    unasked, _ = new_model(kept), new_model(store)
    needed, _ = (store.datasets.add(densiflow.read_table(ERUPTIONS), None).id for _ in range(2))
    job = store.jobs.submit({"kind": "fit", "dataset_id": needed}, None, 10)
    expire(store)
    assert set(store.models.catalog.ids()) == {previous, current, unasked}
    assert store.datasets.catalog.ids() == [needed]
    store.jobs.cancel(job.id)
    expire(store)
    assert store.objects.names("tables") == []


def test_a_fit_under_way_leaves_a_protected_alias_alone(connect):
    store = connect()
    current, job_id = (
        new_model(store, "prod"),
        store.jobs.submit({"kind": "fit", "alias": "prod"}, None, 9).id,
    )
    store.models.protect("prod", protected=True)
    info = store.models.stage(
        store.jobs.claim(job_id, new_id("mdl")).product_id, MODEL, None, job_id
    )
    outcome = store.jobs.finish(job_id, Outcome(status="succeeded", model=info))
    store.models.protect("prod", protected=False)
    store.jobs.settle(job_id, outcome)
    job = store.jobs.get(job_id)
    assert (job.status, job.warnings[0].code) == ("succeeded", "protected-alias")
    assert store.models.resolve("prod") == current


@pytest.mark.parametrize("limit", [1, 2, 9])
def test_pages_hold_the_same_models_whether_a_tag_is_common_or_rare(connect, limit):
    store = connect()
    models = [new_model(store) for _ in range(6)]
    for k, model in enumerate(models):
        tags = {"half": str(k % 2), "third": str(k % 3)}
        store.models.catalog.edit(model, lambda _, tags=tags: {"tags": tags})

    def found(*tags):
        ids, cursor = [], None
        while True:
            page, cursor = Search(store, Filter(tags), limit, cursor).models()
            ids += [own.id for own in page]
            if cursor is None:
                return ids

    assert found(("half", "1")) == sorted(models[1::2], reverse=True)
    assert found(("half", "1"), ("third", "0")) == [models[3]]
    assert found(("half", "1"), ("third", "3")) == []


@pytest.mark.parametrize("loss", ["snapshot", "flush", "outage"])
def test_filters_and_expiry_outlast_redis(connect, queue, loss):
    store = connect()
    model, _ = new_model(store), new_model(store)
    queue.client.save()
    if loss == "outage":
        queue.stop()
    store.models.catalog.edit(model, lambda _: {"tags": {"a": "b"}, "expires_at": now()})

    def found():
        return [own.id for own in Search(store, Filter((("a", "b"),)), 9, None).models()[0]]

    if loss == "flush":
        queue.client.flushall()
    assert found() == [model]
    queue.stop()
    queue.start()
    store.index.complete(store.unlisted())
    assert found() == [model]
    expire(store)
    assert len(store.models.catalog.ids()) == 1


def test_only_what_happened_is_announced(connect, monkeypatch):
    store = connect(webhook_url="http://127.0.0.1:9/never-called", webhook_secret=SECRET)
    lost, won = new_model(store), new_model(store)
    with monkeypatch.context() as patch, suppress(SystemExit):  # it dies before its move
        patch.setattr("densiflow_store.aliases.write", lambda *_, **__: sys.exit())
        store.models.point("prod", lost)

    def states():
        return [store.outbox.state(name, store.outbox.get(name)) for name in store.outbox.names()]

    assert states() == ["early"]
    store.models.point("prod", won)
    assert states() == ["void", "ready"]


@pytest.mark.parametrize("secret", [None, "not base64!"])
def test_webhooks_need_a_secret(secret):
    with pytest.raises(SettingsError, match="DENSIFLOW_WEBHOOK_SECRET: webhooks need one"):
        load_settings(webhook_url="http://127.0.0.1:9", webhook_secret=secret)
