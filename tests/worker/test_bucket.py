"""A bucket that does all that S3 and its imitations are allowed to."""

import sys
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import densiflow
from densiflow.hosting import QUESTIONS, Place
from densiflow_client import Client
from densiflow_store.errors import RefusedError, SettingsError, StorageFullError, UnavailableError
from densiflow_store.settings import Settings
from densiflow_store.store import Store
from densiflow_worker.leftovers import Leftovers
from tests.harness import ERUPTIONS, Redis, Service, bucket, until
from tests.laws import banana
from tests.relay import Relay

TIMEOUT = 1.5
POINT = {"points": [[2, 55]]}


@pytest.fixture(scope="module")
def parts():
    with Redis() as queue, bucket() as named, Relay(named["AWS_ENDPOINT_URL"]) as relay:
        yield queue, relay, named | {"AWS_ENDPOINT_URL": relay.url}


@pytest.fixture
def relay(parts):
    return parts[1]


@pytest.fixture
def open_store(parts, monkeypatch, tmp_path):
    """In this process, by default with a prefix and a database that no service uses."""
    queue, _, named = parts
    for name in filter(str.isupper, named):
        monkeypatch.setenv(name, named[name])
    own = {"store_url": f"s3://models/{uuid.uuid4().hex}", "redis_url": queue.url[:-1] + "1"}
    own |= {"data_dir": tmp_path, "store_timeout_seconds": TIMEOUT}
    return lambda **settings: Store(Settings(**own | settings))


@pytest.mark.parametrize("fault", [409, 500, "lost reply", "503 after"])
def test_a_creation_outlasts_a_passing_fault(open_store, relay, fault):
    objects = open_store().objects
    for data, created in ((b"first", True), (b"second", False)):
        with relay.faulty(fault, "^PUT", times=2) as struck:
            assert objects.put("key", data, create=True) == created
        assert struck
    assert objects.get("key") == b"first"


def test_a_long_file_goes_in_as_few_parts_as_are_allowed(open_store, relay, monkeypatch, tmp_path):
    """S3 allows 10,000, which at the usual size hold 52 GB."""
    monkeypatch.setattr("densiflow_store.bucket._MOST_PARTS", 2)
    (file := tmp_path / "answers").write_bytes(data := np.random.default_rng(0).bytes(11_000_001))
    objects = open_store(store_timeout_seconds=20).objects
    with relay.faulty(None, "^PUT .*partNumber") as sent:
        objects.move_in("long", file)
    assert len(sent) == 2
    assert objects.get("long") == data


def test_a_job_is_not_accepted_while_its_request_conflicts(open_store, relay):
    jobs = open_store().jobs
    with relay.faulty(409, "^PUT \\S+/jobs/"), pytest.raises(UnavailableError, match="409"):
        jobs.submit({"kind": "fit"}, "key", 10)
    assert jobs.get(jobs.submit({"kind": "fit"}, "key", 10).id).status == "queued"
    assert len(jobs.pending()) == 1


@pytest.mark.parametrize(
    ("status", "error", "cause"),
    [(403, RefusedError, "403 AccessDenied"), (507, StorageFullError, "507 XMinioStorageFull")],
)
def test_a_refusal_names_its_cause(open_store, relay, status, error, cause):
    with relay.faulty(status, "^PUT"), pytest.raises(error, match=cause):
        open_store().objects.put("key", b"")


@pytest.mark.parametrize("fault", ["unconditional", 501])
def test_a_store_without_conditional_writes_is_refused(open_store, relay, fault):
    store = open_store()
    with relay.faulty(fault, "if-none-match"), pytest.raises(SettingsError, match="If-None-Match"):
        store.check()
    store.check()
    with relay.faulty(403, "^PUT"):
        store.check()  # a store that is only read is safe
    assert (store.objects.get("format.json"), store.objects.names("probes")) == (
        b'{"format": 4}',
        [],
    )


def test_a_store_without_bulk_delete(open_store, relay):
    objects = open_store().objects
    objects.put("key", b"")
    with relay.faulty(501, r"^POST \S+\?delete"):
        objects.delete("key")
    assert not objects.exists("key")


def test_a_profile_gives_the_credentials_or_is_refused(open_store, relay, monkeypatch, tmp_path):
    (tmp_path / "config").write_text(
        "[profile team]\nregion = eu-west-1\naws_access_key_id = TEAM\naws_secret_access_key = s\n"
    )
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "none"))
    monkeypatch.setenv("AWS_PROFILE", "team")
    with relay.faulty(None, r"^PUT .*Credential=TEAM/\d+/eu-west-1/") as signed:
        open_store().objects.put("key", b"")
    assert signed
    monkeypatch.setenv("AWS_PROFILE", "tema")
    with pytest.raises(SettingsError, match="'tema' cannot be used"):
        open_store()
    monkeypatch.setitem(sys.modules, "botocore.session", None)
    with pytest.raises(SettingsError, match="needs botocore"):
        open_store()


@pytest.fixture(scope="module")
def running(parts, tmp_path_factory):
    queue, _, named = parts
    settings = {"redis_url": queue.url, "store_timeout_seconds": TIMEOUT, **named}
    with Service(tmp_path_factory.mktemp("bucket"), **settings) as service:
        yield service
        assert '"traceback"' not in service.log.read_text()


@pytest.fixture
def target(running):
    return running.wait_until_ready()


def test_a_lasting_refusal_fails_the_job_with_its_cause(target, relay):
    with relay.faulty(403, r"^PUT \S+/model-files/"):
        job = target.outcome(target.submit(target.upload(ERUPTIONS), method="kde"))
    assert (job["status"], job["attempts"]) == ("failed", 1)
    assert job["error"]["type"].endswith("storage-refused")
    assert "403 AccessDenied" in job["error"]["detail"]
    assert any(
        job["id"] in line and "AccessDenied" in line for line in target.log.read_text().split("\n")
    )


def test_a_stalled_bucket(target, relay, parts):
    """A fit keeps its lease and its result, and a crowd of requests does not wait in turn."""
    queue, model = parts[0].client, target.fit(ERUPTIONS, method="kde", alias="steady")
    answer, dataset = target.ask("steady", "eval", **POINT), target.upload(banana(20_000, 0)[0])
    job_id = target.submit(dataset, method={"name": "flow", "steps": 10**5}, time_budget_seconds=2)
    until(lambda: target.job(job_id)["status"] == "running")
    limits, lease = httpx.Limits(max_connections=None), f"densiflow:lease:{job_id}"
    with (
        httpx.Client(base_url=target.url, limits=limits, timeout=60, trust_env=False) as http,
        ThreadPoolExecutor(100) as threads,
        relay.faulty("stall") as struck,
    ):
        crowd = [threads.submit(http.get, f"/v1/datasets/{dataset}") for _ in range(100)]
        until(lambda: sum(dataset in line for line in struck) >= 40)  # every thread of the API's
        assert "densiflow_queue_up 1" in target.http.get("/metrics").text
        assert target.ask("steady", "eval", **POINT) == target.ask(model, "eval", **POINT) == answer
        assert not any(request.done() for request in crowd)
        queue.delete(lease)
        until(lambda: queue.exists(lease), TIMEOUT)
        assert {request.result().status_code for request in crowd} == {503}
        assert sum(dataset in line for line in struck) < 100
        until(lambda: any("/model-files/" in line or "/probe" in line for line in struck))
    job = target.wait_until_ready().outcome(job_id)
    assert (job["status"], job["attempts"]) == ("succeeded", 1)


def test_a_job_is_accepted_once_it_is_stored(target, relay):
    dataset = target.upload(ERUPTIONS)
    with relay.faulty(403, r"^GET \S+/jobs/"):
        job_id = target.submit(dataset, method="kde")
    assert target.outcome(job_id)["status"] == "succeeded"


def test_the_clients_retries_make_nothing_twice(target, relay, open_store, tmp_path):
    objects = open_store(store_url=target.settings["store_url"]).objects
    model = target.fit(ERUPTIONS, method="kde")
    (file := tmp_path / "model").write_bytes(target.http.get(f"/v1/models/{model}/file").content)
    folders = ("tables", "datasets", "model-files", "models")
    before = [len(objects.names(folder)) for folder in folders]
    with Relay(target.url) as front, Client(front.url) as client:
        with (
            relay.faulty(403, r"^PUT \S+/(datasets|aliases)/", times=1),
            front.faulty("lost reply", "^POST", times=2),
        ):
            dataset = client.upload(ERUPTIONS)
        with (
            relay.faulty(403, r"^PUT \S+/aliases/", times=1),
            front.faulty("lost reply", "^POST", times=2),
        ):
            imported = client.import_model(file, alias="once")
        assert [len(objects.names(folder)) - 1 for folder in folders] == before
        assert client.aliases()["once"] == imported.id
        with front.faulty("503 after", "^DELETE", times=1):
            client.delete_model("once")
        client.delete_dataset(dataset.id)
    assert [len(objects.names(folder)) for folder in folders] == before


def test_a_table_without_its_record_is_swept_up(target, relay, open_store):
    store, kept = open_store(store_url=target.settings["store_url"]), target.upload(ERUPTIONS)
    before, leftovers = set(store.objects.names("tables")), Leftovers(store)
    with relay.faulty(403, r"^PUT \S+/datasets/"):
        target.json("POST", "/v1/datasets", 503, content=ERUPTIONS.read_bytes())
    leftovers.sweep()
    assert len(store.objects.names("tables")) == len(before) + 1  # its record might yet follow
    leftovers.sweep()
    assert set(store.objects.names("tables")) == before >= {f"{kept}.parquet"}


def test_an_apply_job_outlives_a_part_and_a_publisher_that_die(target, relay, open_store):
    store, size = open_store(store_url=target.settings["store_url"]), 2**17
    model_id = target.fit(ERUPTIONS, method="mixture")
    options, tables = {"count": size + 9, "seed": 5}, set(store.objects.names("tables"))
    with (
        relay.faulty("stall", r"^PUT \S+/results/1", times=2) as part,
        relay.faulty("stall", r"^PUT \S+/outcomes/", times=2) as publisher,
    ):
        job_id = target.submit(
            None, kind="apply", model=model_id, question="sample", options=options
        )
        for struck in (part, publisher):
            until(lambda struck=struck: struck)
            target.fits()[0].kill()
            struck.append("and no more")
        job = target.outcome(job_id)
    assert (job["status"], job["attempts"]) == ("succeeded", 2)
    model = densiflow.load(store.models.file(store.models.catalog.get(model_id)))
    expected = [
        QUESTIONS["sample"].answer_part(
            model, QUESTIONS["sample"].options(count=count, seed=5), None, Place(first)
        )["wait"]
        for first, count in ((0, size), (size, 9))
    ]
    found = store.datasets.table(dataset_id := job["result"]["dataset_id"])
    assert_array_equal(found["wait"], np.concatenate(expected))
    assert set(store.objects.names("tables")) - tables == {f"{dataset_id}.parquet"}
    assert not store.objects.names("parts")
