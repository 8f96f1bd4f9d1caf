"""A KDE's grid on a million rows, beside KDEpy's binned FFT at the same bandwidth."""

import numpy as np
from KDEpy import FFTKDE

import densiflow
from benchmarks.timing import fastest

METHOD = {"name": "kde", "covariance": "diagonal"}


def measure(n, size):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(1_000_000, n)) + 3 * rng.integers(2, size=(1_000_000, 1))
    model = densiflow.fit(rows, METHOD)
    width = float(np.mean(model.details["bandwidths"]))
    ranges = {name: [low - 1, high + 1] for name, (low, high) in model.ranges.items()}
    grid = model.grid(size=size, ranges=ranges)
    points = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1).reshape(-1, n)
    some = np.argsort(-grid.density.values.ravel())[: len(points) // 4 : 4]
    exact = np.exp(model.log_density(points[some]))
    error = np.abs(grid.density.values.ravel()[some] - exact).max() / exact.max()
    ours = fastest(lambda: model.grid(size=size, ranges=ranges))
    whole = fastest(lambda: densiflow.fit(rows, METHOD).grid(size=size, ranges=ranges), 1)
    theirs = fastest(lambda: FFTKDE(bw=width).fit(rows).evaluate(points))
    print(
        f"{n} columns: {1000 * ours:.1f} ms, {theirs / ours:.1f} times KDEpy's speed, error "
        f"{error:.4%} of the peak; with the fit {whole:.2f} s, {theirs / whole:.3f} times"
    )


if __name__ == "__main__":
    measure(2, 128)
    measure(1, 1024)
