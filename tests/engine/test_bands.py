"""Bands from refits to resamples."""

import numpy as np
import pytest
from scipy import special, stats

import densiflow
from tests.engine.test_sampler_output import FAST, autoregression

ONE_GAUSSIAN = {"name": "mixture", "components": 1}


def standard_error(answer, coverage=0.9):
    return (answer.upper - answer.lower) / (2 * special.ndtri((1 + coverage) / 2))


def test_a_band_is_as_wide_as_the_sampling_error():
    rows = np.random.default_rng(0).normal(size=400)
    model = densiflow.load(densiflow.fit(rows, ONE_GAUSSIAN, replicates=200).to_bytes())
    z, of_mean = special.ndtri([0.5, 0.9]), 1 / np.sqrt(400)
    errors = standard_error(model.quantile("x0", [0.5, 0.9], band=0.9))
    assert errors == pytest.approx(of_mean * np.sqrt(1 + z**2 / 2), rel=0.2)
    for answer in (model.cdf("x0", 0, band=0.9), model.probability({"x0": [0, None]}, band=0.9)):
        assert standard_error(answer) == pytest.approx(of_mean * stats.norm.pdf(0), rel=0.2)
    density = model.grid(size=3, ranges={"x0": [-1, 1]}, band=0.5).density
    assert standard_error(density, 0.5)[1] == pytest.approx(of_mean / np.sqrt(4 * np.pi), rel=0.3)


def test_a_chain_is_resampled_in_stretches():
    model = densiflow.fit(autoregression(8000, 1, 0.9), ONE_GAUSSIAN, replicates=100)
    of_mean = np.sqrt(1.9 / 0.1 / 8000)
    assert standard_error(model.quantile("x0", 0.5, band=0.9)) == pytest.approx(of_mean, rel=0.35)


@pytest.mark.parametrize("law", [stats.norm(), stats.t(3)], ids=["light", "heavy"])
@pytest.mark.slow
def test_bands_of_a_far_quantile_hold_the_truth(law):
    models = (densiflow.fit(law.rvs(200, random_state=k), FAST, replicates=20) for k in range(10))
    answers = [model.quantile("x0", 0.99, band=0.9) for model in models]
    assert sum(answer.lower[0] <= law.ppf(0.99) <= answer.upper[0] for answer in answers) >= 8
    assert np.median([answer.upper - answer.lower for answer in answers]) < 1.5 * law.ppf(0.99)


@pytest.mark.slow
def test_replicates_leave_the_model_as_it_was_and_a_joint_chain_is_refitted():
    rng = np.random.default_rng(0)
    spread = rng.normal(size=(500, 1))
    rows = np.c_[spread, np.exp(spread) * rng.normal(size=(500, 2))]
    plain, model = densiflow.fit(rows), densiflow.fit(rows, replicates=20)
    assert "joint chain" in model.details["members"][0]["maps"]
    assert (model.log_density(rows) == plain.log_density(rows)).all()
    median = model.quantile({"x0": 1}, 0.5, band=0.9)
    assert standard_error(median) == pytest.approx(1 / np.sqrt(500), rel=0.6)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"replicates": 5}, "from 20 to 200"),
        ({"replicates": 20, "types": "auto"}, "without `types`"),
    ],
)
def test_replicates_that_cannot_be_made(options, reason):
    with pytest.raises(densiflow.OptionError, match=reason):
        densiflow.fit(np.arange(50.0) ** 2, **options)
