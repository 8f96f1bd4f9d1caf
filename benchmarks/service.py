"""The service's overheads. Needs the `wrk` load generator.

python -m benchmarks.service [jobs] [queries] [monitoring] [lists] [uploads]
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.csv

import densiflow
from benchmarks.timing import fastest, sampled, timed
from densiflow_store.records import Outcome, new_id
from densiflow_store.settings import Settings
from densiflow_store.store import Store
from tests.harness import ERUPTIONS, Redis, Service, free_port, npy, until
from tests.laws import banana, ledger, ledger_text, ring

SCRIPT = """wrk.method = "POST"
wrk.body = 'BODY'
wrk.headers["Content-Type"] = "application/json"
"""


def load(url, folder, connections=16, seconds=4, body='{"points": [[2.0, 55.0]]}'):
    """Requests a second, and the median and 99th percentile of latency."""
    (folder / "post.lua").write_text(SCRIPT.replace("BODY", body))
    command = [
        "wrk",
        "-t1",
        f"-c{connections}",
        f"-d{seconds}s",
        "--latency",
        "-s",
        folder / "post.lua",
        url,
    ]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in report
    return float(re.search(r"Requests/sec:\s+(\S+)", report)[1]), *re.findall(
        r"(?:50|99)%\s+(\S+)\n", report
    )[:2]


def jobs(service):
    fields = {
        "dataset_id": service.upload(ring(1000, 0)[0]),
        "method": {"name": "flow", "steps": 600},
    }

    def fit():
        assert service.json("POST", "/v1/jobs", 202, json=fields, headers={"Prefer": "wait=30"})[
            "model_id"
        ]

    print(
        "the paper's ring, submission to success: median "
        f"{np.median([timed(fit)[1] for _ in range(9)]):.2f} s"
    )


def queries(service):
    model, port = service.fit(ERUPTIONS), free_port()
    url, bare = f"{service.url}/v1/models/{model}/eval", f"http://127.0.0.1:{port}/echo"
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "benchmarks.echo:app",
        "--port",
        str(port),
        "--log-level",
        "error",
    ]
    with subprocess.Popen(command) as echo:
        until(lambda: httpx.get(bare, trust_env=False))
        rates = np.median(
            [[load(target, service.folder)[0] for target in (url, bare)] for _ in range(3)], axis=0
        )
        echo.terminate()
    print(
        f"single points: {rates[0]:,.0f} a second; the bare route {rates[1]:,.0f}; "
        f"{rates[0] / rates[1]:.0%}"
    )

    tensor = {"inputs": [{"name": "points", "shape": [1, 2], "datatype": "FP64", "data": [2, 55]}]}
    infer = f"{service.url}/v2/models/{model}/infer"
    pairs = [
        [load(url, service.folder)[0], load(infer, service.folder, body=json.dumps(tensor))[0]]
        for _ in range(3)
    ]
    print(f"the inference route: {np.median([b / a for a, b in pairs]):.0%} of the rate of /eval")

    def latencies(state):
        for connections in (1, 16):
            print(
                "{}, {} connections: {:,.0f} a second, p50 {}, p99 {}".format(
                    state, connections, *load(url, service.folder, connections)
                )
            )

    api = service.children("api")[0]
    before = api.memory_info().rss
    load(url, service.folder, seconds=int(100_000 / rates[0]) + 1)
    print(
        f"memory over 100,000 requests: {before / 1e6:.1f} MB to "
        f"{api.memory_info().rss / 1e6:.1f} MB"
    )
    latencies("idle")
    job = service.submit(
        service.upload(banana(50_000, 0, pairs=5)[0]), method={"name": "auto", "effort": "best"}
    )
    until(lambda: service.job(job)["progress"]["fraction"])
    latencies("during a fit")
    service.json("POST", f"/v1/jobs/{job}/cancel")
    until(lambda: not service.fits())

    local = densiflow.load(service.http.get(f"/v1/models/{model}/file").content)
    body = npy(points := local.sample(100_000, 0))
    served = fastest(
        lambda: service.http.post(url, content=body, headers={"Accept": "application/x-npy"}), 15
    )
    print(
        f"100,000 points as .npy: {1e3 * served:.1f} ms; the engine alone "
        f"{1e3 * fastest(lambda: local.log_density(points), 15):.1f} ms"
    )


def monitoring(service):
    """The rate of one-row queries with a monitor, over that without. The two take turns."""
    bodies = {
        "untyped": (service.fit(ERUPTIONS), [2.0, 55.0]),
        "typed": (
            service.fit(ledger_text().encode(), types="auto"),
            json.loads(ledger(1, 1).to_json(orient="records", date_format="iso"))[0],
        ),
    }
    for name, (model, point) in bodies.items():
        path, body = f"/v1/models/{model}", json.dumps({"points": [point]})
        ratios = []
        for _ in range(15):
            plain = load(f"{service.url}{path}/eval", service.folder, 16, 2, body)[0]
            service.json("PUT", f"{path}/monitor", json={"every": 3600})
            ratios.append(load(f"{service.url}{path}/eval", service.folder, 16, 2, body)[0] / plain)
            service.http.delete(f"{path}/monitor")
            time.sleep(3)  # its window is judged, as happens once an hour
        print(f"{name}, with a monitor: {np.median(ratios):.0%} of {plain:,.0f} a second")


def lists(service):
    store = Store(Settings(data_dir=service.data_dir, redis_url=service.settings["redis_url"]))
    dataset = service.json("POST", "/v1/datasets?name=geyser", 201, content=ERUPTIONS.read_bytes())[
        "id"
    ]
    job = service.outcome(service.submit(dataset, method="mixture", alias="oldest"))
    model, submission = (
        densiflow.load(service.http.get(f"/v1/models/{job['model_id']}/file").content),
        store.jobs.catalog.get(job["id"]),
    )
    for count in (100, 10_000):
        for k in range(count - len(store.jobs.catalog.ids())):
            store.jobs.catalog.add(
                job_id := new_id("job"), submission.model_copy(update={"id": job_id})
            )
            store.jobs.finish(
                job_id,
                Outcome(
                    status="succeeded",
                    model=store.models.stage(
                        new_id("mdl"),
                        model,
                        dataset,
                        job_id,
                        tags={"team": "a", "day": str(k % 1000)},
                    ),
                ),
            )
        paths = ("/v1/jobs", "/v1/jobs?status=succeeded", "/v1/models", f"/v1/jobs/{job['id']}")
        filters = (
            "tag=day:7",
            "tag=team:a",
            "q=oldest",
            "q=geyser",
            f"dataset_id={dataset}&tag=team:a",
            "tag=team:a&tag=day:none&q=geyser",
            f"before={job['finished_at']}",
        )
        paths += tuple(f"/v1/models?{own}" for own in filters)
        print(
            f"{count:,} stored:",
            *(
                f"{path[:26]} {1e3 * fastest(lambda p=path: service.http.get(p), 30):.1f} ms;"
                for path in paths
            ),
        )


def uploads(service):
    api, path = service.children("api")[0], service.folder / "table.csv"

    def send(route):
        subprocess.run(
            ["curl", "-s", "-o", "/dev/null", "-X", "POST", "-T", path, service.url + route],
            check=True,
        )

    for rows in (210_000, 2_100_000):
        columns = np.random.default_rng(0).normal(size=(10, rows)).round(6)
        pyarrow.csv.write_csv(pa.table(list(columns), names=list("abcdefghij")), path)
        reading = fastest(lambda: pyarrow.csv.read_csv(path), 2)
        with (
            sampled(lambda: api.memory_info().rss) as memory,
            sampled(lambda: timed(service.http.get, "/health/live")[1], 0.05) as waits,
        ):
            whole = min(timed(send, "/v1/datasets")[1] for _ in range(3))
        assert service.json("GET", "/v1/datasets")["items"][0]["rows"] == rows
        print(
            f"{path.stat().st_size / 1e6:.0f} MB CSV: {whole:.2f} s with the transfer; "
            f"pyarrow alone {reading:.2f} s; "
            f"memory {memory[0] / 1e6:.0f} MB to a peak of {max(memory) / 1e6:.0f} MB; "
            f"slowest /health/live {1e3 * max(waits):.0f} ms"
        )


if __name__ == "__main__":
    measures = {own.__name__: own for own in (jobs, queries, monitoring, lists, uploads)}
    for name in sys.argv[1:] or measures:
        with (
            tempfile.TemporaryDirectory() as folder,
            Redis() as queue,
            Service(Path(folder), redis_url=queue.url) as running,
        ):
            measures[name](running)
