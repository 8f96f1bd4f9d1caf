"""An `apply` job on 5,000,000 rows: one single-threaded worker, two, and two that are killed.

`python -m benchmarks.apply QUESTION METHOD` chooses others than `outliers` and `auto`.
"""

import random
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.scale import braid
from benchmarks.timing import sampled
from densiflow_client import Client
from tests.harness import Service, until

ROWS, COLUMNS, FITTED_ROWS = 5_000_000, 10, 20_000


def largest_worker(workers):
    """With the process of its task. Pages that the two share are counted twice."""
    sizes = [0]
    for worker in workers:
        with suppress(psutil.Error):
            sizes.append(sum(p.memory_info().rss for p in (worker, *worker.children())))
    return max(sizes)


def cpu_seconds(workers):
    return sum(sum(worker.cpu_times()[:4]) for worker in workers)


def answers(client, job, folder):
    table = pq.read_table(client.download(job.result["dataset_id"], folder / "answers.parquet"))
    assert np.array_equal(table["row"], np.arange(ROWS)), "rows are missing, doubled or misplaced"
    client.delete_dataset(job.result["dataset_id"])
    return table


def run(service, client, submit):
    """The finished job, its seconds, the workers' CPU seconds, and the largest worker's bytes."""
    workers = service.children("worker")
    used, start = cpu_seconds(workers), time.perf_counter()
    with sampled(lambda: largest_worker(workers), 0.05) as memory:
        job = client.wait(submit())
    seconds = time.perf_counter() - start
    until(lambda: not service.fits())
    return job, seconds, cpu_seconds(workers) - used, max(memory)


def run_under_fire(service, client, submit, seconds):
    rng, job, kills = random.Random(0), submit(), 0
    while not client.job(job.id).finished:
        time.sleep(rng.uniform(0.05, 0.3) * seconds)
        with suppress(IndexError, psutil.Error):
            rng.choice(service.fits() + service.children("worker")).kill()
            kills += 1
    return client.wait(job.id), kills


def main(folder, question="outliers", method="auto"):
    points, _ = braid(ROWS, COLUMNS, 1)
    columns = {f"x{j}": points[:, j] for j in range(COLUMNS)}
    pq.write_table(pa.table({"row": np.arange(ROWS), **columns}), file := folder / "rows.parquet")
    dataset, reference, seconds = None, None, {}
    for count in (1, 2):
        with Service(folder, workers=count, threads=1) as service, Client(service.url) as client:
            until(lambda count=count: service.json("GET", "/health/ready")["workers"] == count)
            if dataset is None:
                dataset = client.upload(file)
                client.fit(braid(FITTED_ROWS, COLUMNS, 0)[0], method, alias="model")

            def submit(dataset=dataset):
                fields = {"model": "model", "question": question, "options": {"keep": ["row"]}}
                return client.submit(dataset, kind="apply", **fields)

            job, seconds[count], cpu, memory = run(service, client, submit)
            found = answers(client, job, folder)
            assert found == (reference := reference or found)
            print(f"{count}: {seconds[count]:.1f} s, {cpu:.1f} s of CPU, {memory / 1e9:.2f} GB")
            if count == 2:
                print(f"two workers are {seconds[1] / seconds[2]:.2f} times as fast as one")
                job, kills = run_under_fire(service, client, submit, seconds[2])
                assert answers(client, job, folder) == reference
                print(f"after {kills} kills: the same rows, in order")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), *sys.argv[1:])
