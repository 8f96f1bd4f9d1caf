"""One contract for every distribution. Each is fitted to the same correlated Gaussian, and its
answers are checked against its own density by brute force, and against the closed form."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import densiflow
from densiflow._autoregressive.distribution import AutoregressiveDistribution
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._conditionals.base import ColumnConditional
from densiflow._conditionals.columns import Conditionals
from densiflow._conditionals.mixtures import SCALES, WEIGHTS
from densiflow._data.folds import HashedFolds
from densiflow._distribution import Distribution, Given, mesh
from densiflow._model.model import parts_of

CORRELATION = 0.6
SPREAD = np.sqrt(1 - CORRELATION**2)  # of one column given the other
TRUTH = stats.multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]])
AXIS = np.linspace(-6, 6, 121)
STEP = AXIS[1] - AXIS[0]
FITS = {
    "ContinuousDistribution": {},
    "ClassBlend": {"by": "coin", "method": "mixture"},
    "AutoregressiveDistribution": {"types": "auto", "columns": ["x", "y"]},
}


@pytest.fixture(scope="module", params=FITS)
def model(request):
    rng = np.random.default_rng(0)
    x, y = TRUTH.rvs(3000, rng).T
    table = {"x": x, "y": y, "coin": rng.choice(["heads", "tails"], len(x))}
    model = densiflow.fit(table, **FITS[request.param])
    assert type(parts_of(model).distribution).__name__ == request.param
    return model


@pytest.fixture(scope="module")
def distribution(model):
    return parts_of(model).distribution


@pytest.fixture(scope="module")
def cells(distribution):
    """The probability of each cell of a grid."""
    density = np.exp(distribution.log_density(mesh([AXIS, AXIS])).values)
    return density.reshape(len(AXIS), -1) * STEP**2


def test_every_distribution_is_here():
    kinds = {kind.__name__ for kind in Distribution.__subclasses__()}
    assert kinds == {*FITS, "GroupedDistribution"}


def test_that_of_groups_adds_up_to_one_and_is_near_the_truth():
    """It is of particular rows, so x and y are here the two rows of a group."""

    def as_groups(pairs):
        return {"key": np.arange(len(pairs)).repeat(2), "x": pairs.ravel()}

    model = densiflow.fit(as_groups(TRUTH.rvs(3000, 0)), types="auto", groups=["key"])

    def log_density(pairs):
        return model.log_density(as_groups(pairs)).reshape(-1, 2).sum(axis=1)

    axis, step = np.linspace(-6, 6, 481, retstep=True)  # its laws have narrow bumps
    assert np.exp(log_density(mesh([axis, axis]))).sum() * step**2 == pytest.approx(1, abs=3e-3)
    points = TRUTH.rvs(5000, 1)
    assert np.mean(TRUTH.logpdf(points) - log_density(points)) < 0.02


def test_every_fit_returns_the_same_classes(model):
    assert type(model) is densiflow.Model
    assert type(model.view({"x": 0})) is densiflow.View


def test_it_adds_up_to_one_and_is_near_the_truth(distribution, cells):
    assert cells.sum() == pytest.approx(1, abs=3e-3)
    points = TRUTH.rvs(5000, 1)
    assert np.mean(TRUTH.logpdf(points) - distribution.log_density(points).values) < 0.02


def test_samples_and_boxes_follow_the_density(distribution, cells):
    inside = cells[np.ix_(AXIS > 0.05, AXIS < 0.55)].sum()  # the ends lie between cells
    x, y = distribution.sample(20_000, np.random.default_rng(0)).T
    assert np.mean((x > 0.05) & (y < 0.55)) == pytest.approx(inside, abs=0.013)  # 4 errors
    box = {0: [(0.05, np.inf)], 1: [(-np.inf, 0.55)]}
    chance = distribution.condition(Given(), [0, 1]).probability(box)
    assert chance.values[0] == pytest.approx(inside, abs=4 * chance.standard_error[0] + 3e-3)


def test_an_unknown_cell_is_integrated_out(distribution, cells):
    places = [50, 60, 72]
    for j in (0, 1):
        points = np.full((3, 2), np.nan)
        points[:, j] = AXIS[places]
        expected = np.log(cells.sum(axis=1 - j)[places] / STEP)
        # A typed model answers by a learned conditional, which is not exactly the integral.
        assert_allclose(distribution.log_density(points).values, expected, atol=0.1)


def test_a_value_or_a_range_can_be_given(distribution):
    levels = np.array([0.1, 0.5, 0.9])
    law = distribution.condition(Given({0: 1.0}), [1])
    quantiles = law.quantile(levels).values
    assert_allclose(quantiles, stats.norm(CORRELATION, SPREAD).ppf(levels), atol=0.12)
    assert_allclose(law.cdf(quantiles).values, levels, atol=5e-3)
    assert law.density_on_grid([AXIS]).values.sum() * STEP == pytest.approx(1, abs=0.01)

    ranged = distribution.condition(Given(regions={0: [(0.0, np.inf)]}), [1])
    x, y = ranged.sample(5000, np.random.default_rng(0), [0, 1], blanks=False).T
    assert x.min() >= 0
    assert y.mean() == pytest.approx(CORRELATION * np.sqrt(2 / np.pi), abs=0.07)


def test_predictions_and_fills_are_the_conditional_law(distribution):
    rows = np.array([[-1.0, np.nan], [1.0, np.nan], [0.5, 0.25]])
    law = distribution.predict(1, rows, np.array([0.5]))
    assert_allclose(law.mean, CORRELATION * rows[:, 0], atol=0.1)
    assert np.isnan(law.log_density[:2]).all()
    assert law.log_density[2] == pytest.approx(stats.norm(0.3, SPREAD).logpdf(0.25), abs=0.1)

    filled = distribution.impute(rows, None)
    assert_allclose(filled[:2, 1], law.quantiles[:2, 0], atol=0.01)
    assert_array_equal(filled[~np.isnan(rows)], rows[~np.isnan(rows)])
    drawn = distribution.impute(np.tile(rows[1], (3000, 1)), np.random.default_rng(0))
    assert drawn[:, 1].std() == pytest.approx(SPREAD, abs=0.06)


def test_it_is_carried_to_a_normal_and_back(distribution):
    points = TRUTH.rvs(2000, 2)
    normal, _ = distribution.to_normal(points)
    assert_allclose(np.cov(normal.T), np.eye(2), atol=0.15)
    is_central = np.abs(points).max(axis=1) < 2
    assert_allclose(distribution.from_normal(normal)[is_central], points[is_central], atol=1e-3)


@dataclass(frozen=True, eq=False)
class MarginalConditional(ColumnConditional):
    """The column's own law, whatever the rest of the row is."""

    def check(self):
        pass

    @classmethod
    def writer(cls, conditionals, encoders):
        def write(request, parameters):
            for cell in request.asked.cells:
                weights = encoders[cell["column"]].marginal
                law = np.r_[np.zeros(SCALES), np.ones(WEIGHTS - SCALES), weights]
                parameters[:, cell["law_at"] :][:, : len(law)] = law

        return write


def test_another_kind_of_conditional_can_stand_where_a_network_does():
    rows = TRUTH.rvs(3000, 0)
    parts = parts_of(densiflow.fit(rows, {"name": "auto", "effort": "fast"}, types="auto"))
    plain = tuple(MarginalConditional(j) for j in range(2))
    conditionals = Conditionals(parts.stored["density"].conditionals.encoders, (), plain, plain)
    independent = AutoregressiveDistribution(
        JointLaw(conditionals, None, np.zeros(2)), parts.schema, HashedFolds(1, 0, True)
    )
    samples = independent.sample(5000, np.random.default_rng(0))
    assert_allclose(np.cov(samples.T), np.eye(2), atol=0.1)
    gaps = stats.norm.logpdf(samples).sum(axis=1) - independent.log_density(samples).values
    assert abs(gaps.mean()) < 0.05
