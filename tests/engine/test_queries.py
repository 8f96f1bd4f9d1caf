"""Conditionals, probabilities, outliers, classes and clusters, on laws with known answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import densiflow
from densiflow._methods.auto import _EFFORTS
from tests.laws import banana, codes, integral, two_groups

COVARIANCE = np.array([[1, 0.8, 0.3], [0.8, 1, 0.5], [0.3, 0.5, 1]])
NORMAL = stats.multivariate_normal(np.zeros(3), COVARIANCE, seed=0)


@pytest.fixture(scope="module")
def gaussian():
    return densiflow.fit(NORMAL.rvs(8000, random_state=0), names=["a", "b", "c"])


@pytest.fixture(scope="module")
def bent():
    """Two bananas: its best members have no closed form. It keeps all its folds, so that the
    answers are not also charged with what a quicker blend gives up."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(_EFFORTS, "normal", replace(_EFFORTS["normal"], most_loss=0.0))
        return densiflow.fit(banana(8000, 0, pairs=2)[0])


def test_a_correlated_gaussian(gaussian):
    truth, at = stats.norm(0.8, 0.6), np.linspace(-0.2, 1.8, 9)
    assert_allclose(gaussian.cdf("b", at, given={"a": 1}).values, truth.cdf(at), atol=0.02)
    assert_allclose(
        gaussian.log_density(at, given={"a": 1}, columns=["b"]), truth.logpdf(at), atol=0.15
    )
    assert_allclose(
        gaussian.quantile("b", [0.1, 0.9], given={"a": 1}).values, truth.ppf([0.1, 0.9]), atol=0.05
    )
    box = gaussian.probability({"a": [-1, 1], "b": [None, 0.5], "c": [0, None]})
    assert box.values[0] == pytest.approx(
        NORMAL.cdf([1, 0.5, 9], lower_limit=[-1, -9, 0]), abs=0.02
    )


@pytest.mark.slow
def test_a_conditional_with_two_modes(bent):
    grid = np.linspace(-5, 5, 10_001)
    truth = stats.norm.pdf(grid) * stats.norm.pdf(2, grid**2, 0.5)
    truth /= truth.sum() / 1000
    at = np.array([-1.5, -1.3, -1.1, 1.1, 1.3, 1.5])
    assert_allclose(
        bent.cdf("x0", at, given={"x1": 2}).values,
        np.interp(at, grid, truth.cumsum() / 1000),
        atol=0.02,
    )
    assert_allclose(
        bent.log_density(at, given={"x1": 2}, columns=["x0"]),
        np.log(np.interp(at, grid, truth)),
        atol=0.15,
    )
    assert (bent.sample(4000, 0, given={"x1": 2}, columns=["x0"]) > 0).mean() == pytest.approx(
        0.5, abs=0.04
    )


def test_a_skewed_bounded_column():
    x, e = np.random.default_rng(0).normal(size=(2, 8000))
    model = densiflow.fit({"x": x, "y": np.exp(0.5 * x + 0.6 * e)}, bounds={"y": [0, None]})
    truth = stats.lognorm(0.6, scale=np.exp(0.25))
    at = truth.ppf([0.1, 0.3, 0.5, 0.7, 0.9])
    assert_allclose(model.cdf("y", at, given={"x": 0.5}).values, truth.cdf(at), atol=0.02)
    assert_allclose(model.log_density(at, given={"x": 0.5}), truth.logpdf(at), atol=0.15)
    assert model.cdf("y", [-1, 0]).values.tolist() == [0, 0]
    assert model.probability({"y": [0, None]}).values[0] == pytest.approx(1, abs=1e-4)
    with pytest.raises(densiflow.QueryError, match="outside the model's support"):
        model.cdf("x", [0], given={"y": -1})


def test_estimates_agree_with_brute_force_within_their_error(bent):
    """Given x1, three columns remain, and the box leaves one of them free."""
    edges = np.linspace(-4, 4, 81), np.linspace(-4.5, 4.5, 61), np.linspace(-3, 17, 101)
    axes = [(e[1:] + e[:-1]) / 2 for e in edges]
    a, c, d = (m.ravel() for m in np.meshgrid(*axes, indexing="ij"))
    mass = np.exp(bent.log_density(np.c_[a, np.full(len(a), 1.0), c, d]))
    answer = bent.probability({"x0": [0.5, None], "x3": [None, 1]}, given={"x1": 1})
    assert answer.method == "importance-sampling"
    assert 0 < answer.standard_error[0] < 0.01
    assert (
        abs(answer.values[0] - mass[(a > 0.5) & (d < 1)].sum() / mass.sum())
        < 3 * answer.standard_error[0] + 1e-3
    )
    assert_array_equal(
        bent.probability({"x0": [0.5, None], "x3": [None, 1]}, given={"x1": 1}).values,
        answer.values,
    )


def test_one_missing_column_is_integrated_by_quadrature(bent):
    answer, grid = (
        bent.view(columns=["x0", "x1", "x2"]).log_density([[1, 1, -1]]),
        np.linspace(-9, 15, 24_001),
    )
    expected = (
        np.exp(bent.log_density(np.c_[np.tile([1, 1, -1], (len(grid), 1)), grid])).sum() / 1000
    )
    assert answer.method == "quadrature"
    assert abs(answer.values[0] - np.log(expected)) < 3 * answer.standard_error[0] + 1e-4


@pytest.mark.parametrize("method", ["mixture", "kde", "adaptive-kde", "histogram"])
def test_closed_forms_are_exact(method):
    model = densiflow.fit(banana(400, 0)[0], method)
    answer = model.probability({"x0": [-1, 0.5], "x1": [0, 2]})
    assert (answer.method, answer.standard_error[0]) == ("exact", 0)
    assert answer.values[0] == pytest.approx(integral(model, [(-1, 0.5), (0, 2)], 600), abs=1e-3)
    values = model.quantile("x1", [1e-6, 0.3, 0.999]).values
    assert_allclose(model.cdf("x1", values).values, [1e-6, 0.3, 0.999], rtol=1e-5)


def test_a_marginal_grid(bent):
    grid = bent.grid(["x3", "x2"], (50, 40), ranges={"x3": [-2, 12], "x2": [-4, 4]})
    truth = stats.norm.pdf(grid.axes[1]) * stats.norm.pdf(
        grid.axes[0][:, None], grid.axes[1] ** 2, 0.5
    )
    assert np.abs(grid.density.values - truth).sum() / truth.sum() < 0.1


def test_a_far_condition_is_never_noise(gaussian, bent):
    with pytest.warns(densiflow.DensiflowWarning, match="far from the data"):
        gaussian.sample(1, given={"a": 3, "b": -3})
    assert codes(gaussian.cdf("b", [0], given={"a": 9})) == ["far-condition"]
    with pytest.raises(densiflow.QueryError, match="far from its"):
        bent.cdf("x0", [0], given={"x1": 1e200})


@pytest.mark.parametrize("method", ["auto", "kde", "histogram"])
def test_outliers_are_calibrated(method, bent):
    pairs = 2 if method == "auto" else 1
    model = bent if method == "auto" else densiflow.fit(banana(8000, 0)[0], method)
    shares = model.outliers(banana(40_000, 1, pairs)[0])
    assert (shares < 0.01).mean() == pytest.approx(0.01, abs=0.004)
    assert model.outliers([[9] + [-9] * (2 * pairs - 1)])[0] < 1e-3


def test_score_matches_by_name_and_sees_drift(gaussian):
    frame = pd.DataFrame(NORMAL.rvs(4000, random_state=1), columns=["a", "b", "c"]).assign(note="x")
    frame.loc[3, "b"] = np.nan
    score = gaussian.score(frame[["note", "c", "a", "b"]])
    assert (score.rows, codes(score)) == (3999, ["missing-values"])
    assert abs(score.log_likelihood + NORMAL.entropy()) < 3 * score.standard_error
    assert gaussian.score(frame.assign(a=frame.a + 1)).log_likelihood < score.log_likelihood - 1


def test_classification_nears_the_bayes_rate():
    parts = [
        stats.multivariate_normal(m, c)
        for m, c in (([0, 0], 1), ([1.5, 0], [2, 0.3]), ([0, 2], 0.5))
    ]
    priors, names = np.array([0.5, 0.3, 0.2]), np.array(["a", "b", "c"])

    def draw(count, rng):
        labels = rng.choice(3, count, p=priors)
        return np.array([p.rvs(count, random_state=rng) for p in parts])[
            labels, np.arange(count)
        ], labels

    (rows, labels), (points, answers) = (
        draw(3000, np.random.default_rng(0)),
        draw(10_000, np.random.default_rng(1)),
    )
    kinds = np.r_[names[labels][:-3], ["rare"] * 3]
    model = densiflow.fit({"u": rows[:, 0], "v": rows[:, 1], "kind": kinds}, by="kind")
    found, bayes = (
        model.classify(points),
        (priors[:, None] * [p.pdf(points) for p in parts]).argmax(axis=0),
    )
    assert (found.labels == names[answers]).mean() > (bayes == answers).mean() - 0.02
    assert_allclose(found.probabilities.sum(axis=1), 1)
    assert "'rare' (3 rows)" in model.warnings[-1].message
    assert model.sample(4000, 0, given={"kind": "c"}).mean(axis=0) == pytest.approx([0, 2], abs=0.1)
    with pytest.raises(densiflow.QueryError, match="No category 'rare'"):
        model.sample(1, given={"kind": "rare"})


def recovered(seed, **options):
    values, labels = two_groups(200, seed)
    model = densiflow.cluster(values, seed=seed, **options)
    agreement = np.mean(np.array(model.classify(values).labels, dtype=int) == labels)
    return len(model.classes) == 2 and not model.details["collapsed"] and agreement > 0.92


@pytest.mark.parametrize(
    "options",
    [
        {},
        *(
            {"clusters": 2, "component": "kde", "scheme": s}
            for s in ("weights", "random", "averaged")
        ),
    ],
    ids=str,
)
@pytest.mark.slow
def test_clustering_recovers_two_groups(options):
    assert sum(recovered(seed, **options) for seed in range(20)) >= 19


def test_flow_components_recover_two_groups():
    assert recovered(0, clusters=2, component="flow")


@pytest.mark.parametrize("scheme", ["weights", "random", "averaged"])
@pytest.mark.slow
def test_unguarded_components_collapse_and_say_so(scheme):
    model = densiflow.cluster(
        two_groups(200, 0)[0],
        2,
        component="kde",
        scheme=scheme,
        prevent_collapse=False,
        iterations=1000 if scheme == "random" else 300,
    )
    assert "collapsed-clusters" in codes(model)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda m: m.cdf("z", [0]), "Unknown column 'z'"),
        (lambda m: m.cdf("a", [0], given={"a": 1}), "both given and asked"),
        (lambda m: m.sample(1, given={"a": "high"}), "finite number"),
        (lambda m: m.quantile("a", [1.5]), "between 0 and 1"),
        (lambda m: m.probability({"a": [2, 1]}), "in that order"),
        (lambda m: m.transform([[0, 0, 0]], steps=10**6), "`steps` must be"),
    ],
)
def test_bad_questions_are_named(gaussian, ask, words):
    with pytest.raises(densiflow.QueryError, match=words):
        ask(gaussian)
