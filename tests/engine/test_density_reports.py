"""The report on an untyped model, against laws whose gain over independence is known."""

import numpy as np
import pytest

import densiflow
from densiflow._fitting.jobs import report_from_table
from tests.laws import banana

CORRELATION = 0.8
MUTUAL_INFORMATION = -np.log(1 - CORRELATION**2) / 2
GAUSSIAN = {"name": "mixture", "components": 1}


def correlated(count):
    covariance = [[1, CORRELATION], [CORRELATION, 1]]
    return np.random.default_rng(0).multivariate_normal([0, 0], covariance, count)


@pytest.mark.parametrize("decimals", [12, 1])
def test_the_gain_is_the_mutual_information(decimals):
    report = densiflow.fit(correlated(4000).round(decimals)).report()
    assert report["grade"] == "good"
    assert report["gain"] == pytest.approx(
        MUTUAL_INFORMATION, abs=4 * report["gain_standard_error"]
    )
    assert [c["coverage"] for c in report["columns"]] == pytest.approx([0.9, 0.9], abs=0.03)
    assert report["nearness"]["samples_nearer"] == pytest.approx(0.5, abs=0.05)


def test_a_missed_bend_is_named():
    report = densiflow.fit(banana(2000, 0)[0], GAUSSIAN).report()
    assert report["grade"] == "poor"
    assert report["pairs"][0]["misplaced"] > 0.2


def test_a_model_that_repeats_its_rows_is_poor():
    report = densiflow.fit(correlated(1000), {"name": "kde", "bandwidth": 0.003}).report()
    assert report["grade"] == "poor"
    assert report["nearness"]["samples_nearer"] > 0.85


def test_every_kind_of_fit_has_one_that_survives_its_file():
    rows = correlated(400)
    table = {"x": rows[:, 0], "y": rows[:, 1], "side": np.where(rows[:, 0] > 0, "right", "left")}
    for model in (
        densiflow.fit(table, GAUSSIAN, by="side"),
        densiflow.cluster(rows, 2),
        densiflow.compare(rows, ["kde", GAUSSIAN]).model,
        densiflow.fit(rows[:, 0], "histogram"),
    ):
        report = densiflow.load(model.to_bytes()).report()
        assert report == model.report()
        assert [column["name"] for column in report["columns"]] == list(model.columns)


def test_made_later_from_the_table_it_does_not_flatter_a_model_that_saw_the_rows():
    rows = correlated(1000)
    model = densiflow.fit(rows, {"name": "kde", "bandwidth": 0.1})
    late = report_from_table(model, rows, None)
    assert late["gain"] == pytest.approx(model.report()["gain"], abs=0.05)
