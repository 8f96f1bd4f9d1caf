"""Draws that follow one another, and weights of which most are negligible."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import densiflow
from densiflow._data.serial import serial_dependence

FAST = {"name": "auto", "effort": "fast"}


def autoregression(count, columns, correlation, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count + 500, columns))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=0)[500:]


def metropolis(count):
    rng, rows = np.random.default_rng(0), [np.zeros(2)]
    for step, slack in zip(rng.normal(size=(count, 2)), rng.exponential(size=count), strict=True):
        proposal = rows[-1] + step
        rows.append(proposal if proposal @ proposal - rows[-1] @ rows[-1] < 2 * slack else rows[-1])
    return np.array(rows)


def dependence(rows):
    return serial_dependence(rows, np.ones(len(rows)), np.arange(len(rows)))


@pytest.mark.parametrize("correlation", [0.5, 0.8, 0.95])
@pytest.mark.parametrize("walkers", [1, 16])
def test_the_effective_rows_of_an_autoregression(correlation, walkers):
    rows = autoregression(32_000 // walkers, 2 * walkers, correlation).reshape(-1, 2)
    rows = np.c_[np.exp(rows), 10 * np.arange(len(rows))]  # and the number of the iteration
    truth = len(rows) * (1 - correlation) / (1 + correlation)
    assert dependence(rows).effective_rows == pytest.approx(truth, rel=0.3)


def test_a_chain_that_rejects_proposals_is_one():
    rows = metropolis(20_000)
    batch_means = rows[1:].reshape(100, -1, 2).mean(axis=1)
    assert dependence(rows).effective_rows == pytest.approx(100 / batch_means.var(), rel=0.35)


def arranged(how, rng):
    rows = rng.multivariate_normal(np.zeros(3), 0.9 + 0.1 * np.eye(3), 4000)
    if how.startswith("groups of"):
        size = int(how.split()[-1])
        return rows + 10 * rng.normal(size=(len(rows) // size, 3)).repeat(size, axis=0)
    if how == "labels in turn":
        return rows + np.tile(10 * rng.normal(size=(8, 3)), (500, 1))
    if how == "each row twice":
        return rows.repeat(2, axis=0)
    if how == "a curve":
        x = np.sort(rows[:, 0])
        return np.c_[x, np.sin(9 * x), np.cos(9 * x)]
    if how == "by coarse columns":
        return (coarse := rows.round(1))[np.lexsort(coarse.T)]
    keys = {"by a column": rows[:, 0], "by a sum": rows.sum(axis=1), "by size": (rows**2).sum(1)}
    return rows[np.argsort(keys[how])]


@pytest.mark.parametrize(
    "how",
    [
        *("by a column", "by a sum", "by size", "by coarse columns", "a curve", "each row twice"),
        *("groups of 20", "groups of 100", "groups of 1000", "labels in turn"),
    ],
)
def test_a_file_that_is_merely_arranged_is_no_chain(how):
    assert dependence(arranged(how, np.random.default_rng(0))) is None


@pytest.mark.parametrize(
    "options",
    [
        {"method": FAST},
        {"method": FAST, "types": "auto"},
        {"method": {"name": "kde", "bandwidth": "likelihood-cv"}},
    ],
    ids=["auto", "typed", "kde"],
)
def test_a_chains_held_out_score_does_not_flatter(options):
    rows, truth = autoregression(3000, 3, 0.97), stats.multivariate_normal(np.zeros(3))
    model = densiflow.load(densiflow.fit(rows, **options).to_bytes())
    fresh = truth.rvs(5000, random_state=1)
    assert [notice.code for notice in model.warnings] == ["serial-dependence"]
    assert 20 < model.effective_rows < 70  # 46 in theory, and the least of three estimates
    assert model.held_out.log_likelihood < truth.logpdf(rows).mean() + 0.05
    assert np.mean(truth.logpdf(fresh) - model.log_density(fresh)) < 0.3


def test_each_towns_months_are_groups_and_named_chains_are_chains():
    def effective_rows(values, names):
        table = {"x": values, "name": np.repeat([f"n{k}" for k in range(names)], 4000 // names)}
        return densiflow.fit(table, "histogram").effective_rows

    wandering = autoregression(4000, 1, 0.9)[:, 0]
    levels = np.random.default_rng(1).normal(0, 3, 40).repeat(100)
    assert effective_rows(wandering + levels, 40) == 4000
    assert effective_rows(wandering, 4) == pytest.approx(4000 / 19, rel=0.4)


def test_effective_rows_allow_for_weights():
    rows = np.random.default_rng(0).normal(size=400)
    assert densiflow.fit(rows, "kde").effective_rows == 400
    weighted = densiflow.fit(rows, "kde", weights=np.tile([1, 3], 200))
    assert weighted.effective_rows == pytest.approx(400 * 2**2 / 5)


def test_rows_of_negligible_weight_decide_nothing():
    rng = np.random.default_rng(0)
    rows, far = rng.normal(size=(300, 2)), 50 * rng.normal(size=(700, 2))
    plain = densiflow.fit(rows, FAST)
    with pytest.warns(densiflow.DataWarning, match="700 rows of negligible weight"):
        padded = densiflow.fit(np.r_[far, rows], FAST, weights=np.r_[[1e-9] * 700, [1] * 300])
    assert padded.ranges == plain.ranges
    assert_array_equal(padded.log_density(rows), plain.log_density(rows))


def test_a_default_grid_spans_the_weight_and_not_the_rows():
    rows = np.linspace(-4.5, 4.5, 2000)
    model = densiflow.fit(rows, "kde", weights=stats.norm.pdf(rows))
    assert_allclose(model.grid().axes[0][[0, -1]], 1.3 * stats.norm.ppf([0.005, 0.995]), rtol=0.01)
