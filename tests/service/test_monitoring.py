"""Drift by job and by command; and live traffic, over two API processes."""

import numpy as np
import pytest

from densiflow_client import Client
from tests.harness import Redis, Service, npy, until
from tests.laws import ledger, ring
from tests.receiver import Receiver


def test_a_job_gives_the_querys_answer(service):
    model, later = service.fit(ring(1000, 0)[0], method="mixture"), ring(140_000, 1)[0]
    later[::10, 1] *= 3
    dataset = service.upload(later)  # of two parts
    job = service.outcome(service.submit(dataset, kind="apply", model=model, question="drift"))
    assert job["result"] == service.ask(model, "drift", dataset_id=dataset)
    assert job["result"] == service.json("POST", f"/v1/models/{model}/drift", content=npy(later))
    assert (job["result"]["drifted"], job["result"]["columns"][0]["column"]) == (True, "x1")


def test_the_command(command, service, ledger_job, tmp_path):
    rows, file, model = ledger(400, 1), tmp_path / "later.csv", tmp_path / "model"
    model.write_bytes(service.http.get(f"/v1/models/{ledger_job['model_id']}/file").content)
    rows.to_csv(file, index=False)
    assert command("drift", model, file, "--strict").table().empty
    rows.loc[rows.billed.dt.month == 3, "quantity"] = np.nan
    rows.to_csv(file, index=False)
    words = file, "--by", "billed", "--every", "month", "--strict"
    local = command("drift", model, *words, code=1)
    lines = local.table().query("drifted")
    assert (list(lines.window), list(lines.column)) == (["2024-03-01"], ["quantity"])
    served = command("drift", ledger_job["model_id"], *words, code=1, url=service.url)
    assert served.stdout == local.stdout


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    """Two APIs on one store."""
    folder = tmp_path_factory.mktemp("monitoring")
    with Receiver() as receiver, Redis() as queue:
        settings = receiver.settings | {
            "redis_url": queue.url,
            "api_keys": "all",
            "query_keys": "ask",
        }
        one, other = Service(folder, **settings), Service(folder, workers=0, **settings)
        other.log = folder / "other log"
        with one, other:
            yield one, other, receiver, queue


def send(services, rows):
    for k, row in enumerate(rows.tolist()):
        services[k % len(services)].ask("prod", "eval", points=[row])


def test_live_traffic(deployment):
    one, other, receiver, queue = deployment
    first, second = (one.fit(ring(1000, seed)[0], method="mixture") for seed in (0, 1))
    path, query_key = "/v1/models/prod", {"Authorization": "Bearer ask"}
    with Client(one.url, "all") as client:
        client.set_alias("prod", first)
        one.json("PUT", f"{path}/monitor", 403, json={"every": 600}, headers=query_key)
        for service in (one, other):  # which then knows of it at once
            service.json("PUT", f"{path}/monitor", json={"every": 600})
        send([one, other], ring(100, 2)[0])
        one.ask("prod", "eval", points=[0.5], columns=["x0"])
        client.set_alias("prod", second)
        [calm] = until(lambda: list(client.windows("prod")))
        assert (calm.rows, calm.model_id, calm.drifted) == (100, first, False)

        changed = ring(200, 3)[0]
        changed[::3, 0] += 2
        send([one, other], changed[:100])
        other.stop()  # it hands its share in
        queue.client.flushall()
        send([one], changed[100:])
        client.monitor("prod", None)
        [event] = until(lambda: receiver.data("model.drifted"))
        assert (event["rows"], event["model_id"]) == (200, second)
        assert event["columns"][0]["column"] == "x0"

    other.start().json("PUT", f"{path}/monitor", json={"every": 1})
    page = other.json("GET", f"{path}/drift", headers=query_key)
    assert (page["items"][0], len(page["items"]), page["monitor"]["every"]) == (event, 2, 1)
    line = f'densiflow_drift_size{{model="prod"}} {event["size"]}'
    until(lambda: line in other.http.get("/metrics").text)
    other.ask(second, "predict", column="x0", points=[[None, 1.0]] * 50)
    window = until(lambda: (w := other.json("GET", f"{path}/drift")["items"][0]) != event and w)
    assert {column["column"] for column in window["columns"]} == {"x1"}
    assert '"traceback"' not in one.log.read_text() + other.log.read_text()
