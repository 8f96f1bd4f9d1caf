import os
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.mixture import GaussianMixture

from densiflow._continuous.densities import Flow
from densiflow._continuous.maps import Affine, Triangular
from densiflow._continuous.maps.triangular import masks
from densiflow._methods.auto import joint
from densiflow._numerics import elementary, em, lanes
from densiflow._numerics.threads import in_parallel, thread_count
from densiflow._numerics.watching import in_turn, watched_by

pytestmark = pytest.mark.usefixtures("two_threads")


@pytest.mark.parametrize(
    ("function", "truth", "values"),
    [
        (elementary.exp, np.exp, np.linspace(-700, 700, 20_001)),
        (elementary.log, np.log, np.geomspace(1e-300, 1e300, 20_000)),
        (elementary.log_tail, lambda z: special.log_ndtr(-z), np.geomspace(1e-9, 1e5, 20_001)),
        (
            elementary.tail_quantile,
            lambda p: -special.ndtri_exp(p),
            -np.geomspace(0.75, 1e3, 20_001),
        ),
    ],
)
def test_polynomials_match_the_library(function, truth, values):
    compiled = numba.njit(lambda x: np.array([function(v) for v in x]))
    assert_allclose(compiled(values), truth(values), rtol=3e-13)


def test_lanes_match_numpy():
    @numba.njit
    def compiled(x, out):
        for t in range(0, len(x), lanes.DOUBLES):
            own = lanes.load(x, t)
            lanes.store(out, t, elementary.exp_lanes(own * lanes.each(2.0) - own))

    x = np.r_[np.linspace(-230, 0, 1597), -1e300, -np.inf, np.nan]
    compiled(x, out := np.empty_like(x))
    assert_allclose(out, np.exp(np.fmax(x, -230)), rtol=1e-14)


FIT_WITH_LANES = """
import sys
from unittest import mock
import numba
import numpy as np

numba.njit(lambda: 0)()  # the compiler learns of the real processor first
features = {"8": "-avx512f", "16": "+avx512f"}[sys.argv[1]]
with mock.patch("numba.core.codegen.get_host_cpu_features", return_value=features):
    import densiflow
    from densiflow._numerics import lanes
assert lanes.DOUBLES == int(sys.argv[1])
rng = np.random.default_rng(0)
rows = rng.standard_t(4, size=(1000, 3)) + 6 * rng.integers(3, size=(1000, 1))
rows[:, 1] += np.sin(rows[:, 0])
values, gradients = densiflow.fit(rows, seed=0).log_density_and_gradient(rows[:77])
print(values.tolist(), gradients.tolist())
"""


@pytest.mark.slow
def test_a_fit_is_the_same_with_either_number_of_lanes(tmp_path):
    def answers(doubles):
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / doubles)}
        command = [sys.executable, "-c", FIT_WITH_LANES, doubles]
        return subprocess.check_output(command, env=settings, text=True)

    narrow, wide = answers("8"), answers("16")
    assert "nan" not in narrow
    assert narrow == wide


def test_em_without_a_prior_finds_scikit_learns_optimum():
    rng = np.random.default_rng(0)
    rows = np.r_[
        rng.normal(size=(3000, 3)), rng.normal(size=(2000, 3)) @ rng.normal(size=(3, 3)) + 6
    ]
    ours = em.grow(np.ascontiguousarray(rows.T), np.ones(5000), 2, 1e-9, rng, 200)
    theirs = GaussianMixture(2, tol=1e-8, reg_covar=0, random_state=0).fit(rows)
    a, b = np.argsort(ours.weights), np.argsort(theirs.weights_)
    assert_allclose(ours.means[a], theirs.means_[b], atol=2e-3)
    assert_allclose(ours.covariances[a], theirs.covariances_[b], atol=5e-3)
    terms = [w * stats.multivariate_normal(m, c).pdf(rows) for w, m, c in zip(*ours, strict=True)]
    assert_allclose(
        em.shares(np.ascontiguousarray(rows.T), np.ones(5000), ours),
        terms / np.sum(terms, axis=0),
        atol=1e-9,
    )


def test_the_joint_chains_gradient_against_finite_differences():
    n, units, layers, rng = 3, 4, 2, np.random.default_rng(0)
    into, out_of = masks(n, 2)
    allowed = np.concatenate(
        [
            np.ones(n * n + n),
            np.c_[into, np.ones(units)].ravel(),
            *[np.c_[out_of, np.ones(n)].ravel()] * 2,
        ]
    )
    theta = (0.3 * rng.normal(size=(layers, len(allowed))) * allowed).astype(np.float32)
    theta[:, : n * n + n] += np.eye(n, n + 1, dtype=np.float32).ravel()
    rows = rng.normal(size=(32, n))

    def loss(change):
        maps = []
        for flat, step in zip(theta.astype(float), change, strict=True):
            cuts = [n * n + n, (n + units) * (n + 1)]
            linear, turn = flat[: cuts[0]].reshape(n, -1), step[: cuts[0]].reshape(n, -1)
            linear = linear + turn @ np.r_[linear, np.eye(n + 1)[n:]]  # the relative step
            _, inputs, outputs = np.split(flat + step, cuts)
            inputs, outputs = inputs.reshape(units, -1), outputs.reshape(2, n, -1)
            maps.append(Affine(-np.linalg.solve(linear[:, :n], linear[:, n]), linear[:, :n]))
            maps.append(
                Triangular(inputs[:, :n], inputs[:, n], outputs[..., :-1], outputs[..., -1])
            )
        return -Flow.of(*maps).log_density(rows).mean()

    x, found = np.ones((layers + 1, n + 1, 32), np.float32), np.empty_like(theta)
    x[0, :n] = rows.T
    joint._gradient(theta, x, np.full(32, 1 / 32, np.float32), units, found)
    for _ in range(10):
        direction = 1e-6 * rng.normal(size=theta.shape) * allowed
        assert (found * direction).sum() == pytest.approx(
            (loss(direction) - loss(-direction)) / 2, rel=2e-3, abs=1e-9
        )


class StoppedError(Exception):
    pass


def test_a_watcher_stops_every_thread_between_blocks():
    done = []

    def watcher(_outlook):
        if len(done) >= 10:
            raise StoppedError

    with watched_by(watcher), pytest.raises(StoppedError):
        in_parallel(lambda k: in_parallel(done.append, range(4)), range(1000))
    assert len(done) < 10 + thread_count()


def test_a_watcher_changes_no_result_and_learns_what_is_left():
    outlooks = []
    with watched_by(outlooks.append):
        assert in_turn(lambda _: in_parallel(abs, range(50)), range(10)) == [list(range(50))] * 10
    # Whatever the clock says, the first outlook is of under 50 blocks done, out of 500.
    first = next(filter(None, outlooks))
    assert first.remaining_seconds > 9 * first.measured_seconds


def test_a_call_does_not_wait_for_the_work_of_another():
    started, release = threading.Barrier(thread_count() + 1), threading.Event()

    def hold(_item):
        started.wait()
        release.wait()

    other = threading.Thread(target=in_parallel, args=(hold, range(thread_count())))
    other.start()
    started.wait()
    try:
        assert in_parallel(abs, [-1, -2, -3]) == [1, 2, 3]
    finally:
        release.set()
        other.join()
