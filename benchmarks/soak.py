"""Runs fits and `apply` jobs through 1,000 faults, and checks that none is lost or doubled,
and no webhook and no move of an alias is lost.

The bucket answers 409 and 500, stalls, loses replies and applies writes late, while jobs'
processes, workers, the API and Redis are killed. Redis comes back empty, or from a snapshot.
"""

import hashlib
import os
import random
import shutil
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from densiflow_store.settings import Settings
from densiflow_store.store import Store
from densiflow_worker.leftovers import Leftovers
from tests.harness import Redis, Service, bucket, until
from tests.laws import ring
from tests.receiver import Receiver
from tests.relay import Relay

FAULTS = 1000
FAULTY_SHARE = 0.05  # of the requests to the bucket
BUCKET_FAULTS = {409: 12, 500: 6, "lost reply": 6, "503 after": 3, "stall": 1, "late": 1}
VICTIMS = {"job": 8, "worker": 2, "api": 1, "redis": 3, "everything": 0.5}
UNFINISHED = 6
ROWS = 300_000  # three parts


class Faults:
    def __init__(self, service, queue):
        self._service, self._queue, self._rng = service, queue, random.Random(0)
        self.counts, self.over = Counter(), threading.Event()

    def _pick(self, weights):
        return self._rng.choices(list(weights), list(weights.values()))[0]

    def in_bucket(self, line, headers):
        if self.over.is_set() or self._rng.random() > FAULTY_SHARE:
            return None
        fault = self._pick(BUCKET_FAULTS)
        if fault == 409 and "If-None-Match" not in headers:
            return None
        self.counts[fault] += 1
        return fault

    def kill(self):
        service, victim = self._service, self._pick(VICTIMS)
        if victim == "everything":
            service.kill_all()
            shutil.rmtree(service.data_dir)
            service.start()
        elif victim == "redis":
            if self._rng.random() < 0.3:
                self._queue.client.save()  # which later restarts go back to
            self._queue.stop()
            time.sleep(self._rng.uniform(0, 2))
            self._queue.start()
        else:
            try:
                found = service.fits() if victim == "job" else service.children(victim)
                self._rng.choice(found).kill()
            except (IndexError, psutil.Error):
                return
        self.counts[f"kill {victim}"] += 1


def accepted(service, fields, key):
    """The job's id, after as many retries as it takes."""

    def send():
        reply = service.http.post("/v1/jobs", json=fields, headers={"Idempotency-Key": key})
        return reply.status_code != 503 and reply

    return until(send, 300).raise_for_status().json()["id"]


def digest(service, job):
    reply = service.http.get(f"/v1/datasets/{job['result']['dataset_id']}/file")
    return hashlib.sha256(reply.raise_for_status().content).hexdigest()


def requests_for(service):
    model = service.fit(ring(1000, 0)[0], method="mixture")
    small, large = (service.upload(ring(count, 1)[0]) for count in (1000, ROWS))
    return [
        {"dataset_id": small, "method": {"name": "flow", "steps": 1000}, "alias": "latest"},
        {"kind": "apply", "model": model, "question": "eval", "dataset_id": large},
        {"dataset_id": small, "method": "kde"},
        {
            "kind": "apply",
            "model": model,
            "question": "sample",
            "options": {"count": ROWS, "seed": 1},
        },
    ]


def check(service, store, ids, answers):
    """Every job has one outcome, and the store holds what they made and nothing else."""
    jobs = until(lambda: len(found := service.everything("jobs")) >= len(ids) and found, 45)
    assert sorted(job["id"] for job in jobs if job["finished_at"]) == sorted(ids)
    made = [job for job in jobs if job["status"] == "succeeded"]
    applied = [job for job in made if job["kind"] == "apply"]
    models = {job["model_id"] for job in made} - {None}
    results = {job["result"]["dataset_id"] for job in applied}
    assert all(digest(service, job) == answers[job["request"]["question"]] for job in applied)
    assert set(store.models.catalog.ids()) == models
    uploads = {job["request"]["dataset_id"] for job in jobs} - {None}
    assert set(store.datasets.catalog.ids()) == results | uploads

    def files():
        return [len(store.objects.names(folder)) for folder in ("model-files", "tables", "parts")]

    before, leftovers = sum(files()), Leftovers(store)
    for _ in range(2):
        leftovers.sweep()
    assert files() == [len(models), len(results | uploads), 0]
    endings = Counter(job["error"]["type"] if job["error"] else job["status"] for job in jobs)
    print("outcomes:", dict(endings), f"with {len(models)} models and {len(results)} datasets")
    print("attempts:", dict(Counter(job["attempts"] for job in jobs)))
    print("left to the hourly sweep:", before - sum(files()))


def check_deliveries(service, store, receiver, ids):
    """Each fit that names the alias has moved it once, and all of that has been told."""
    until(
        lambda: all(
            store.outbox.state(n, store.outbox.get(n)) == "early" for n in store.outbox.names()
        ),
        300,
    )
    assert {job["id"] for job in receiver.data("job.")} >= set(ids)
    jobs = service.everything("jobs", status="succeeded")
    aliased = sorted(job["model_id"] for job in jobs if job["request"].get("alias"))
    alias = service.json("GET", "/v1/aliases/latest")
    assert sorted(visit["model_id"] for visit in [alias, *alias["history"]]) == aliased
    assert sorted(move["model_id"] for move in receiver.data("alias.moved")) == aliased
    print(f"{len(receiver.events)} events in {receiver.posts} posts; {len(aliased)} moves")


def main(running, fault_count):
    folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
    queue = running.enter_context(Redis("--dir", str(folder)))
    named = running.enter_context(bucket())
    os.environ |= {name: value for name, value in named.items() if name.isupper()}
    store = Store(Settings(store_url=named["store_url"], redis_url=queue.url, data_dir=folder))
    relay = running.enter_context(Relay(named["AWS_ENDPOINT_URL"], stall_seconds=3))
    named |= {"AWS_ENDPOINT_URL": relay.url, "redis_url": queue.url, "store_timeout_seconds": 2}
    receiver = running.enter_context(Receiver())
    named |= receiver.settings
    service = running.enter_context(Service(folder / "service", workers=2, **named))
    kinds, faults, start = requests_for(service), Faults(service, queue), time.monotonic()
    calm = [service.outcome(accepted(service, kind, f"calm {k}")) for k, kind in enumerate(kinds)]
    answers = {job["request"]["question"]: digest(service, job) for job in calm[1::2]}
    ids, relay.choose = [job["id"] for job in service.everything("jobs")], faults.in_bucket
    receiver.answer = lambda: 500 if random.random() < 0.2 and not faults.over.is_set() else 200
    while faults.counts.total() < fault_count:
        for _ in range(UNFINISHED - len(store.jobs.pending())):
            ids.append(accepted(service, kinds[len(ids) % len(kinds)], str(len(ids))))
        time.sleep(random.uniform(1, 5))
        with suppress(AssertionError):  # a start that met a fault
            faults.kill()
        if service.process.poll() is not None:
            service.start()
    faults.over.set()
    until(lambda: not store.jobs.pending(), 600)
    print(
        f"{faults.counts.total()} faults in {time.monotonic() - start:.0f} s:", dict(faults.counts)
    )
    check(service.wait_until_ready(), store, ids, answers)
    check_deliveries(service, store, receiver, ids)
    assert '"traceback"' not in service.log.read_text()


if __name__ == "__main__":
    with ExitStack() as stack:
        main(stack, int(sys.argv[1]) if sys.argv[1:] else FAULTS)
