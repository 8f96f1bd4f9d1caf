"""The members and the estimates that give the default model its far tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import densiflow
from densiflow._continuous.densities import Flow
from densiflow._continuous.maps import Affine, Rosenblatt
from densiflow._fitting.options import FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._methods.auto import Auto
from densiflow._methods.auto.blending import Member
from densiflow._methods.auto.candidates import Candidate, Folds
from densiflow._methods.auto.corners import by_their_corners
from densiflow._methods.auto.extremes import upper_tail
from densiflow._methods.auto.students import Students
from densiflow._numerics.em import Gaussians

FAST = {"name": "auto", "effort": "fast"}
SHAPE = 0.5 + 0.5 * np.eye(3)


def heaviest(model):
    return model.details["members"][0]["maps"]


@pytest.mark.parametrize(
    ("law", "index"),
    [(stats.t(3), 1 / 3), (stats.genpareto(0.6), 0.6), (stats.lognorm(1), 0), (stats.norm(), 0)],
    ids=["student", "pareto", "log-normal", "normal"],
)
def test_a_tail_is_carried_beyond_the_rows(law, index):
    tails = [upper_tail(law.rvs(10_000, random_state=k), np.ones(10_000)) for k in range(9)]
    chances = np.array([1e-2, 1e-3, 1e-4])
    errors = np.log(np.median([tail.quantiles(chances) for tail in tails], 0) / law.isf(chances))
    assert (np.abs(errors) < (0.1 + index) * np.array([0.1, 0.3, 0.6]) + 0.03).all()
    assert np.median([tail.index for tail in tails]) == pytest.approx(index, abs=0.17)
    assert {tail.is_heavy for tail in tails} == {law.dist.name != "norm"}


def test_a_far_cluster_is_no_tail():
    rng = np.random.default_rng(0)
    column = np.r_[rng.normal(size=4960), rng.normal(12, 0.3, 40)]
    assert upper_tail(column, np.ones(5000)) is None


@pytest.mark.parametrize("freedom", [2.0, 5.0, 20.0])
def test_a_grid_of_variances_is_students_law(freedom):
    law = stats.multivariate_t(np.ones(3), SHAPE, freedom, seed=0)
    mixture = Students(Gaussians(np.ones(1), law.loc[None], SHAPE[None]), freedom).as_map()
    points = law.rvs(2000)
    assert mixture.shapes == 1
    assert_allclose(Flow.of(mixture).log_density(points), law.logpdf(points), atol=0.02)


def test_components_that_share_a_shape_have_their_own_densities():
    rng = np.random.default_rng(0)
    means, factors = rng.normal(size=(6, 3)), rng.uniform(0.5, 3, 6)
    covariances = factors[:, None, None] * np.array([SHAPE] * 3 + [np.diag([1, 2, 3])] * 3)
    mixture = Rosenblatt.from_covariances(np.ones(6), means, covariances)
    points = 3 * rng.normal(size=(150, 3))
    terms = [
        stats.multivariate_normal(m, c).logpdf(points)
        for m, c in zip(means, covariances, strict=True)
    ]
    assert mixture.shapes == 2
    assert_allclose(Flow.of(mixture).log_density(points), special.logsumexp(terms, 0, 1 / 6), 1e-12)


def student_rows(rng, count):
    return stats.multivariate_t(np.zeros(3), SHAPE, 4).rvs(count, rng)


def student_copula(rng, count):
    return stats.gamma.ppf(stats.t.cdf(student_rows(rng, count), 4), [2, 3, 5])


def gaussian_copula(rng, count):
    return stats.genpareto.ppf(special.ndtr(rng.multivariate_normal([0] * 3, SHAPE, count)), 0.3)


def skewed_student(rng, count):
    variances = 8 / rng.chisquare(8, (count, 1))
    return variances + np.sqrt(variances) * rng.normal(size=(count, 3))


def common_shock(rng, count):
    return rng.normal(size=(count, 3)) - 0.6 * np.log(rng.gamma(0.5, size=(count, 1)))


@pytest.mark.parametrize(
    ("law", "member"),
    [
        (student_rows, "Student mixture of 1"),
        (skewed_student, "skewed Student"),
        (student_copula, "Student copula"),
        (gaussian_copula, "Gaussian copula"),
        (common_shock, "common shock"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
@pytest.mark.slow
def test_extremes_come_together_as_often_as_they_should(law, member):
    rng = np.random.default_rng(0)
    model, truth = densiflow.fit(law(rng, 5000), FAST), law(rng, 150_000)
    corner = np.quantile(truth, 0.97, axis=0)
    box = {name: [edge, None] for name, edge in zip(model.columns, corner, strict=True)}
    assert member in heaviest(model)
    assert model.probability(box).values[0] == pytest.approx((truth > corner).all(1).mean(), 0.35)


def test_a_pareto_end_goes_on_far_beyond_the_rows():
    law = stats.genpareto(0.5)
    model = densiflow.fit(law.rvs(8000, random_state=0), FAST, bounds={"x0": [0, None]})
    near, far = model.quantile("x0", [1 - 1e-5, 1 - 1e-7]).values
    assert np.log(far / near) / np.log(100) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_the_density_is_level_at_a_bound_that_the_rows_reach(seed):
    rows = np.random.default_rng(seed).beta([1, 2], [3, 2], (2000, 2))
    model = densiflow.fit(rows, FAST, bounds={"x0": [0, 1], "x1": [0, 1]})
    at_the_bound = np.exp(model.log_density([0, 1e-8, 1e-5, 1e-3], columns=["x0"]))
    assert_allclose(at_the_bound, 3, rtol=0.25)
    assert model.log_density([1e-4], columns=["x1"])[0] < np.log(0.02)  # and there it vanishes


def test_a_rare_box_of_a_flow_with_no_closed_form():
    root = np.linalg.cholesky(SHAPE)
    flow = Flow.of(Affine(np.zeros(3), np.linalg.inv(root)), Affine(np.zeros(3), np.eye(3)))
    [chance], [error] = flow.conditional({}, (0, 1)).box(np.full(2, 3.3), np.full(2, np.inf))
    truth = stats.multivariate_normal(cov=SHAPE[:2, :2], abseps=1e-12).cdf([-3.3, -3.3])
    assert truth < 1e-4
    assert abs(chance - truth) < 4 * error < 0.2 * truth


def test_among_near_ties_the_better_corner_wins():
    """A Gaussian and a Student law are given the same held-out scores, for Student rows."""
    rng = np.random.default_rng(0)
    rows = stats.multivariate_t(np.zeros(3), SHAPE, 2.5).rvs(6000, rng)
    folds = Folds(Auto().prepared(prepare(rows, FitOptions())[1]), rng)
    normal = Gaussians(np.ones(1), np.zeros((1, 3)), SHAPE[None])
    maps = Rosenblatt.from_covariances(*normal), Students(normal, 2.5).as_map()
    light, heavy = (Candidate("", [Flow.of(m)], np.zeros(6000), 0.0, None) for m in maps)
    safety = Candidate("", light.flows, np.full(6000, -9.0), -9.0, None)
    chosen = by_their_corners([Member(1.0, light)], [safety, light, heavy], folds, rng)
    assert [member.candidate for member in chosen] == [safety, heavy]
