"""Long tables, wide tables, and the quick routes to an answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import densiflow
from densiflow._fitting.options import FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._methods import bandwidths, kde
from densiflow._methods.auto import collapsing
from densiflow._methods.kde import Kde
from densiflow._pace import Pace
from tests.laws import banana

FAST = {"name": "auto", "effort": "fast"}


def members(model):
    return [member["maps"] for member in model.details["members"]]


def winding(count, seed):
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(2, count)), rng.normal(size=count)
    y = np.sin(2 * x[0]) * np.cos(2 * x[1]) + 0.1 * noise
    return np.c_[x[0], y, x[1]], stats.norm.logpdf([*x, noise]).sum(axis=0) - np.log(0.1)


@pytest.mark.slow
def test_a_long_table_gets_learned_maps_where_they_pay():
    model = densiflow.load(densiflow.fit(winding(40_000, 0)[0], FAST).to_bytes())
    points, truth = winding(10_000, 1)
    assert members(model)[0] == "learned conditional maps"
    assert np.mean(truth - model.log_density(points)) < 0.03
    assert abs(model.held_out.log_likelihood - truth.mean()) < 0.07
    found = model.quantile("x1", [0.16, 0.84], given={"x0": 0.7, "x2": 0.0}).values
    assert_allclose(found, np.sin(1.4) + np.array([-0.1, 0.1]), atol=0.03)
    assert model.sample(5000, 0)[:, 1].std() == pytest.approx(points[:, 1].std(), rel=0.05)
    assert_allclose(model.inverse(model.transform(points[:5])[0]), points[:5], atol=1e-6)
    assert not np.isnan(model.log_density([[1e308, 0, -1e308], [50, 0, 0]])).any()
    plain = densiflow.fit(np.random.default_rng(0).normal(size=(40_000, 3)), FAST)
    assert "learned conditional maps" not in members(plain)


@pytest.mark.slow
def test_networks_that_are_far_behind_are_given_up():
    rng, stages = np.random.default_rng(0), set()
    centres, roots = 3 * rng.normal(size=(17, 3)), rng.normal(size=(17, 3, 3)) * [0.5, 0.5, 0.01]
    which = rng.integers(17, size=30_000)
    rows = centres[which] + np.einsum("ijk,ik->ij", roots[which], rng.normal(size=(30_000, 3)))
    model = densiflow.fit(rows, FAST, progress=lambda _, stage: stages.add(stage))
    assert "learning each column" in stages
    assert "learning the joint law" not in stages
    assert "learned conditional maps" not in members(model)


@pytest.mark.parametrize(("factors", "most"), [(0, 0.15), (2, 0.3)])
@pytest.mark.slow
def test_a_wide_table_shrinks_to_its_factors(factors, most):
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(50, factors))
    law = stats.multivariate_normal(cov=loadings @ loadings.T + np.eye(50))
    model, points = densiflow.fit(law.rvs(700, rng), FAST), law.rvs(5000, rng)
    assert members(model)[0] == f"{factors} factors"
    assert np.mean(law.logpdf(points) - model.log_density(points)) < most


def test_a_slow_blend_is_collapsed_at_the_loss_that_it_states(monkeypatch):
    rows, later = banana(1500, 0)[0], banana(20_000, 1)[0]
    whole = densiflow.fit(rows)
    for name, value in {
        "_SLOW": 0,
        "_LEAST_ROWS": 0,
        "_COMPONENTS": 24,
        "_SAMPLES": 30_000,
    }.items():
        monkeypatch.setattr(collapsing, name, value)
    small = densiflow.fit(rows)
    lost = whole.score(later).log_likelihood - small.score(later).log_likelihood
    assert lost == pytest.approx(small.details["collapsed"]["loss"], abs=0.02)


@pytest.mark.parametrize("columns", [["x0"], ["x2", "x0"]])
@pytest.mark.parametrize("bandwidth", [0.03, "scott"])
def test_a_binned_grid_is_within_its_stated_error(columns, bandwidth):
    rng = np.random.default_rng(0)
    rows = np.r_[rng.normal(size=(20_000, 3)).cumsum(axis=1), rng.normal(1, 1e-3, (5000, 3))]
    model = densiflow.fit(
        rows * [1, 2, 300], {"name": "kde", "bandwidth": bandwidth}, weights=rng.random(len(rows))
    )
    grid = model.grid(columns, 1024 if len(columns) == 1 else [40, 31])
    points = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1).reshape(-1, len(columns))
    exact = np.exp(model.log_density(points, columns=columns))
    peak = np.exp(
        model.log_density([[1], [300, 1]][len(columns) - 1 : len(columns)], columns=columns)
    )[0]
    assert grid.density.method == "binned"
    assert np.abs(grid.density.values.ravel() - exact).max() < 0.002 * peak
    assert grid.density.standard_error.max() < 0.002 * exact.max()


@pytest.mark.parametrize("columns", [1, 2])
def test_the_binned_plugin_rule_matches_all_pairs(monkeypatch, columns):
    rows, method = banana(1200, 0)[0][:, -columns:], {"name": "kde", "bandwidth": "plugin"}
    exact = densiflow.fit(rows, method).details["factors"]
    monkeypatch.setattr(bandwidths, "_PLUGIN_ROWS", 1199)
    assert_allclose(densiflow.fit(rows, method).details["factors"], exact, rtol=0.01)


@pytest.mark.parametrize("columns", [1, 2])
def test_the_binned_least_squares_search_finds_the_minimum_over_all_pairs(monkeypatch, columns):
    monkeypatch.setattr(bandwidths, "_CENTRES", 50)
    rng, count = np.random.default_rng(0), 700
    rows = (rng.normal(size=(count, 2)) + 4 * rng.integers(2, size=(count, 1)))[:, :columns]
    factors = densiflow.fit(rows, {"name": "kde", "bandwidth": "least-squares-cv"}).details[
        "factors"
    ]
    gaps = (rows[:, None] - rows)[np.triu_indices(count, 1)]

    def risk(log_factors):
        kernel = np.cov(rows.T) * np.exp(log_factors[:, None] + log_factors)
        wide, narrow = (stats.multivariate_normal(cov=k * kernel) for k in (2, 1))
        square = (1 - 1 / count) * wide.pdf(gaps).mean() + wide.pdf(np.zeros(columns)) / count
        return square - 2 * narrow.pdf(gaps).mean()

    exact = optimize.minimize(risk, np.log(factors) + 0.1, options={"gtol": 1e-7}).x
    assert_allclose(factors, np.exp(exact), rtol=0.01)


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("bandwidth", [1e-5, 0.05, "scott"])
def test_binned_held_out_scores_match_exact_sums(monkeypatch, columns, bandwidth):
    rng = np.random.default_rng(0)
    rows, weights = rng.standard_t(5, (4000, columns)).cumsum(axis=1), rng.random(4000)
    method = Kde(bandwidth=bandwidth)
    data = method.prepared(prepare(rows, FitOptions.unchecked(method=method, weights=weights))[1])
    exact = method.fit(data, data.rng(0), Pace()).held_out
    monkeypatch.setattr(kde, "_BINNED_ROWS", 0)
    assert_allclose(method.fit(data, data.rng(0), Pace()).held_out, exact, rtol=0, atol=0.005)
