"""Gradients, regions, sums, summaries and comparisons, against closed forms.

A mixture of a fixed size is fitted, and the truth is that of its own parameters.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import densiflow

COVARIANCE = np.array([[1, 0.8, 0.3], [0.8, 4, 0.5], [0.3, 0.5, 1]])
FAST = {"name": "auto", "effort": "fast"}


def mixture(rows, components=1, **options):
    return densiflow.fit(rows, {"name": "mixture", "components": components}, **options)


def own_law(model):
    """The Gaussian that a model is, from its log-density, which is a quadratic."""
    n = len(model.columns)
    steps, at = np.eye(n), model.log_density
    second = [
        [at([a + b, a - b, b - a, -a - b]) @ [1, -1, -1, 1] / 4 for a in steps] for b in steps
    ]
    covariance = -np.linalg.inv(second)
    return stats.multivariate_normal(covariance @ (at(steps) - at(-steps)) / 2, covariance)


@pytest.fixture(scope="module")
def gaussian():
    rows = np.random.default_rng(0).multivariate_normal([1, 2, 3], COVARIANCE, 500)
    model = mixture(rows, names=["a", "b", "c"])
    return model, own_law(model)


@pytest.fixture(scope="module")
def typed():
    rng = np.random.default_rng(0)
    kind = rng.choice(["left", "right"], 2000)
    table = {"key": [f"K{k}" for k in range(2000)], "x": rng.normal(4.0 * (kind == "right"))}
    return densiflow.fit(table | {"kind": kind, "count": rng.poisson(9, 2000)}, FAST, types="auto")


def test_a_gaussians_gradient(gaussian):
    model, law = gaussian
    points = law.rvs(20, 0)
    values, gradient = model.log_density_and_gradient(points)
    truth = -(points - law.mean) @ np.linalg.inv(law.cov)
    assert_allclose(values, law.logpdf(points))
    assert_allclose(gradient, truth)
    swapped = model.log_density_and_gradient(
        points[:1, [2, 0]], given={"b": points[0, 1]}, columns=["c", "a"]
    )
    assert_allclose(swapped[1], truth[:1, [2, 0]])
    with pytest.warns(densiflow.DensiflowWarning):
        mixed = model.log_density_and_gradient([points[0], [np.nan, 1, 2]])[1]
    assert_array_equal(mixed[0], gradient[0])
    assert np.isnan(mixed[1]).tolist() == [True, False, False]
    marginal = model.log_density_and_gradient(points[:, 1], columns=["b"])[1]
    assert_allclose(marginal[:, 0], -(points[:, 1] - law.mean[1]) / law.cov[1, 1])


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "kde"}, {"method": "adaptive-kde"}, {"method": FAST, "by": "x2"}],
    ids=["auto", "kde", "adaptive-kde", "classes"],
)
def test_gradients_agree_with_differences(options):
    rng = np.random.default_rng(0)
    x, h = rng.standard_t(4, 600), 1e-6
    rows = np.c_[x, np.abs(x) + rng.gamma(2, size=600), rng.integers(2, size=600)]
    model = densiflow.fit(rows, columns=["x0", "x1"], bounds={"x1": [0, None]}, **options)
    points = model.sample(40, 0)
    values, gradient = model.log_density_and_gradient(np.r_[points, [[0, -1]]])
    slopes = [model.log_density(points + e) - model.log_density(points - e) for e in h * np.eye(2)]
    assert_allclose(gradient[:-1], np.transpose(slopes) / (2 * h), rtol=1e-4, atol=1e-5)
    assert values[-1] == -np.inf
    assert np.isnan(gradient[-1]).all()


def test_a_typed_gradient_is_of_numbers_alone(typed):
    rows = [["K", x, "right", 9] for x in (3.0, 4.0, 5.0)]
    with pytest.warns(densiflow.DensiflowWarning, match="differences"):
        gradient = typed.log_density_and_gradient(rows)[1]
    assert_allclose(gradient[:, 1], [1, 0, -1], atol=0.5)
    assert np.isnan(gradient[:, [0, 2, 3]]).all()


def test_draws_come_with_their_density(gaussian):
    model, law = gaussian
    draws, values = model.sample_and_log_density(50, 3)
    assert_array_equal(draws, model.sample(50, 3))
    assert_allclose(values, law.logpdf(draws))
    draws, values = model.sample_and_log_density(50, 3, given={"a": [law.mean[0], None]})
    assert_allclose(values, law.logpdf(draws) + np.log(2))


def test_a_gaussians_regions_whatever_the_grid(gaussian):
    model, law = gaussian
    chances = np.array([0.5, 0.9])
    grid = model.grid(["a", "b"], 2, ranges={"a": [50, 51]}, levels=chances)
    peak = 1 / (2 * np.pi * np.sqrt(np.linalg.det(law.cov[:2, :2])))
    assert_allclose(grid.levels, (1 - chances) * peak, rtol=0.03)
    assert grid.intervals is None
    own = stats.norm(law.mean[1], np.sqrt(law.cov[1, 1]))
    found = model.grid(["b"], 2, levels=chances).intervals
    assert_allclose(found, [[own.interval(chance)] for chance in chances], atol=0.03)


def test_a_region_can_be_in_pieces_or_end_at_a_bound_or_be_of_counts(typed):
    rng = np.random.default_rng(0)
    twins = mixture(rng.normal(np.repeat([0, 20], 3000)), 2)
    assert_allclose(twins.grid(levels=0.9).intervals, [[[-1.64, 1.64], [18.36, 21.64]]], atol=0.08)
    waits = densiflow.fit(rng.exponential(size=4000), FAST, bounds={"x0": [0, None]})
    [[(low, high)]] = waits.grid(levels=0.9).intervals
    assert (low, high) == (0, pytest.approx(np.log(10), rel=0.05))
    assert typed.grid(["count"], levels=0.8).intervals == [[(5, 12)]]  # Poisson's: 0.82


def test_a_weighted_sum_and_its_shortfall(gaussian):
    model, law = gaussian
    weights, levels = np.array([0.6, -0.4, 0]), np.array([0.01, 0.5, 0.99])
    z = special.ndtri(levels)
    beyond = stats.norm.pdf(z) / np.where(levels < 0.5, -levels, 1 - levels)
    mean, deviation = weights @ law.mean, np.sqrt(weights @ law.cov @ weights)
    spread = {"a": 0.6, "b": -0.4}
    for answer, truth in [
        (model.quantile(spread, levels), mean + deviation * z),
        (model.cdf(spread, mean + deviation * z), levels),
        (model.shortfall(spread, levels), mean + deviation * beyond),
    ]:
        assert (np.abs(answer.values - truth) < 4 * answer.standard_error).all()
        assert (answer.standard_error < 0.01).all()
    exact = model.shortfall("b", levels)
    assert exact.method == "exact"
    assert_allclose(exact.values, law.mean[1] + np.sqrt(law.cov[1, 1]) * beyond, rtol=1e-6)


def test_a_gaussians_summary(gaussian):
    model, law = gaussian
    summary = model.summary()
    assert summary.columns == ("a", "b", "c")
    assert_allclose(summary.mean, law.mean, atol=0.01)
    assert_allclose(summary.covariance, law.cov, atol=0.03)
    assert summary.entropy == pytest.approx(law.entropy(), abs=0.02)
    [mode] = summary.modes
    assert_allclose(mode.point, law.mean, atol=1e-3)
    assert (mode.log_density, mode.probability) == pytest.approx((law.logpdf(law.mean), 1))

    slope = law.cov[0, 1] / law.cov[1, 1]
    given = model.summary(["a"], given={"b": law.mean[1] + 1})
    assert_allclose([given.mean, given.modes[0].point], law.mean[0] + slope, atol=0.01)


@pytest.mark.parametrize(
    ("method", "columns"),
    [("mixture", None), ({"name": "flow", "steps": 5, "start": "mixture"}, ["x0"])],
)
def test_modes_come_heaviest_first(method, columns):
    rng = np.random.default_rng(0)
    centres, sizes = np.array([[0, 0], [9, 3], [-7, 5]]), np.array([1500, 1000, 500])
    rows = (
        centres.repeat(sizes, 0)
        + rng.normal(size=(3000, 2)) * np.repeat([1, 0.7, 0.3], sizes)[:, None]
    )
    modes = densiflow.fit(rng.permutation(rows), method).summary(columns).modes
    assert_allclose([mode.point[0] for mode in modes], centres[:, 0], atol=0.3)
    assert_allclose([mode.probability for mode in modes], sizes / 3000, atol=0.03)


def test_a_moment_that_the_tail_makes_infinite_is_null():
    rng = np.random.default_rng(0)
    rows = np.c_[
        rng.normal(size=5000), stats.genpareto.rvs([0.75, 1.4], size=(5000, 2), random_state=rng)
    ]
    model = densiflow.fit(rows, FAST, bounds={"x1": [0, None], "x2": [0, None]})
    summary = densiflow.load(model.to_bytes()).summary()
    assert np.isnan(summary.mean).tolist() == [False, False, True]
    assert np.isfinite(summary.covariance).tolist() == [[1, 1, 0], [1, 0, 0], [0, 0, 0]]
    assert [notice.columns for notice in summary.warnings][:2] == [("x2",), ("x1", "x2")]
    losses = model.shortfall({"x0": 1, "x2": -1}, [0.05, 0.95])
    assert np.isnan(losses.values).tolist() == [True, False]
    assert losses.warnings[-1].code == "infinite-moment"


def test_a_typed_summary(typed):
    summary = typed.summary()
    assert (summary.columns, summary.modes) == (("x", "kind", "count"), None)
    assert_allclose(summary.mean, [2, np.nan, 9], atol=0.2)
    assert_allclose(np.diag(summary.covariance), [5, np.nan, 9], rtol=0.1)
    entropy = stats.norm.entropy() + np.log(2) + stats.poisson(9).entropy()
    assert summary.entropy == pytest.approx(entropy, abs=0.1)


def test_one_model_against_another(gaussian):
    model, law = gaussian
    other = mixture(np.random.default_rng(1).normal(2, 2, (200, 3)), names=["c", "a", "b"])
    wide, order = own_law(other), [1, 2, 0]
    wide = stats.multivariate_normal(wide.mean[order], wide.cov[np.ix_(order, order)])
    rows = law.rvs(100, 0)
    gaps, score = law.logpdf(rows) - wide.logpdf(rows), model.score(rows, against=other)
    assert (score.difference, score.difference_standard_error) == pytest.approx(
        (gaps.mean(), stats.sem(gaps))
    )

    cross = wide.logpdf(law.mean) - np.trace(np.linalg.solve(wide.cov, law.cov)) / 2
    drawn = model.score(against=other, count=20_000, seed=0)
    assert (
        abs(drawn.difference + law.entropy() + cross) < 4 * drawn.difference_standard_error < 0.05
    )


@pytest.mark.parametrize("step", [0.01, 100])
def test_a_formula_wins_against_a_density_in_any_unit(step):
    def calls(count, seed):
        minutes = np.random.default_rng(seed).integers(2000, 9000, count)
        return {"minutes": minutes, "charge": step * np.rint(0.17 * minutes)}

    options = {"types": {"charge": "number"}, "seed": 0}
    ruled = densiflow.fit(calls(600, 0), FAST, **options)
    formulas = [rule["expression"] for rule in ruled.rules]
    plain = densiflow.fit(calls(600, 0), FAST, dropped_rules=formulas, **options)
    unseen = calls(300, 1)
    in_steps = plain.log_density(unseen) + np.log(step)
    expected = np.mean(ruled.log_density(unseen) - in_steps)
    assert ruled.score(unseen, against=plain).difference == pytest.approx(expected)
    assert plain.score(unseen, against=ruled).difference == pytest.approx(-expected)
    assert expected > 0


def test_what_cannot_be_answered_is_refused_with_its_reason(gaussian, typed):
    model = gaussian[0]
    other = mixture(np.random.default_rng(0).normal(size=(50, 3)), names=["x", "kind", "count"])
    for call, reason in [
        (lambda: model.score(against=other), "only one has 'a'"),
        (lambda: typed.score(against=other), "only one was fitted with `types`"),
        (model.score, "Give the rows"),
        (lambda: model.quantile("a", 0.5, band=0.9), "`replicates`"),
        (lambda: model.quantile("a", 0.5, band=90), "between 0 and 1"),
        (lambda: model.quantile({"a": np.nan}, 0.5), "finite weight"),
        (lambda: model.quantile({}, 0.5), "at least one column"),
        (lambda: typed.quantile({"kind": 1}, 0.5), "columns of numbers"),
        (lambda: typed.summary(["key"]), "is an id"),
        (lambda: model.grid(["a"], levels=[1]), "between 0 and 1"),
    ]:
        with pytest.raises(densiflow.DensiflowError, match=reason):
            call()
