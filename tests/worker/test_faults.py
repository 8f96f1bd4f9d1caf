"""Every job that got a 202 reaches exactly one outcome, and leaves at most one model."""

import os
import random
import resource
import shutil
import signal
import socket
import sys
import time

import psutil
import pytest
import rq
from rq.serializers import JSONSerializer

from tests.harness import ERUPTIONS, Redis, Service, Supervisor, bucket, is_gone, until
from tests.laws import banana

SLOW = {"method": {"name": "flow", "steps": 100_000}, "time_budget_seconds": 2}
POINT = {"points": [[2, 55]]}


@pytest.fixture(scope="module")
def queue():
    with Redis() as running:
        yield running


@pytest.fixture(scope="module")
def running(tmp_path_factory, queue):
    with Service(tmp_path_factory.mktemp("faults"), redis_url=queue.url) as service:
        yield service


@pytest.fixture
def target(running):
    yield running.wait_until_ready()
    assert_consistent(running)


def assert_consistent(service):
    store = service.data_dir / "store"
    until(lambda: not list(store.glob("pending/*")))
    expected = sorted(
        job["model_id"] for job in service.everything("jobs") if job["status"] == "succeeded"
    )
    until(lambda: sorted(path.stem for path in store.glob("model-files/*")) == expected, 10)
    assert sorted(model["id"] for model in service.everything("models")) == expected


def start_slow_job(service, **fields):
    job_id = service.submit(service.upload(banana(20_000, 0)[0]), **SLOW | fields)
    await_attempt(service, job_id, 1)
    return job_id


def await_attempt(service, job_id, number):
    until(lambda: (job := service.job(job_id))["attempts"] == number and job["status"] == "running")


def assert_succeeds(service, job_id, attempts):
    job = service.outcome(job_id)
    assert (job["status"], job["attempts"]) == ("succeeded", attempts)


def test_the_jobs_process_is_killed(target):
    job_id = start_slow_job(target)
    (fit,) = target.fits()
    assert fit.nice() > target.children("api")[0].nice()
    assert os.getsid(fit.pid) == os.getsid(target.children("api")[0].pid)  # or nice does nothing
    fit.kill()
    assert_succeeds(target, job_id, 2)


def test_its_worker_is_killed(target):
    job_id = start_slow_job(target)
    (fit,) = target.fits()
    target.children("worker")[0].kill()
    assert_succeeds(target, job_id, 2)
    assert is_gone(fit)


@pytest.mark.slow
def test_a_job_that_kills_its_worker_every_time(target):
    job_id = start_slow_job(target, time_budget_seconds=600)
    for attempt in (1, 2, 3):
        await_attempt(target, job_id, attempt)
        target.children("worker")[0].kill()
    job = target.outcome(job_id)
    assert (job["status"], job["attempts"]) == ("failed", 3)
    assert "died 3 times" in job["error"]["detail"]
    assert target.fit(ERUPTIONS, method="kde")


def test_the_api_is_killed_mid_upload(target):
    before, job_id = target.everything("datasets"), start_slow_job(target)
    with socket.create_connection(("127.0.0.1", target.http.base_url.port)) as upload:
        upload.sendall(
            b"POST /v1/datasets HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999\r\n\r\n"
            + b"1\n" * 3_000_000
        )
        until(lambda: any(path.stat().st_size > 1e6 for path in target.data_dir.glob("scratch/*")))
        target.children("api")[0].kill()
    assert_succeeds(target.wait_until_ready(), job_id, 1)
    assert target.everything("datasets")[1:] == before


def test_redis_is_flushed(target, queue):
    first = start_slow_job(target)
    second, listed = (
        target.submit(target.upload(ERUPTIONS), method="kde"),
        target.everything("datasets"),
    )
    queue.client.flushall()
    assert target.everything("datasets") == listed
    assert_succeeds(target, first, 1)
    assert_succeeds(target, second, 1)
    until(lambda: queue.client.exists("densiflow:index:complete-with-terms"))
    assert target.everything("datasets") == listed


def test_redis_is_down_for_a_while_and_restarts(target, queue):
    model, first = target.fit(ERUPTIONS, method="kde"), start_slow_job(target)
    queue.stop()
    try:
        ready = target.http.get("/health/ready")
        assert (ready.status_code, ready.headers["retry-after"]) == (503, "2")
        assert target.ask(model, "eval", **POINT)["density"][0] > 0
        second = target.submit(target.upload(ERUPTIONS), method="kde")
        assert_succeeds(target, first, 1)
        assert target.job(second)["status"] == "queued"
        assert "densiflow_queue_up 0" in target.http.get("/metrics").text
    finally:
        queue.start()
    assert_succeeds(target, second, 1)


def test_redis_fails_over(target, queue):
    dataset, logged = target.upload(ERUPTIONS), len(target.log.read_text())
    with socket.create_server(("127.0.0.1", 0)) as silent:
        queue.client.replicaof(*silent.getsockname())
        try:
            job_id = target.submit(dataset, method="kde")
            assert target.everything("jobs")[0]["id"] == job_id
            assert target.http.get("/health/ready").status_code == 503
            until(lambda: "waiting for Redis: ReadOnlyError" in target.log.read_text()[logged:])
        finally:
            queue.client.replicaof("no", "one")
    assert_succeeds(target, job_id, 1)
    assert "traceback" not in target.log.read_text()[logged:]


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk(target):
    """A limit on the size of files makes writes fail as they do when the disk fills up."""
    dataset, unlimited = target.upload(banana(200_000, 0)[0]), resource.RLIM_INFINITY
    processes = target.children("api") + target.children("worker")
    for process in processes:
        process.rlimit(resource.RLIMIT_FSIZE, (2_000_000, unlimited))
    try:
        assert (
            "disk is full"
            in target.json("POST", "/v1/datasets", 507, content=b"1\n" * 1_500_000)["detail"]
        )
        assert (
            "disk is full"
            in target.outcome(target.submit(dataset, method="kde"))["error"]["detail"]
        )
    finally:
        for process in processes:
            process.rlimit(resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert_succeeds(target, target.submit(dataset, method="kde"), 1)


def test_a_cancel_racing_success(target):
    dataset, rng = target.upload(ERUPTIONS), random.Random(0)
    for _ in range(30):
        job_id = target.submit(dataset, method="kde")
        time.sleep(rng.uniform(0, 0.15))
        answer = target.http.post(f"/v1/jobs/{job_id}/cancel").status_code
        job = target.outcome(job_id)
        assert (answer, job["status"], bool(job["model_id"])) in {
            (200, "canceled", False),
            (409, "succeeded", True),
        }


def test_a_dataset_is_deleted_under_a_queued_job(target):
    first, dataset = start_slow_job(target, time_budget_seconds=600), target.upload(ERUPTIONS)
    second = target.submit(dataset)
    target.http.delete(f"/v1/datasets/{dataset}")
    target.json("POST", f"/v1/jobs/{first}/cancel")
    assert target.outcome(second)["error"]["type"].endswith("dataset-deleted")


def test_a_damaged_model_file(target):
    damaged, sound = (target.fit(ERUPTIONS, method="kde") for _ in range(2))
    with (target.data_dir / f"store/model-files/{damaged}.safetensors").open("r+b") as file:
        file.seek(-100, 2)
        file.write(b"\1")
    assert "damaged" in target.ask(damaged, "eval", 409, **POINT)["detail"]
    assert target.ask(sound, "eval", **POINT)["density"][0] > 0


def test_a_job_that_died_after_its_outcome_is_settled(target):
    job = target.outcome(target.submit(target.upload(ERUPTIONS), method="kde", alias="late"))
    store = target.data_dir / "store"
    for path in (store / f"models/{job['model_id']}.json", *store.glob("moves/*/*")):
        path.unlink()
    (store / "pending" / job["id"]).touch()
    assert target.outcome(job["id"]) == job
    assert target.json("GET", "/v1/models/late")["id"] == job["model_id"]


def test_the_queue_runs_only_its_own_function(target, queue, tmp_path):
    foreign = rq.Queue("densiflow", queue.client, serializer=JSONSerializer).enqueue(
        "os.mkdir", str(tmp_path / "made")
    )
    until(lambda: foreign.is_failed)
    assert not (tmp_path / "made").exists()


def test_everything_is_killed_then_stopped_gracefully(tmp_path):
    with Service(tmp_path / ("a long folder's name " * 5)) as service:  # too long for a socket
        job_id = start_slow_job(service, time_budget_seconds=4)
        queued = service.submit(service.upload(ERUPTIONS), method="kde")
        service.kill_all()
        shutil.rmtree(service.data_dir / "queue")
        await_attempt(service.start(), job_id, 2)
        family = service.family()
        assert service.stop(signal.SIGTERM) == 0
        assert all(map(is_gone, family))
        assert (
            '"handed_back":true'
            in (service.data_dir / f"store/attempts/{job_id}-2.json").read_text()
        )
        await_attempt(service.start(), job_id, 3)
        service.children("queue")[0].kill()
        assert_succeeds(service, job_id, 3)
        assert_succeeds(service, queued, 1)
        assert_consistent(service)


def test_time_and_memory_limits(tmp_path):
    memory = 600 * 2**20
    with Service(tmp_path, max_job_seconds=6, max_job_memory_bytes=memory) as service:
        assert psutil.Process(service.children("worker")[0].pid).memory_info().rss < memory
        slow = start_slow_job(service, time_budget_seconds=600)
        large = service.submit(service.upload(banana(6_000_000, 0)[0]), method="kde")
        assert service.outcome(slow)["error"]["type"].endswith("time-limit")
        assert service.outcome(large)["error"]["type"].endswith("memory-limit")


@pytest.mark.slow
def test_two_apis_and_two_workers_share_only_redis_and_a_bucket(tmp_path):
    with Redis() as queue, bucket() as shared:
        shared["redis_url"] = queue.url
        with (
            Supervisor(tmp_path / "c", **shared) as one,
            Supervisor(tmp_path / "d", **shared) as other,
            Service(tmp_path / "a", workers=0, **shared) as first,
            Service(tmp_path / "b", workers=0, **shared) as second,
        ):
            until(lambda: first.json("GET", "/health/ready")["workers"] == 2)
            dataset = first.upload(banana(20_000, 0)[0])
            jobs = [api.submit(dataset, **SLOW) for api in (first, second)]
            until(
                lambda: (
                    all(first.job(j)["status"] == "running" for j in jobs)
                    and one.fits()
                    and other.fits()
                )
            )
            one.kill_all()
            old, new = (second.outcome(job_id)["model_id"] for job_id in jobs)
            assert sorted(first.job(job_id)["attempts"] for job_id in jobs) == [1, 2]
            assert first.ask(old, "eval", **POINT) == second.ask(old, "eval", **POINT)
            for model in (old, new):
                first.json("PUT", "/v1/aliases/live", json={"model_id": model})
                until(lambda model=model: second.json("GET", "/v1/models/live")["id"] == model, 10)
            first.http.delete(f"/v1/models/{old}")
            until(lambda: second.http.get(f"/v1/models/{old}").status_code == 404, 10)
            assert [model["id"] for model in second.everything("models")] == [new]
    assert not list(tmp_path.glob("*/data/store"))
