"""The default model's samples stay where its table's law could put them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import densiflow

FREEDOM = np.array([3, 4, 5, 6])


def joint_losses(count, seed):
    """Student's t columns under a Clayton copula, so that only one side's tails come together."""
    rng = np.random.default_rng(seed)
    uniform = 1 / (1 + rng.exponential(size=(count, 4)) / rng.exponential(size=(count, 1)))
    return -stats.t.ppf(uniform, FREEDOM)


@pytest.fixture(scope="module")
def losses():
    model = densiflow.fit(joint_losses(4000, 2))
    assert "joint chain" in model.details["members"][0]["maps"]
    return model, model.sample(500_000, seed=0)


@pytest.mark.slow
def test_a_joint_chain_draws_nothing_absurd(losses):
    # The true law passes these limits once in 10,000 samples of this size.
    limits = stats.t.isf(1e-4 / (8 * 500_000), FREEDOM)
    assert (np.abs(losses[1]) < limits).all()


def test_its_tails_are_not_cut_off(losses):
    beyond = (losses[1] > stats.t.isf(1e-3, FREEDOM)).mean(axis=0)
    assert_allclose(np.log(beyond / 1e-3), 0, atol=np.log(3))  # four rows show that quantile


def test_its_far_samples_follow_its_density(losses):
    """The share of the samples in a far region is the integral of the density over it."""
    model, draws = losses
    # The far mass lies along the diagonal, for losses; and along each axis, for gains.
    shapes = [4 * (together + (1 - together) * np.eye(4)) for together in (0, 0.8, 0.98)]
    shapes += [np.diag(1 + 200 * axis) for axis in np.eye(4)]
    proposals = [stats.multivariate_t(np.zeros(4), shape, 1.5, seed=0) for shape in shapes]
    points = np.concatenate([proposal.rvs(90_000) for proposal in proposals])
    proposed = np.mean([proposal.pdf(points) for proposal in proposals], axis=0)
    ratios = np.exp(model.log_density(points)) / proposed
    for edge in (10, 15):
        integral = (ratios * (np.abs(points).max(axis=1) > edge)).mean()
        share = (np.abs(draws).max(axis=1) > edge).mean()
        assert share == pytest.approx(integral, rel=0.25)  # 3 errors, of under 200 samples


@pytest.mark.parametrize("seed", range(5))
def test_normal_rows_give_normal_samples(seed):
    model = densiflow.fit(np.random.default_rng(seed).normal(size=(300, 4)))
    assert np.abs(model.sample(300_000, seed=0)).max() < 7
    assert model.log_density([[30.0, 0, 0, 0]])[0] > -50  # a normal law would give -450


def test_a_few_far_rows_earn_the_heavy_member_its_weight():
    rows = np.random.default_rng(0).normal(size=(400, 2))
    rows[:3] = [[9, 0], [0, -12], [-8, 8]]
    model = densiflow.fit(rows)
    assert model.probability({"x1": [7, None]}).values[0] > 1e-5
