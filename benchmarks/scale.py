"""Time and peak memory of large fits, each in a fresh process."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil

import densiflow
from benchmarks.timing import sampled, timed


def rows_of(count, n, seed):
    """Bent pairs of columns, in three groups."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, n))
    x[:, 1::2] = (x[:, 1::2] + x[:, ::2] ** 2) / 2
    x[:, 0] += 3 * rng.integers(0, 3, count)
    return x


def measure(method, count, n):
    densiflow.fit(rows_of(200, 2, 0), method)  # loads the kernels
    with sampled(lambda: psutil.Process().memory_info().rss, 0.02) as memory:
        model, seconds = timed(densiflow.fit, rows_of(count, n, 0), method)
    score = model.log_density(rows_of(5000, n, 1)).mean()
    return (
        f"{method}, {count:,} x {n}: {seconds:.1f} s, {max(memory) / 1e9:.2f} GB, test {score:.3f}"
    )


if __name__ == "__main__":
    fits = [
        ("auto", 1000, 2),
        ("auto", 100_000, 10),
        ("auto", 1_000_000, 10),
        ("auto", 2000, 100),
        ("adaptive-kde", 100_000, 2),
    ]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for fit in fits:
            print(pool.submit(measure, *fit).result(), flush=True)
