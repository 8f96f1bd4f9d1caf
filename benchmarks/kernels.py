"""The compiled kernels beside numpy and scipy, on one core and on all."""

import os

import numpy as np
from scipy import special, stats

import densiflow
from benchmarks.timing import fastest
from densiflow._continuous.maps import Radial

F_AND_SLOPE = {  # f, and f + r f'
    "erf": lambda r, a: (
        special.erf(r / a) / r,
        2 / (a * np.sqrt(np.pi)) * np.exp(-((r / a) ** 2)),
    ),
    "algebraic": lambda r, a: (1 / (a + r), a / (a + r) ** 2),
    "compact": lambda r, a: (
        (rest := np.maximum(1 - r / a, 0)) ** 2 / a,
        rest * (3 * rest - 2) / a,
    ),
}


def numpy_loop(run, x):
    log_det = np.zeros(len(x))
    for centre, alpha, beta in zip(run.centres, run.scales, run.strengths, strict=True):
        d = x - centre
        f, slope = F_AND_SLOPE[run.profile](np.sqrt(np.einsum("ij,ij->i", d, d)), alpha)
        x = x + beta * f[:, None] * d
        log_det += (x.shape[1] - 1) * np.log1p(beta * f) + np.log1p(beta * slope)
    return x, log_det


def on_cores(function):
    """Seconds on one core, and on all."""
    os.environ["DENSIFLOW_THREADS"] = "1"
    single = fastest(function)
    del os.environ["DENSIFLOW_THREADS"]
    return single, fastest(function)


def radial(profile, n, rng):
    run = Radial(
        rng.normal(size=(300, n)), rng.uniform(1, 3, 300), rng.uniform(-0.2, 0.2, 300), profile
    )
    x = rng.normal(size=(20_000, n))
    assert np.allclose(run.forward(x)[1], numpy_loop(run, x)[1])
    (one, every), plain = on_cores(lambda: run.forward(x)), fastest(lambda: numpy_loop(run, x), 3)
    print(
        f"radial {profile}, {n} columns: {one / 6e-3:.2f} ns a point and map; "
        f"{plain / one:.1f} x numpy; all cores {one / every:.1f} x one"
    )


def kde(n, rng):
    rows, points = rng.normal(size=(20_000, n)), rng.normal(size=(10_000, n))
    ours, theirs = densiflow.fit(rows, "kde"), stats.gaussian_kde(rows.T)
    one, every = on_cores(lambda: ours.log_density(points))
    plain, logs = (fastest(lambda f=f: f(points.T), 1) for f in (theirs.pdf, theirs.logpdf))
    print(
        f"kde, {n} columns: on one core {plain / one:.1f} x scipy's pdf, {logs / one:.1f} x "
        f"its logpdf; on all {plain / every:.1f} x, {logs / every:.1f} x"
    )


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    for columns in (2, 7):
        for name in F_AND_SLOPE:
            radial(name, columns, generator)
    for columns in (1, 5):
        kde(columns, generator)
