"""Laws whose columns are mixtures of simpler ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import densiflow
from densiflow._autoregressive import trainer
from densiflow._continuous.densities import Flow
from densiflow._continuous.densities.rebased import Rebased
from densiflow._continuous.maps.affine import Affine
from densiflow._fitting.options import FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._methods.auto import Auto, basis, learned
from densiflow._pace import Pace
from densiflow._tables import long

MIXING = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0] * [1, 2, 0.5, 3]


def waves(count, seed, mixing=MIXING):
    """Before the mixing, each column is a wave of the one before it."""
    x = np.random.default_rng(seed).normal(size=(count, 4))
    truth = stats.norm.logpdf(x).sum(axis=1) - 3 * np.log(0.25) - np.linalg.slogdet(mixing)[1]
    for j in (1, 2, 3):
        x[:, j] = np.sin(3 * x[:, j - 1]) + 0.25 * x[:, j]
    return x @ mixing, truth


def prepared(rows):
    return Auto().prepared(prepare(rows, FitOptions(missing="drop"))[1])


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
    found = density.conditional({1: 2.0}, (0,)).cdf(given.ppf([0.1, 0.5, 0.9]))[0]
    assert_allclose(found, [0.1, 0.5, 0.9], atol=0.01)
    far = np.array([[1e308, -1e308, 1e308, 0], [np.inf, 0, 0, 0]])
    assert (density.log_density(far) == -np.inf).all()


def test_the_gradient_of_the_entanglement_matches_finite_differences():
    rng = np.random.default_rng(0)
    roots, weights = rng.normal(size=(5, 4, 6)), rng.dirichlet(np.ones(5))

    def at(flat):
        return basis.entanglement(flat.reshape(4, 4), weights, roots @ roots.mT, 0.01)

    expected = optimize.approx_fprime(MIXING.ravel(), lambda flat: at(flat)[0])
    assert_allclose(at(MIXING.ravel())[1].ravel(), expected, atol=1e-4)


def test_directions_that_are_independent_in_every_component_are_found():
    unmixing, sizes = np.linalg.inv(MIXING), np.random.default_rng(0).lognormal(size=(8, 1, 4))
    found = unmixing @ basis.sparsest(np.full(8, 1 / 8), (unmixing.T * sizes) @ unmixing)
    cosines = np.abs(found) / np.linalg.norm(found, axis=0)
    assert_allclose([cosines.max(axis=0), cosines.max(axis=1)], 1, atol=1e-6)


@pytest.mark.parametrize(("mixing", "offered"), [(MIXING, True), (np.eye(4), False)])
def test_only_mixed_columns_are_offered_a_basis(mixing, offered):
    found = basis.sparser_basis(prepared(waves(8000, 0, mixing)[0]), np.random.default_rng(0))
    assert (found is not None) == offered


def test_a_basis_that_does_worse_on_held_out_rows_is_dropped(monkeypatch):
    monkeypatch.setattr(learned, "sparser_basis", lambda *_: Affine(np.zeros(4), MIXING))
    data, held = prepared(waves(8000, 0, np.eye(4))[0]), np.arange(1000)
    found = learned.learned_density(data, held, np.full(1000, -99), 0.03, data.rng(0), Pace())
    assert learned.label(found) == "learned conditional maps"


@pytest.mark.slow
def test_a_streamed_table_of_mixed_columns_and_blanks_is_learned_in_a_sparser_basis(monkeypatch):
    monkeypatch.setattr(long, "_HELD_CELLS", 0)
    monkeypatch.setattr(long, "_LEAST_HELD_ROWS", 31_000)
    monkeypatch.setattr(trainer, "_SECONDS", 20.0)
    rows, (points, truth) = waves(60_000, 0)[0], waves(10_000, 1)
    rows[::500, 1] = np.nan
    model = densiflow.load(densiflow.fit(rows, {"name": "auto", "effort": "fast"}).to_bytes())
    assert {"long-table", "incomplete-rows"} <= {notice.code for notice in model.warnings}
    assert model.details["members"][0]["maps"] == "sparser basis, learned conditional maps"
    assert 0 < np.mean(truth - model.log_density(points)) < 0.05  # 0.07 in the columns
    sources = model.sample(5000, 0) @ np.linalg.inv(MIXING)
    residuals = sources[:, 1:] - np.sin(3 * sources[:, :-1])
    assert stats.iqr(residuals, scale="normal") == pytest.approx(0.25, rel=0.1)
