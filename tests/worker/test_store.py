"""The store and the reconciler, in this process, over a real Redis and a real disk."""

import json
import os
import shutil
import socket
import tomllib
from importlib.metadata import requires

import pytest
from packaging.requirements import Requirement

import densiflow
from densiflow_store.errors import KeyReusedError, SettingsError
from densiflow_store.idempotency import digest_of
from densiflow_store.objects import Scratch
from densiflow_store.queue import check_server, connect
from densiflow_store.records import Outcome, Progress, new_id
from densiflow_store.requests import JOB_REQUEST
from densiflow_store.search import Filter, Search
from densiflow_store.settings import Settings, load_settings
from densiflow_store.store import Store
from densiflow_worker.reconciler import Reconciler
from tests.harness import ERUPTIONS, ROOT, Redis, free_port, until

FORMAT_1 = ROOT / "tests" / "data" / "format-1"


@pytest.fixture
def queue(tmp_path):
    with Redis("--dir", str(tmp_path)) as running:
        yield running


@pytest.fixture
def settings(queue, tmp_path):
    return Settings(data_dir=tmp_path, redis_url=queue.url, list_check_seconds=1)


@pytest.fixture
def store(settings):
    made = Store(settings)
    yield made
    made.queue.redis.close()


def add_records(store):
    """A dataset, and a job that is canceled."""
    dataset = store.datasets.add(densiflow.read_table(ERUPTIONS), None)
    job = store.jobs.submit({"kind": "fit", "dataset_id": dataset.id}, None, 10)
    store.jobs.cancel(job.id)
    return dataset.id, job.id, job.id


def listed(store):
    search = Search(store, Filter(), 9, None)
    pages = search.datasets(), search.jobs(None), search.jobs("canceled")
    return [tuple(item.id for item in row) for row in zip(*(p[0] for p in pages), strict=False)]


@pytest.mark.parametrize("loss", ["snapshot", "eviction"])
def test_lists_heal_after_redis_loses_part_of_them(store, settings, queue, loss):
    reconciler, old = Reconciler(store, settings), add_records(store)
    reconciler.mend_lists()
    queue.client.save()
    new = add_records(store)
    if loss == "snapshot":
        queue.stop()
        queue.start()
    else:
        queue.client.delete(*(f"densiflow:index:{n}" for n in ("datasets", "jobs", "canceled")))
    assert listed(store) == ([old] if loss == "snapshot" else [])
    until(lambda: reconciler.mend_lists() or listed(store) == [new, old], 10)


def test_a_primary_that_becomes_a_replica_is_down(store, settings, queue):
    old, jobs = add_records(store), store.jobs
    Reconciler(store, settings).mend_lists()
    jobs.claim(running := jobs.submit({"kind": "fit"}, None, 10).id, new_id("mdl"))
    connection = store.queue.redis.client_id()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        queue.client.replicaof(*silent.getsockname())
        new = add_records(store)
        assert [item.id for item in Search(store, Filter(), 9, None).datasets()[0]] == [
            new[0],
            old[0],
        ]
        assert jobs.get(running).progress.stage == "unknown while the queue is down"
        assert store.queue.lease(running, Progress(fraction=0, stage=""))
        assert store.queue.redis.client_id() != connection  # the name may lead elsewhere by now


def test_a_cluster_is_refused(tmp_path):
    options = "--cluster-enabled", "yes", "--cluster-port", str(free_port()), "--dir", str(tmp_path)
    with Redis(*options) as cluster:
        for database in "01":
            with (
                connect(cluster.url[:-1] + database) as redis,
                pytest.raises(SettingsError, match="cluster"),
            ):
                check_server(redis)


def test_an_old_server_is_refused(store, monkeypatch):
    redis, about = store.queue.redis, store.queue.redis.info()
    check_server(redis)
    monkeypatch.setattr(redis, "info", lambda: about | {"redis_version": "6.0.16"})
    with pytest.raises(SettingsError, match=r"6\.0\.16\. Use Redis 6\.2"):
        check_server(redis)


def test_our_oldest_redis_package_suits_rq():
    ours = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floor, needed = (
        next(r.specifier for r in map(Requirement, lines) if r.name == "redis")
        for lines in (ours, requires("rq"))
    )
    assert next(iter(floor)).version in needed


def test_a_slow_duplicate_of_a_submission_leaves_the_alias_alone(store):
    model, jobs = densiflow.load(FORMAT_1 / "every-part.safetensors"), store.jobs
    request, made = {"kind": "fit", "alias": "live"}, []
    for key in ("older", "newer"):
        job_id = jobs.submit(request, key, 10).id
        info = store.models.stage(jobs.claim(job_id, new_id("mdl")).product_id, model, None, job_id)
        made.append((job_id, jobs.finish(job_id, Outcome(status="succeeded", model=info))))
    assert jobs.submit(request, "older", 10).id == made[0][0]  # it passed `replay` long ago
    assert (jobs.get(made[0][0]).status, jobs.pending()) == ("succeeded", [])
    assert store.models.resolve("live") == made[1][1].model.id
    assert store.queue.totals()["succeeded:inf"] == 2


def test_a_store_of_format_1_is_marked_and_its_keys_replay(store, tmp_path):
    shutil.copytree(FORMAT_1 / "store", folder := tmp_path / "store")
    store.check()
    assert json.loads((folder / "format.json").read_text()) == {"format": 4}
    stored = json.loads(min(folder.glob("jobs/*")).read_text())
    sent = JOB_REQUEST.validate_python(stored["request"]).model_dump(mode="json")
    del stored["request"]["time_budget_seconds"]  # as if that field, too, had come later
    store.objects.put(f"keys/{digest_of('key')}.json", json.dumps(stored).encode())
    assert store.jobs.replay("key", sent).id == stored["id"]
    with pytest.raises(KeyReusedError):
        store.jobs.replay("key", sent | {"seed": 99})


def test_scratch_files_are_judged_by_their_locks_and_not_by_process_ids(tmp_path, monkeypatch):
    (dead := tmp_path / "1-abandoned").touch()  # process 1 is alive in every container
    monkeypatch.setattr(os, "getpid", lambda: 2**22 + 1)  # and this one is in none but its own
    with Scratch(tmp_path).file() as live:
        live.write_bytes(b"an upload")
        Scratch(tmp_path).sweep(idle_seconds=-1)
        assert (live.exists(), dead.exists()) == (True, False)


def test_the_port_that_kubernetes_sets_is_not_ours(monkeypatch):
    monkeypatch.setenv("DENSIFLOW_PORT", "tcp://10.0.0.11:80")
    assert (load_settings().port, load_settings(port=9000).port) == (8000, 9000)
    monkeypatch.setenv("DENSIFLOW_PORT", "eighty")
    with pytest.raises(SettingsError, match="DENSIFLOW_PORT"):
        load_settings()
