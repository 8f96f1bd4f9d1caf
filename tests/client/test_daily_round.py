"""A day in production, through the client, and webhooks that outlast faults."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import httpx
import pytest

from densiflow_client import ApiError, Client
from tests.harness import ERUPTIONS, Redis, Service, until
from tests.laws import ring
from tests.receiver import Receiver


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with Receiver() as receiver, Redis() as queue:
        settings = receiver.settings | {"redis_url": queue.url}
        with Service(tmp_path_factory.mktemp("production"), **settings) as service:
            yield service, receiver, queue


def call_prod(url, stop):
    """Returns the models that answered. Any error ends the test."""
    models = set()
    with httpx.Client(base_url=url, trust_env=False) as http:
        while not stop.wait(0.01):
            answer = http.post("/v1/models/prod/eval", json={"points": [[1, 0]]}).raise_for_status()
            models.add(answer.headers["Densiflow-Model"])
    return models


def daily_round(client, receiver, yesterday, old):
    rows, unseen = ring(1500, 1)[0], ring(500, 2)[0]
    today = client.append(yesterday, rows, tags={"day": "2"})
    assert (today.rows, today.tags) == (1560, {"site": "north", "day": "2"})
    job = client.submit(today, method="mixture", tags={"stage": "trial"})
    [heard] = until(lambda: [own for own in receiver.data("job.succeeded") if own["id"] == job.id])
    new, prod = client.model(heard["model_id"]), client.alias("prod")
    verdict = new.score(unseen, against="prod")
    assert verdict.difference > 3 * verdict.difference_standard_error

    assert client.set_alias("prod", new.id, if_match=prod.etag).protected
    with pytest.raises(ApiError) as refusal:
        client.set_alias("prod", old.id, if_match=prod.etag)
    assert refusal.value.status == 412
    until(lambda: len(receiver.data("alias.moved")) == 2)
    back = client.rollback("prod")
    assert [back.model_id, *(visit.model_id for visit in back.history)] == [old.id, new.id, old.id]

    for model in client.models():
        client.update_model(model, expires_at=datetime.now(UTC))
    client.update_dataset(yesterday, expires_at=datetime.now(UTC))
    until(lambda: not list(client.models(tags={"stage": "trial"})))
    until(lambda: [dataset.id for dataset in client.datasets()] == [today.id])
    assert [model.id for model in client.models()] == [old.id]
    return new


def test_the_daily_round(deployment):
    (service, receiver, _), stop = deployment, threading.Event()
    with Client(service.url) as client, ThreadPoolExecutor(2) as threads:
        yesterday = client.upload(ring(60, 0)[0], tags={"site": "north"})
        old = client.fit(yesterday, "mixture")
        client.set_alias("prod", old.id, protected=True)
        callers = [threads.submit(call_prod, service.url, stop) for _ in range(2)]
        try:
            new = daily_round(client, receiver, yesterday, old)
        finally:
            stop.set()
        assert set.union(*(caller.result() for caller in callers)) == {old.id, new.id}
    until(lambda: len(receiver.data("alias.moved")) >= 3)
    moves = sorted(receiver.data("alias.moved"), key=lambda alias: alias["updated_at"])
    assert [alias["model_id"] for alias in moves] == [old.id, new.id, old.id]


def test_a_receiver_that_hangs_or_fails_loses_nothing(deployment):
    service, receiver, queue = deployment
    released, dataset, posts = threading.Event(), service.upload(ERUPTIONS), receiver.posts
    receiver.answer = lambda: released.wait() and 500
    jobs = [service.outcome(service.submit(dataset, method="kde"))]
    until(lambda: receiver.posts > posts)
    jobs.append(service.outcome(service.submit(dataset, method="kde")))  # while that one hangs
    assert "densiflow_webhooks_waiting 2.0" in service.http.get("/metrics").text

    service.kill_all()
    queue.client.flushall()
    released.set()
    posts = receiver.posts
    service.start()
    until(lambda: receiver.posts >= posts + 2)
    receiver.answer = lambda: 200
    until(lambda: all(job in receiver.data("job.succeeded") for job in jobs))
    until(lambda: "densiflow_webhooks_waiting 0.0" in service.http.get("/metrics").text)
    assert "/hook" not in service.log.read_text()
