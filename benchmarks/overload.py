"""One-row queries while eight callers send the heaviest that the default limits allow.

    python -m benchmarks.overload [KIND ...]

Seven callers hang up after a few seconds, and send again. The eighth waits for its answers, so the
API reaches its peak of memory. One-row queries are due at a fixed rate, and each is timed from when
it was due, so a stall counts against all those that it delays.
"""

import gzip
import http.client
import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import orjson
import pandas as pd

from benchmarks.timing import sampled
from tests.harness import ERUPTIONS, Service, npy

CALLERS, LEAST_SECONDS, PATIENCE_SECONDS = 8, 15, (0.5, 4)
PROBE_INTERVAL = 0.1
MOST_POINTS, MOST_BYTES = 2_000_000, 2**28


def shop(count, rng):
    """Invented orders: a label with 300 values, and eleven columns that depend on it."""
    product = rng.integers(300, size=count)
    numbers = {f"n{j}": (product % (j + 7) + rng.normal(size=count)).round(2) for j in range(11)}
    return pd.DataFrame({"product": [f"P{k}" for k in product], **numbers})


def as_csv(frame):
    return frame.to_csv(index=False).encode()


def as_json(**fields):
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def fit_models(service, rng):
    fast = {"name": "auto", "effort": "fast"}
    service.fit(ERUPTIONS, alias="plain")
    service.fit(as_csv(shop(3000, rng)), types="auto", method=fast, alias="typed")
    service.fit(rng.normal(size=(2000, 25)), method="mixture", alias="wide")
    service.fit(rng.normal(size=(2000, 28)), method="mixture", alias="wider")
    service.fit(as_csv(shop(2000, rng)), method="mixture", alias="numbers")
    service.fit(rng.normal(size=(2000, 6)), method="mixture", alias="six")
    service.fit(rng.normal(size=(20_000, 2)), method="kde", alias="kernels")


def heaviest(service, rng):
    """For each kind, a function that makes its route and its body."""

    def with_blanks(rows):
        return np.where(rng.random(rows.shape) < 1e-4, np.nan, rows)

    def objects(count):
        return orjson.Fragment(shop(count, rng).to_json(orient="records"))

    def dataset():
        return service.upload(rng.normal(size=(MOST_POINTS, 28)).astype("f4"))

    return {
        "integrals": lambda: (
            "typed/eval",
            as_json(points=shop(2000, rng).n0.tolist(), columns=["n0"], given={"n9": [2, 9]}),
        ),
        "labels": lambda: (
            "typed/predict?column=product",
            gzip.compress(as_csv(shop(1, rng).loc[[0] * 450_000])),
        ),
        "reasons": lambda: ("typed/outliers", as_json(points=objects(30_000), explain=True)),
        "objects": lambda: ("numbers/eval", as_json(points=objects(1_800_000))),
        "copies": lambda: ("typed/sample", as_json(count=500_000)),
        "samples": lambda: ("wide/sample", as_json(count=MOST_POINTS)),
        "json": lambda: ("six/eval", as_json(points=rng.normal(size=(MOST_POINTS, 6)))),
        "csv": lambda: (
            "wider/eval",
            as_csv(pd.DataFrame(rng.integers(3, size=(MOST_POINTS, 28))).add_prefix("x")),
        ),
        "fills": lambda: ("wide/impute", npy(with_blanks(rng.normal(size=(1_340_000, 25))))),
        "dataset": lambda: ("wider/outliers", as_json(dataset_id=dataset())),
        "kernels": lambda: ("kernels/eval", npy(rng.normal(size=(MOST_POINTS // 2, 2)))),
    }


def post(connection, route, body):
    connection.request("POST", f"/v1/models/{route}", body)
    response = connection.getresponse()
    while response.read(2**20):
        pass
    return response.status


def call(address, route, body, seconds):
    """The status, or None if the caller hung up."""
    connection = http.client.HTTPConnection(address, timeout=seconds)
    with closing(connection), suppress(OSError):
        return post(connection, route, body)
    return None


def probe(address, route, body, done, waits):
    with closing(http.client.HTTPConnection(address)) as connection:
        due = time.perf_counter()
        while not done.wait(max(due - time.perf_counter(), 0)):
            assert post(connection, route, body) == 200
            waits.append(time.perf_counter() - due)
            due += PROBE_INTERVAL


def overload(service, route, body, one_row):
    address, [api] = urlsplit(service.url).netloc, service.children("api")
    done, waits, statuses = threading.Event(), {name: [] for name in one_row}, Counter()

    def impatient(seed):
        rng = random.Random(seed)
        while not done.is_set():
            call(address, route, body, rng.uniform(*PATIENCE_SECONDS))

    threads = [threading.Thread(target=impatient, args=(k,)) for k in range(CALLERS - 1)]
    threads += [
        threading.Thread(target=probe, args=(address, f"{name}/eval", row, done, waits[name]))
        for name, row in one_row.items()
    ]
    with sampled(lambda: api.memory_info().rss) as memory:
        for thread in threads:
            thread.start()
        end = time.monotonic() + LEAST_SECONDS
        while time.monotonic() < end:
            statuses[call(address, route, body, 600)] += 1
        done.set()
        for thread in threads:
            thread.join()
    return {name: np.quantile(own, 0.99) for name, own in waits.items()}, max(memory), statuses


def main(service, kinds):
    rng = np.random.default_rng(0)
    fit_models(service, rng)
    one_row = {
        "plain": json.dumps({"points": [[2.0, 55.0]]}),
        "typed": json.dumps({"points": shop(1, rng).to_dict("records")}),
    }
    for name, row in one_row.items():
        service.json("POST", f"/v1/models/{name}/eval", content=row)
    makers = heaviest(service, rng)
    for kind in kinds or makers:
        route, body = makers[kind]()
        assert len(body) <= MOST_BYTES
        p99, memory, statuses = overload(service, route, body, one_row)
        print(
            f"{kind:10} body {len(body) / 1e6:5.1f} MB;",
            *(f"{name} p99 {1e3 * seconds:4.0f} ms;" for name, seconds in p99.items()),
            f"peak {memory / 1e9:.2f} GB; the patient caller got {dict(statuses)}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as running:
        main(running, sys.argv[1:])
