"""`apply` jobs: a dataset's answers, made in parts, as a new dataset."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import densiflow
from densiflow import Notice, Table
from densiflow.hosting import Column
from densiflow_client import Client, JobError
from densiflow_store.joining import join, part_warnings
from densiflow_store.parts import Parts
from densiflow_store.settings import Settings
from densiflow_store.store import Store
from tests.harness import ERUPTIONS, until

PART = 2**17
ROWS = 2 * PART + 1000


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url) as connected:
        yield connected


@pytest.fixture(scope="module")
def model(service, eruptions):
    return densiflow.load(service.http.get(f"/v1/models/{eruptions}/file").content)


def as_parquet(**columns):
    pq.write_table(pa.table(columns), sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def fetch(client, dataset, folder):
    return pq.read_table(client.download(dataset, folder / "answers.parquet"))


def test_every_row_is_answered_once_and_in_order(service, client, eruptions, model, tmp_path):
    points, keys = model.sample(ROWS, 0), [f"{k:07}" for k in range(ROWS)]
    table, seen = as_parquet(wait=points[:, 1], key=keys, duration=points[:, 0]), []
    answers = client.apply(eruptions, "eval", table, keep=["key"], progress=seen.append)
    found, truth = fetch(client, answers, tmp_path), model.log_density(points)
    assert (answers.rows, found.column_names[0], found["key"].to_pylist()) == (ROWS, "key", keys)
    assert_allclose(found["log_density"], truth, rtol=1e-12)
    (summary,) = (column for column in answers.columns if column.name == "log_density")
    assert_allclose(
        [summary.min, summary.max, summary.mean], [truth.min(), truth.max(), truth.mean()]
    )
    assert (fractions := [job.fraction for job in seen]) == sorted(fractions)
    job = service.job(seen[-1].id)
    assert (job["attempts"], job["model_id"]) == (1, None)
    assert job["created_at"] < job["started_at"] < job["finished_at"]
    assert not (service.data_dir / "store" / "parts" / job["id"]).exists()
    assert len(densiflow.read_table(client.download(answers.id, tmp_path / "answers.csv"))) == ROWS


def test_the_model_and_the_seed_are_fixed_at_submission(service, client, eruptions, tmp_path):
    def submit():
        fields = {"model": "drawn", "question": "sample", "options": {"count": 2 * PART}}
        headers = {"Idempotency-Key": "sample/1"}
        return service.json(
            "POST", "/v1/jobs", 202, json={"kind": "apply", **fields}, headers=headers
        )

    client.set_alias("drawn", eruptions)
    job = submit()
    client.delete_alias("drawn")
    assert (job["request"]["model"], submit()["id"]) == (eruptions, job["id"])
    first = fetch(client, client.wait(job["id"]).result["dataset_id"], tmp_path)
    again = client.apply(client.model(eruptions), "sample", **job["request"]["options"])
    assert first == fetch(client, again, tmp_path)
    durations = first["duration"].to_numpy()
    assert abs(np.corrcoef(durations[:PART], durations[PART:])[0, 1]) < 0.02
    assert_allclose(durations.mean(), densiflow.read_table(ERUPTIONS)["duration"].mean(), 0.02)


def test_a_short_job_passes_a_long_one_which_is_then_canceled(service, client, eruptions):
    store, dataset = service.data_dir / "store", service.upload(ERUPTIONS)
    fields = {"kind": "apply", "model": eruptions}
    long = client.submit(None, **fields, question="sample", options={"count": 10**8})
    until(lambda: client.job(long.id).fraction > 0)
    short = service.outcome(service.submit(dataset, **fields, question="outliers"))
    assert (short["status"], short["result"]["rows"]) == ("succeeded", 600)
    assert (state := client.job(long.id)).status == "running"
    assert state.fraction < 0.1
    tables = set(store.glob("tables/*"))
    assert client.cancel(long.id).status == "canceled"
    until(lambda: not service.fits() and not (store / "parts" / long.id).exists(), 20)
    assert set(store.glob("tables/*")) == tables


def test_a_model_is_deleted_under_a_job(service, client):
    doomed = service.fit(ERUPTIONS, method="kde")
    job = client.submit(
        None, kind="apply", model=doomed, question="sample", options={"count": 10**8}
    )
    client.delete_model(doomed)
    with pytest.raises(JobError, match="model was deleted"):
        client.wait(job)


def test_a_fault_in_a_later_part_is_named_by_its_row(client):
    days = [f"2024-03-{1 + k % 28:02}" for k in range(PART + 9)]
    model = client.fit({"day": days[:60]}, types="auto")
    days[PART + 4] = "soon"
    with pytest.raises(JobError, match="Row 131077, column 'day'"):
        client.apply(model.id, "eval", {"day": days})


def test_parts_that_differ_in_form_are_joined_whole(tmp_path):
    store = Store(Settings(data_dir=tmp_path, redis_url=f"unix://{tmp_path}/none"))
    blank, parts = Column.of_numbers(np.full(2, np.nan)), Parts(store.objects, "job")
    tables = [
        {"code": Column.of_numbers(np.array([7.0, 8])), "note": blank, "x": blank},
        {
            "code": Column(pa.array([9.0, None]), pa.array(["009", None])),
            "note": Column.of_texts(["a", None], "category"),
            "x": Column.of_numbers(np.array([1.0, 4])),
        },
    ]
    for k, columns in enumerate(tables):
        table = Table(columns, [Notice("odd", f"{k + 1} rows are odd.")])
        parts.finish(k, parts.stage(f"table{k}", table, (), store.scratch))
    with store.scratch.file() as file:
        results = [parts.result(k) for k in range(2)]
        record = join(results, map(parts.table, results), file, "ds_" + "0" * 24, "answers")
        store.objects.move_in(f"tables/{record.id}.parquet", file)
    store.datasets.catalog.add(record.id, record)
    assert store.datasets.table(record.id).to_dict() == {
        "code": ["7", "8", "009", None],
        "note": [None, None, "a", None],
        "x": [None, None, 1, 4],
    }
    assert_array_equal([column.missing for column in record.columns], [1, 3, 2])
    assert [(c.type, c.mean) for c in record.columns[1:]] == [("text", None), ("number", 2.5)]
    assert part_warnings(results) == [
        Notice("odd", "In rows 1 to 2: 1 rows are odd. The like holds for 1 later part.")
    ]


def test_groups_stay_whole_across_parts(service, client, clinic, tmp_path):
    stored = service.json("POST", "/v1/models", 201, content=clinic.to_bytes())
    assert (stored["groups"], stored["order"]) == (clinic.groups, "seen")
    copy = fetch(
        client, client.apply(stored["id"], "sample", count=PART + 500), tmp_path
    ).to_pandas()
    visits = copy.groupby("patient_id", sort=False)["visit"]
    assert len(copy) == PART + 500
    assert (copy["visit"] == visits.cumcount() + 1).mean() > 0.999
    assert visits.size()[:-1].min() == 2

    scattered = copy.sample(frac=1, random_state=0)
    answers = client.apply(stored["id"], "eval", scattered)
    truth = clinic.log_density(scattered)
    assert_allclose(fetch(client, answers, tmp_path)["log_density"], truth, rtol=1e-5)
