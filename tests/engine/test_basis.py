"""Laws whose columns are mixtures of simpler ones."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from densiflow._densities import Flow
from densiflow._densities.rebased import Rebased
from densiflow._maps.affine import Affine

MIXING = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0] * [1, 2, 0.5, 3]


def test_a_rebased_gaussian_is_the_gaussian_of_that_covariance():
    centre, rng = np.arange(4.0), np.random.default_rng(0)
    density = Rebased(
        Affine(centre, np.linalg.inv(MIXING)), Flow.of(Affine(np.zeros(4), np.eye(4)))
    )
    law = stats.multivariate_normal(centre, MIXING @ MIXING.T)
    points = law.rvs(5, rng)
    assert_allclose(density.log_density(points), law.logpdf(points))
    assert_allclose(np.cov(density.sample(100_000, rng).T), law.cov, atol=0.1)
    slope = law.cov[0, 1] / law.cov[1, 1]
    given = stats.norm(slope * (2 - centre[1]), np.sqrt(law.cov[0, 0] - slope * law.cov[0, 1]))
    found = density.section({1: 2.0}, (0,)).cdf(given.ppf([0.1, 0.5, 0.9]))[0]
    assert_allclose(found, [0.1, 0.5, 0.9], atol=0.01)
    far = np.array([[1e308, -1e308, 1e308, 0], [np.inf, 0, 0, 0]])
    assert (density.log_density(far) == -np.inf).all()
