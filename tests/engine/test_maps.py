"""One contract for every map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from densiflow._continuous.densities import Flow
from densiflow._continuous.maps import (
    MAPS,
    LocalLinear,
    Marginal,
    Radial,
    Rosenblatt,
    Scale,
    linear,
    marginal,
    radial,
)
from densiflow._continuous.maps.profiles import PROFILES, length_scale
from densiflow._numerics.cloud import Cloud
from tests.engine import twins

EXAMPLES = {
    f"{name}-{n}d": m
    for n in (1, 2, 5)
    for name, m in twins.examples(n, np.random.default_rng(n)).items()
}
every_map = pytest.mark.parametrize("bijection", EXAMPLES.values(), ids=EXAMPLES)


def points(bijection, count=150):
    return 1.5 * np.random.default_rng(0).normal(size=(count, bijection.dimension))


def test_the_contract_covers_the_registry():
    assert {type(m) for m in EXAMPLES.values()} == set(MAPS)


@every_map
def test_round_trip(bijection):
    x = points(bijection)
    assert_allclose(bijection.inverse(bijection.forward(x)[0]), x, atol=1e-9)


@every_map
def test_numpy_twin(bijection):
    x = points(bijection)
    assert_allclose(bijection.forward(x)[0], twins.forward(bijection, x), rtol=1e-10, atol=1e-10)


@every_map
def test_log_determinant_against_finite_differences(bijection):
    x, h = points(bijection), 1e-6
    columns = [
        bijection.forward(x + e)[0] - bijection.forward(x - e)[0] for e in h * np.eye(x.shape[1])
    ]
    expected = np.linalg.slogdet(np.stack(columns, axis=2) / (2 * h))[1]
    assert_allclose(bijection.forward(x)[1], expected, atol=2e-5)


@every_map
@pytest.mark.parametrize("is_last", [True, False])
def test_gradient_against_finite_differences(bijection, is_last):
    x, h, n = points(bijection), 1e-6, bijection.dimension
    maps = getattr(bijection, "maps", [bijection])
    flow = Flow.of(*maps, *[Scale(np.ones(n), np.arange(1.0, n + 1))] * (not is_last))
    values, gradients = flow.log_density_and_gradient(x)
    slopes = [(flow.log_density(x + e) - flow.log_density(x - e)) / (2 * h) for e in h * np.eye(n)]
    assert_allclose(values, flow.log_density(x), rtol=1e-12)
    assert_allclose(gradients, np.transpose(slopes), rtol=1e-5, atol=1e-5)


@every_map
def test_a_point_does_not_depend_on_its_batch(bijection):
    x = points(bijection)
    alone = [bijection.forward(row[None]) for row in x[:9]]
    for k, together in enumerate(bijection.forward(x)):
        assert_array_equal(np.concatenate([result[k] for result in alone]), together[:9])


def test_rosenblatt_stays_exact_far_out():
    mixture = EXAMPLES["rosenblatt-2d"]
    x = 200 * points(mixture)
    y = mixture.forward(x)[0]
    assert_allclose(y, twins.forward(mixture, x), rtol=1e-8)
    assert_allclose(mixture.forward(mixture.inverse(y))[0], y, rtol=1e-7)


def test_rosenblatt_inverts_between_distant_sharp_modes():
    mixture = Rosenblatt(
        np.array([0.3, 0.2, 0.5]),
        np.array([[-50.0], [0], [9]]),
        np.array([[[1e3]], [[0.5]], [[1e4]]]),
    )
    z = np.linspace(-7, 7, 2001)[:, None]
    assert_allclose(mixture.forward(mixture.inverse(z))[0], z, atol=1e-6)


def finite_differences(make, x, weights, size, h=2e-4):
    """Gradient and Hessian of the mean log-likelihood of `make(parameters)`, at zero."""

    def value(parameters):
        y, log_det = make(parameters).forward(x)
        return np.average(log_det - 0.5 * (y * y).sum(axis=1), weights=weights)

    steps = h * np.eye(size)
    gradient = [(value(e) - value(-e)) / (2 * h) for e in steps]
    hessian = [
        [value(e + f) - value(e - f) - value(f - e) + value(-e - f) for f in steps] for e in steps
    ]
    return np.array(gradient), np.array(hessian) / (4 * h * h)


@pytest.fixture(params=[1, 2, 3])
def cloud(request):
    rng = np.random.default_rng(3)
    x, weights = rng.normal(0.2, 1.3, (300, request.param)), rng.uniform(0.5, 2, 300)
    return x, weights, Cloud(x, weights), rng.normal(size=request.param)


@pytest.mark.parametrize("profile", PROFILES)
def test_radial_and_coordinate_newton_terms(cloud, profile):
    x, weights, tiles, centre = cloud
    found = radial.derivatives(tiles.tiles, tiles.weights, centre, 1.7, PROFILES.index(profile))
    expected = finite_differences(
        lambda b: Radial(centre[None], np.array([1.7]), b, profile), x, weights, 1
    )
    assert_allclose(found, [expected[0][0], expected[1][0, 0]], atol=1e-6)


@pytest.mark.parametrize("profile", PROFILES)
def test_linear_newton_terms(cloud, profile):
    x, weights, tiles, centre = cloud
    n = len(centre)

    def make(entries):
        axes = np.arange(n, dtype=float)[None]
        return LocalLinear(
            axes, centre[None], np.array([1.7]), entries.reshape(1, n, n), n, profile
        )

    found = linear.derivatives(
        tiles.tiles, tiles.weights, np.arange(n), centre, 1.7, PROFILES.index(profile)
    )
    for actual, expected in zip(found, finite_differences(make, x, weights, n * n), strict=True):
        assert_allclose(actual, expected, atol=1e-6)


def test_marginal_gradient(cloud):
    x, weights, tiles, centre = cloud
    n = len(centre)

    def make(entries):
        return Marginal(
            np.eye(n)[None], centre[None], np.full((1, n), 0.7), *entries.reshape(3, 1, n)
        )

    columns = np.ascontiguousarray(tiles.tiles[:, :n].swapaxes(0, 1))
    found = marginal.gradients(columns, tiles.weights, centre, np.full(n, 0.7))
    assert_allclose(found.ravel(), finite_differences(make, x, weights, 3 * n)[0], atol=1e-6)


def test_the_length_scale_holds_the_share_that_was_asked_for():
    x, centre = np.random.default_rng(0).normal(size=(400_000, 2)), np.array([1.0, 0.5])
    inside = np.linalg.norm(x - centre, axis=1) < length_scale(0.01, centre)
    assert inside.mean() == pytest.approx(0.01, rel=0.06)
