"""Runs 200 jobs while processes are killed at random, and checks that none is lost or doubled."""

import random
import shutil
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from tests.harness import Service, until
from tests.laws import ring

JOBS = 200


def strike(service, rng):
    victim = rng.choices(["fit", "worker", "api", "queue", "everything"], [6, 2, 2, 2, 1])[0]
    if victim == "everything":
        service.kill_all()
        shutil.rmtree(service.data_dir / "queue")
        service.start()
        return victim
    with suppress(IndexError, psutil.Error):
        rng.choice(service.fits() if victim == "fit" else service.children(victim)).kill()
        return victim
    return "missed"


def submit(service, dataset, k):
    fields = {"dataset_id": dataset, "seed": k, "method": {"name": "flow", "steps": 1000}}
    reply = until(
        lambda: service.http.post("/v1/jobs", json=fields, headers={"Idempotency-Key": str(k)})
    )
    return reply.raise_for_status().json()["id"]


with tempfile.TemporaryDirectory() as folder, Service(Path(folder), workers=2) as service:
    rng, strikes, accepted = random.Random(0), Counter(), []
    dataset, store = service.upload(ring(1000, 0)[0]), service.data_dir / "store"
    while len(accepted) < JOBS or list(store.glob("pending/*")):
        accepted += [submit(service, dataset, k) for k in range(len(accepted), JOBS)[:10]]
        time.sleep(rng.uniform(0.5, 4))
        strikes[strike(service, rng)] += 1
    jobs, models = service.wait_until_ready().everything("jobs"), service.everything("models")
    succeeded = sorted(job["id"] for job in jobs if job["status"] == "succeeded")
    assert sorted(job["id"] for job in jobs if job["finished_at"]) == sorted(accepted)
    assert sorted(model["job_id"] for model in models) == succeeded
    assert len(list(store.glob("model-files/*"))) == len(succeeded)
    print("kills:", dict(strikes))
    print("outcomes:", dict(Counter(job["status"] for job in jobs)), f"with {len(models)} models")
    print("attempts:", dict(Counter(job["attempts"] for job in jobs)))
