"""Tables too long to hold, with the limits made small."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import densiflow
from densiflow._autoregressive import trainer
from densiflow._data.stream import Stream, StreamBatch
from densiflow._fitting.options import FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._methods.auto import learned
from densiflow._pace import Pace
from densiflow._reading import long_file, long_files
from densiflow._tables import long
from tests.laws import codes

FAST = {"name": "auto", "effort": "fast"}
COUNT, HELD = 30_000, 600


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(long, "_HELD_CELLS", 0)
    monkeypatch.setattr(long, "_LEAST_HELD_ROWS", HELD)
    monkeypatch.setattr(trainer, "_BATCH_CELLS", 0)
    monkeypatch.setattr(trainer, "_LONG", 3000)
    monkeypatch.setattr(trainer, "_SECONDS", 3.0)
    for module in (long, long_files):
        monkeypatch.setattr(module, "BATCH_ROWS", 7000)


def normals(columns, seed=0):
    return np.random.default_rng(seed).normal(size=(COUNT, columns))


def messages(model, code):
    return " ".join(notice.message for notice in model.warnings if notice.code == code)


def test_a_stream_holds_each_row_once_in_batches_that_are_alike():
    stream, rows = Stream(1, 7, np.random.default_rng(0)), np.arange(COUNT)
    for part in np.array_split(rows, [0, 1, 4000, 4003, 20_000]):
        stream.add(StreamBatch(part[:, None] / 2, part * 3.0, part))
    lots = list(stream)
    values, shares, positions = map(np.concatenate, zip(*lots, strict=True))
    assert_array_equal(np.sort(positions), rows)
    assert_array_equal([2 * values[:, 0], shares / 3], [positions, positions])
    assert min(stats.kstest(lot.positions[:500] / COUNT, "uniform").pvalue for lot in lots) > 1e-3
    assert (stream.count, *stream.ranges[:, 0]) == (COUNT, 0, (COUNT - 1) / 2)


def test_mixtures_learn_from_every_row_of_a_sorted_table():
    law = stats.multivariate_normal(cov=0.5 + 0.5 * np.eye(5))
    rows, points = law.rvs(COUNT, 0), law.rvs(50_000, 1)
    model = densiflow.fit(rows[np.argsort(rows[:, 0])], FAST)
    assert (model.rows, codes(model)) == (COUNT, ["long-table"])
    assert_array_equal(model.ranges["x3"], [rows[:, 3].min(), rows[:, 3].max()])
    # 20 parameters cost 20 / (2 rows) nats: 0.017 for the rows that are held.
    assert np.mean(law.logpdf(points) - model.log_density(points)) < 0.005


def ripples(seed):
    x = normals(2, seed)
    truth = stats.norm.logpdf(x).sum(axis=1) - np.log(0.2)
    return np.c_[x[:, 0], np.sin(5 * x[:, 0]) + 0.2 * x[:, 1]], truth


@pytest.mark.slow
def test_networks_learn_from_every_row(monkeypatch):
    monkeypatch.setattr(learned, "LEAST_ROWS", 0)
    monkeypatch.setattr(learned, "may_pay", lambda *_: True)
    monkeypatch.setattr(learned, "sparser_basis", lambda *_: None)
    monkeypatch.setattr(long, "_LEAST_HELD_ROWS", 2000)
    monkeypatch.setattr(trainer.Trainer, "order", lambda *_: [0, 1])
    rows, (points, truth) = ripples(0)[0], ripples(1)
    rows[::100, 1] = np.nan
    whole, held = (densiflow.fit(own, FAST) for own in (rows, rows[:2000]))
    distances = [np.mean(truth - model.log_density(points)) for model in (whole, held)]
    assert distances[0] < distances[1] / 2
    assert whole.rows == COUNT
    assert not messages(whole, "incomplete-rows")


def test_streamed_blanks_that_mixtures_cannot_use_are_counted():
    rows = normals(4) @ np.triu(np.ones((4, 4)))
    rows[::100, 1] = np.nan
    held = prepare(rows, FitOptions(), Pace())[1].positions
    count = np.isnan(np.delete(rows, held, axis=0)).sum()
    with pytest.warns(densiflow.DataWarning, match="with blanks went unused"):
        model = densiflow.fit(rows, FAST)
    assert f": {count} rows with blanks" in messages(model, "incomplete-rows")


def test_a_typed_model_learns_from_every_row():
    shops, means = np.array([f"shop {k}" for k in range(60)]), normals(1, 1)[:60, 0]
    which = np.arange(COUNT) * 60 // COUNT
    table = {"shop": shops[which], "x": means[which] + normals(1)[:, 0]}
    model = densiflow.fit(table, FAST, types="auto")
    # The held rows, ten of each shop, would leave an error of 0.3.
    assert np.std(model.predict("x", {"shop": shops}).mean - means) < 0.15


def test_a_target_learns_from_every_row():
    rows, points = ripples(0)[0], ripples(1)[0][:2000]
    model = densiflow.fit(rows, FAST | {"target": ["x1"]})
    means = model.predict("x1", points).mean
    assert np.median(np.abs(means - np.sin(5 * points[:, 0]))) < 0.02


@pytest.mark.parametrize("types", [None, "auto"])
def test_each_row_is_fitted_once_with_its_weight_and_without_its_number(types):
    column = np.sort(normals(1)[:, 0]).round(1)
    table, weights = {"row": np.arange(COUNT), "x": column}, 1 + 2 * (column > 0.01)
    data = prepare(table, FitOptions.unchecked(types=types, weights=weights), Pace())[1]
    held = StreamBatch(data.recorded, data.relative_weights, data.positions)
    values, shares, positions = map(np.concatenate, zip(held, *data.stream, strict=True))
    assert_array_equal(np.sort(positions), table["row"])
    assert_array_equal(values, column[positions, None])
    assert_allclose(shares, weights[positions] / 3)


def test_what_is_left_out_beyond_the_sample_is_counted():
    rows, weights = normals(2), np.ones(COUNT)
    rows[[5, 9000]], rows[20_001, 0], rows[29_999, 1], weights[100:103] = np.nan, 1e7, np.inf, 0
    with pytest.warns(densiflow.DataWarning, match="Beyond the sample"):
        model = densiflow.fit(rows, FAST, weights=weights)
    counts = {"missing-values": "2 rows", "zero-weights": "3 rows", "wild-rows": "1 row"}
    for code, count in (counts | {"stray-text": "1 row"}).items():
        assert f"Beyond the sample: {count} " in messages(model, code)
    assert model.rows == COUNT - 6
    assert model.ranges["x0"][1] < 5
    assert densiflow.fit(rows, FAST, weights=weights, missing="drop").rows == COUNT - 7


def test_a_label_that_the_sample_lacks_is_reported():
    labels = np.where(normals(1)[:, 0] > 0, "tall", "low")
    labels[12_345] = "rare"
    model = densiflow.fit({"kind": labels, "x": normals(1, 1)[:, 0]}, FAST, types="auto")
    assert "1 row with a label" in messages(model, "rare-labels")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "count"}, "Row 25001 has the negative weight"),
        ({"bounds": {"count": [0, None]}}, "1 row outside its bounds"),
        ({"types": {"count": "integer"}}, "Row 25001, column 'count'"),
    ],
)
def test_a_wrong_cell_beyond_the_sample_is_refused(options, message):
    counts = 1.0 + np.arange(COUNT) % 7
    counts[25_000] = -0.5
    with pytest.raises(densiflow.DataError, match=message):
        densiflow.fit({"x": normals(1)[:, 0], "count": counts}, FAST, **options)


@pytest.mark.parametrize("group", [900, COUNT])
def test_a_parquet_file_is_read_in_batches_as_it_is_read_whole(tmp_path, group):
    x, path = normals(2), tmp_path / "rows.parquet"
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(COUNT) // 50, "D")
    frame = pd.DataFrame({"x": x[:, 0], "kind": np.where(x[:, 1] > 0, "a", "b"), "day": days})
    frame.loc[:8000, "kind"] = None
    frame.assign(code=[f"{k % 9:03}" for k in range(COUNT)], lists=[[1]] * COUNT).to_parquet(
        path, row_group_size=group, index=True
    )
    whole, rows = densiflow.read_table(path), np.arange(3, COUNT, 11)
    file = long_file(path, lambda *_: True)
    assert file.take(rows).to_dict() == {k: v[3::11] for k, v in whole.to_dict().items()}
    assert [len(batch) for batch in file.read()] == [7000] * 4 + [2000]
    (schema, data), (other_schema, other) = (
        prepare(source, FitOptions(types="auto"), Pace()) for source in (path, whole)
    )
    assert schema == other_schema
    for own, expected in zip([data, *data.stream], [other, *other.stream], strict=True):
        assert_array_equal(own.recorded, expected.recorded)
    assert {"index-column", "unsupported-column", "long-table"} <= {n.code for n in data.notices}


def test_numbers_stored_as_text_are_read_whole(tmp_path):
    texts = [f"{value:.2f}".replace(".", ",") for value in normals(1)[:, 0]]
    pq.write_table(pa.table({"x": texts}), path := tmp_path / "rows.parquet")
    assert long_file(path, lambda *_: True) is None
    assert densiflow.fit(path, FAST).rows == COUNT
