"""One contract for every method."""

import copy
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import densiflow
from densiflow._methods import METHODS
from tests.laws import banana, integral

SHORT = {"name": "flow", "steps": 300, "points_per_map": 60, "anneal": True}
CHOICES = {
    **{name: {"name": name} for name in METHODS},
    "fast": {"name": "auto", "effort": "fast"},
    **{f"flow-{p}": SHORT | {"profile": p, "start": "gaussian"} for p in ("algebraic", "compact")},
    **{f"flow-{m}": SHORT | {"map": m} for m in ("coordinate", "linear", "marginal")},
    **{f"flow-from-{s}": SHORT | {"start": s} for s in ("columns", "mixture")},
    "flow-sparse": SHORT | {"map": "marginal", "rotation": "sparse"},
    **{
        f"kde-{b}": {"name": "kde", "bandwidth": b}
        for b in ("plugin", "likelihood-cv", "least-squares-cv")
    },
    "kd-tree": {"name": "histogram", "partition": "kd-tree"},
}
every_method = pytest.mark.parametrize(
    "choice", [pytest.param(c, marks=[pytest.mark.slow] if c == "flow" else []) for c in CHOICES]
)


def training_rows(n):
    rows = banana(500, 0)[0]
    return rows if n == 2 else rows[:, 1]


@cache
def fitted(choice, n=2):
    return densiflow.fit(training_rows(n), CHOICES[choice])


@every_method
@pytest.mark.parametrize("n", [1, 2])
def test_integrates_to_one(choice, n):
    ranges, size = ([(-7, 7), (-8, 25)], 350) if n == 2 else ([(-30, 90)], 40_000)
    assert integral(fitted(choice, n), ranges, size) == pytest.approx(
        1, abs=0.012 if n == 2 else 0.003
    )


@every_method
def test_samples_agree_with_the_density(choice):
    model = fitted(choice)
    samples = model.sample(20_000, 1)
    for box in ([(-0.5, 1.0), (-0.2, 1.0)], [(-2.5, -0.7), (0.5, 4.0)]):
        inside = np.all(
            [(low < c) & (c < high) for c, (low, high) in zip(samples.T, box, strict=True)], axis=0
        )
        assert inside.mean() == pytest.approx(integral(model, box, 150), abs=0.012)
    assert_array_equal(model.sample(50, 1), model.sample(50, 1))


@every_method
def test_sections_agree_with_brute_force(choice):
    model, grid = fitted(choice), np.linspace(-9, 9, 18_001)
    along = np.exp(model.log_density(np.c_[grid, np.full(len(grid), 1.3)]))
    marginal = model.view(columns=["x1"]).log_density([1.3])
    assert (
        abs(marginal.values[0] - np.log(along.sum() / 1000)) < 4 * marginal.standard_error[0] + 2e-3
    )
    cdf = model.cdf("x0", [-1.0, 0.2], given={"x1": 1.3})
    expected = np.interp([-1.0, 0.2], grid, (along.cumsum() - along / 2) / along.sum())
    assert (np.abs(cdf.values - expected) < 4 * cdf.standard_error + 1e-3).all()
    draws = model.sample(3000, 0, given={"x1": 1.3})[:, 0]
    assert (
        stats.kstest(draws, lambda v: np.interp(v, grid, along.cumsum() / along.sum())).pvalue
        > 1e-3
    )


@every_method
def test_the_held_out_score_is_honest(choice):
    model, fresh = fitted(choice), fitted(choice).log_density(banana(5000, 1)[0])
    score = model.held_out
    assert (
        abs(score.log_likelihood - fresh[np.isfinite(fresh)].mean())
        < 3 * score.standard_error + 0.05
    )


@every_method
def test_weights_and_bounds_are_honoured(choice):
    rows = np.random.default_rng(0).uniform(0, 1, 1500)
    model = densiflow.fit(rows, CHOICES[choice], weights=rows, bounds={"x0": [0, 1]})
    samples = model.sample(20_000, 0)
    assert samples.mean() == pytest.approx(2 / 3, abs=0.025)
    assert 0 <= samples.min() < samples.max() <= 1
    assert np.isneginf(model.log_density([-1e-9, 1 + 1e-9])).all()
    assert integral(model, [(0, 1)], 20_000) == pytest.approx(1, abs=0.005)


@every_method
def test_survives_save_and_load(choice, tmp_path):
    model, points = fitted(choice), banana(100, 2)[0]
    model.save(tmp_path / "model")
    for other in (densiflow.load(tmp_path / "model"), copy.deepcopy(model)):
        assert_array_equal(other.log_density(points), model.log_density(points))
        assert_array_equal(other.sample(10, 3), model.sample(10, 3))
        assert (other.details, other.held_out, other.warnings) == (
            model.details,
            model.held_out,
            model.warnings,
        )


@every_method
def test_transforms_or_says_why_not(choice):
    model, points = fitted(choice), banana(100, 2)[0]
    if model.method in ("kde", "adaptive-kde", "histogram"):
        with pytest.raises(densiflow.UnsupportedError, match="not made of maps"):
            model.transform(points)
        return
    moved, log_det = model.transform(points)
    assert_allclose(model.inverse(moved), points, atol=1e-7)
    if model.method != "auto":
        assert_allclose(
            stats.norm.logpdf(moved).sum(axis=1) + log_det, model.log_density(points), atol=1e-9
        )


@pytest.mark.parametrize("name", METHODS)
def test_the_thread_count_changes_nothing(name, monkeypatch):
    rows, files = banana(1400, 0, pairs=2)[0], []
    for threads in ("1", "3"):
        monkeypatch.setenv("DENSIFLOW_THREADS", threads)
        files.append(densiflow.fit(rows, SHORT if name == "flow" else name, seed=5).to_bytes())
    assert files[0] == files[1]


@pytest.mark.parametrize("name", METHODS)
def test_ten_rows_are_enough(name):
    model = densiflow.fit(np.random.default_rng(0).normal(size=10), name)
    assert np.isfinite([model.held_out.log_likelihood, *model.log_density([0.1])]).all()


@pytest.mark.parametrize("name", METHODS)
def test_progress_can_stop_a_fit(name):
    def stop(fraction, stage):
        raise InterruptedError(stage)

    with pytest.raises(InterruptedError):
        densiflow.fit(training_rows(2), name, progress=stop)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("magic", "Unknown method 'magic'"),
        ({"name": "flow", "step": 3}, "'step' of `flow`"),
        ({"name": "kde", "bandwidth": [1, 2, 3]}, "one factor for each"),
        ({"name": "kde", "target": "y"}, "`target` names 'y'"),
        ({"name": "histogram", "bins": 0}, "'bins' of `histogram`"),
    ],
)
def test_bad_options_are_named(method, words):
    with pytest.raises(densiflow.OptionError, match=words):
        densiflow.fit(training_rows(2), method)
