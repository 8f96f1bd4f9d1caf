"""What each method must reach, against closed forms and scipy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import densiflow
from tests.laws import banana, codes, ring


def divergence(model, points, truth):
    return truth.mean() - model.log_density(points).mean()


@pytest.mark.slow
def test_the_default_flow_beats_a_tuned_kde_on_the_ring():
    test = ring(10_000, 99)
    assert (
        np.mean([divergence(densiflow.fit(ring(1000, s)[0], "flow"), *test) for s in range(5)])
        < 0.055
    )


def test_explicit_options_run_as_in_the_paper():
    rows = ring(1000, 0)[0]
    model = densiflow.fit(rows, {"name": "flow", "steps": 600})
    assert (model.steps, model.details["points_per_map"]) == (600, 500)
    centred = rows - rows.mean(axis=0)
    assert_allclose(
        model.transform(rows, steps=0)[0], centred / np.sqrt((centred**2).mean()), atol=1e-6
    )
    assert 0.1 < divergence(model, *ring(10_000, 99)) < 0.3
    assert np.abs(model.maps()["inner"]["chain"]["maps"][-1]["strengths"]).max() <= 0.5


@pytest.mark.slow
def test_auto_finds_structure_along_hidden_directions():
    turn, (points, truth) = stats.ortho_group.rvs(4, random_state=0), banana(5000, 1, pairs=2)
    rows = banana(3000, 0, pairs=2)[0] @ turn
    scores = {
        m: divergence(densiflow.fit(rows, m), points @ turn, truth) for m in ("auto", "mixture")
    }
    assert scores["auto"] < min(0.08, scores["mixture"] / 2)


def test_greedy_maps_take_no_steps_on_gaussian_rows_and_many_on_bent_ones():
    rows, fast = np.random.default_rng(0).normal(size=(2000, 6)), {"name": "auto", "effort": "fast"}
    assert densiflow.fit(rows, fast).steps == 0
    points, truth = banana(5000, 1, pairs=3)
    model = densiflow.fit(banana(2000, 0, pairs=3)[0], fast)
    assert model.steps > 0
    assert divergence(model, points, truth) < 0.3


def test_auto_finishes_large_tables_on_all_rows():
    rows, stages = banana(40_000, 0)[0], []
    model = densiflow.fit(
        rows, {"name": "auto", "effort": "fast"}, progress=lambda _, stage: stages.append(stage)
    )
    assert "finishing on all rows" in stages
    assert divergence(model, *banana(20_000, 1)) < 0.01


def test_auto_holds_no_training_rows():
    rows = np.random.default_rng(0).normal(size=(20_000, 2))
    assert len(densiflow.fit(rows).to_bytes()) < rows.nbytes / 10


@pytest.mark.parametrize("method", ["auto", "flow", "mixture"])
def test_a_spent_budget_gives_a_model_and_a_warning(method):
    model = densiflow.fit(banana(2000, 0)[0], method, time_budget_seconds=1e-6)
    assert "time-budget" in codes(model)
    assert np.isfinite(model.held_out.log_likelihood)


def test_mixture_recovers_its_components():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3000, 2)) + np.array([[0, 0], [6, 0], [0, 7]])[rng.integers(0, 3, 3000)]
    assert densiflow.fit(rows, "mixture").details == {"components": 3}
    assert densiflow.fit(rows, {"name": "mixture", "components": 7}).details == {"components": 7}


@pytest.mark.parametrize("n", range(1, 6))
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("rule", ["scott", "silverman", 0.3])
def test_kde_equals_scipy(n, weighted, rule):
    rng = np.random.default_rng(n)
    rows = rng.normal(size=(700, n)) @ (np.eye(n) + 0.5 * rng.normal(size=(n, n))) + 3
    weights, points = (
        rng.uniform(0.1, 2, 700) if weighted else None,
        rows[:50] + rng.normal(size=(50, n)),
    )
    model = densiflow.fit(rows, {"name": "kde", "bandwidth": rule}, weights=weights)
    assert_allclose(
        model.log_density(points),
        stats.gaussian_kde(rows.T, rule, weights).logpdf(points.T),
        # Both invert the covariance, and lose digits in proportion to its condition number.
        rtol=max(1e-12, 10 * np.finfo(float).eps * np.linalg.cond(np.atleast_2d(np.cov(rows.T)))),
        atol=1e-10,
    )


def test_kde_bandwidths_agree_with_their_definitions():
    x = np.random.default_rng(0).gamma(3, size=400)
    gaps, apart = x[:, None] - x, ~np.eye(400, dtype=bool)

    def held_out(h):
        return (stats.norm.pdf(gaps, scale=h) * apart).sum(axis=1) / 399

    losses = {
        "likelihood-cv": lambda h: -np.log(held_out(h)).mean(),
        "least-squares-cv": lambda h: (
            stats.norm.pdf(gaps, scale=h * 2**0.5).mean() - 2 * held_out(h).mean()
        ),
    }
    for rule, loss in losses.items():
        found = densiflow.fit(x, {"name": "kde", "bandwidth": rule}).details["bandwidths"][0]
        assert found == pytest.approx(optimize.minimize_scalar(loss, bounds=(0.1, 2)).x, rel=0.02)


def test_the_plugin_rule_approaches_the_optimum_for_a_normal():
    x = np.random.default_rng(0).normal(size=2500)
    found = densiflow.fit(x, {"name": "kde", "bandwidth": "plugin"}).details["bandwidths"][0]
    assert found == pytest.approx((4 / 3 / 2500) ** 0.2, rel=0.1)


def test_a_target_smooths_away_an_irrelevant_predictor():
    x, noise, error = np.random.default_rng(0).normal(size=(3, 800))
    table = {"x": x, "noise": noise, "y": np.sin(2 * x) + 0.2 * error}
    factors = densiflow.fit(
        table, {"name": "kde", "target": "y", "covariance": "diagonal"}
    ).details["factors"]
    assert factors[1] > 10 * factors[0]


def test_a_search_that_cannot_work_falls_back():
    rng = np.random.default_rng(0)
    twins = np.repeat(rng.normal(size=100), 2) + 1e-9 * rng.normal(size=200)
    assert "bandwidth-fallback" in codes(
        densiflow.fit(rng.permutation(twins), {"name": "kde", "bandwidth": "likelihood-cv"})
    )


def test_adaptive_kde_on_a_normal():
    rows = np.random.default_rng(0).normal(size=(10_000, 2))
    details = densiflow.fit(rows, "adaptive-kde").details
    assert 6 < details["epsilon"] < 14
    assert details["dimension"] == pytest.approx(2, abs=0.1)
    assert (
        np.median(np.abs(details["sample_density"] / stats.norm.pdf(rows).prod(axis=1) - 1)) < 0.15
    )


def test_adaptive_kde_sees_that_a_circle_has_one_dimension():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 3000)
    rows = np.c_[np.cos(angle), np.sin(angle), 0 * angle] @ stats.ortho_group.rvs(3, random_state=1)
    model = densiflow.fit(rows, "adaptive-kde")
    assert len(model.columns) == 3
    assert model.details["dimension"] == pytest.approx(1, abs=0.15)


def test_histograms_count_as_numpy_does():
    x = np.random.default_rng(0).uniform(size=1024) ** 0.7
    heights, edges = np.histogram(x, 8, density=True)
    model = densiflow.fit(x, {"name": "histogram", "bins": 8})
    assert_allclose(np.exp(model.log_density((edges[1:] + edges[:-1]) / 2)), heights, rtol=1e-9)
    tree = densiflow.fit(x, {"name": "histogram", "partition": "kd-tree", "bins": 8})
    assert_allclose(
        tree.cdf("x0", np.quantile(x, np.arange(1, 8) / 8)).values, np.arange(1, 8) / 8, atol=2e-3
    )


def test_the_ecdf_and_its_band():
    samples = np.random.default_rng(0).normal(size=(200, 150))
    found = [densiflow.ecdf(x, confidence=0.9) for x in samples]
    assert_allclose(found[0].probability, stats.ecdf(samples[0]).cdf.evaluate(found[0].values))
    held = [
        ((e.lower <= stats.norm.cdf(e.values)) & (stats.norm.cdf(e.values) <= e.upper)).all()
        for e in found
    ]
    assert 0.88 <= np.mean(held) < 0.99


@pytest.mark.parametrize("n", [1, 2])
def test_diffusion_keeps_its_mass_and_approaches_the_target(n):
    x = np.linspace(-4, 4, 161 if n == 1 else 41)
    start = np.abs(x) < 0.21 if n == 1 else np.outer(np.abs(np.abs(x) - 1) < 0.3, np.abs(x) < 0.5)
    run = densiflow.diffuse(start, [x] * n, np.geomspace(0.01, 3000, 25), steps=4)
    assert_allclose(run.densities.reshape(25, -1).sum(axis=1) * (x[1] - x[0]) ** n, 1, atol=1e-12)
    assert (np.diff(run.divergences) <= 1e-15).all()
    assert run.densities.min() >= 0
    assert run.divergences[-1] < 0.01


def test_diffusion_follows_barenblatts_solution_while_it_is_narrow():
    x = np.linspace(
        -0.3, 0.3, 601
    )  # here mu is nearly constant, and the equation is rho_t = (rho^2 / 2)''
    start, later = 1e-5, 1e-4

    def exact(t):
        return np.maximum((9 * t / 2) ** (2 / 3) - x * x, 0) / (6 * t)

    run = densiflow.diffuse(exact(start), [x], [later - start], steps=400)
    assert np.abs(run.densities[0] - exact(later)).sum() / 1000 < 0.02


def test_compare_ranks_on_shared_folds():
    rows = np.random.default_rng(0).normal(size=(800, 2))
    found = densiflow.compare(rows, ["histogram", "mixture", "kde"])
    best, second, last = found.ranking
    assert [r.method for r in found.ranking] == ["mixture", "kde", "histogram"]
    assert (found.model.method, best.difference) == ("mixture", 0)
    assert last.difference == pytest.approx(
        last.held_out_log_likelihood - best.held_out_log_likelihood
    )
    assert second.difference_standard_error < second.standard_error / 2
    assert best.least_squares_risk == pytest.approx(-1 / (4 * np.pi), abs=0.006)
