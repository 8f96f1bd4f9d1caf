"""Accuracy, time and peak memory of long and wide fits, each in a fresh process.

python -m benchmarks.scale [ROW ...] runs only those rows of FITS.
"""

import resource
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import stats

import densiflow
from benchmarks.timing import timed

FAST = {"name": "auto", "effort": "fast"}
PART = 500_000


def braid(count, n, seed):
    """Each column is a curved function of the two before it, with noise whose size varies."""
    x = np.random.default_rng(seed).normal(size=(count, n))
    truth = stats.norm.logpdf(x).sum(axis=1)
    for j in range(1, n):
        near, far = x[:, j - 1], x[:, max(j - 2, 0)]
        spread = 0.3 + 0.3 / (1 + far**2)
        x[:, j] = np.cos(1.5 * near + far) + 0.6 * near / (1 + far**2) + spread * x[:, j]
        truth -= np.log(spread)
    return x[:, np.random.default_rng(0).permutation(n)], truth


def rotated(count, n, seed):
    x, truth = braid(count, n, seed)
    return x @ np.linalg.qr(np.random.default_rng(5).normal(size=(n, n)))[0], truth


def clusters(count, n, seed):
    """Forty Gaussians, each of its own shape."""
    design, rng = np.random.default_rng(0), np.random.default_rng(seed)
    laws = [
        stats.multivariate_normal(2 * design.normal(size=n), root @ root.T / n + 0.05 * np.eye(n))
        for root in design.normal(size=(40, n, n))
    ]
    sizes = rng.multinomial(count, np.full(40, 1 / 40))
    x = rng.permutation(np.vstack([law.rvs(k, rng) for law, k in zip(laws, sizes, strict=True)]))
    return x, np.logaddexp.reduce([law.logpdf(x) for law in laws]) - np.log(40)


def factors(size):
    def draw(count, n, seed):
        loadings = np.random.default_rng(0).uniform(-1, 1, (n, size))
        law = stats.multivariate_normal(cov=loadings @ loadings.T + np.diag(np.linspace(0.3, 2, n)))
        return (x := law.rvs(count, random_state=seed)), law.logpdf(x)

    return draw


LAWS = {
    "braid": braid,
    "rotated": rotated,
    "clusters": clusters,
    "independent": factors(0),
    "5 factors": factors(5),
}
FITS = [
    ("auto", "braid", 200_000, 10),
    (FAST, "braid", 1_000_000, 10),
    ("auto", "braid", 1_000_000, 10),
    ("auto", "braid", 10_000_000, 10),
    ("auto", "clusters", 200_000, 10),
    ("auto", "clusters", 1_000_000, 10),
    ("auto", "rotated", 200_000, 10),
    ("auto", "independent", 2000, 100),
    ("auto", "5 factors", 2000, 100),
    ("adaptive-kde", "braid", 100_000, 2),
]


def measure(method, law, count, n):
    """From a Parquet file, whose reading counts."""
    warnings.simplefilter("ignore", densiflow.DataWarning)
    densiflow.fit(braid(200, 2, 0)[0], method)  # loads the kernels
    schema = pa.schema([(f"x{j}", pa.float64()) for j in range(n)])
    with tempfile.TemporaryDirectory() as folder:
        with pq.ParquetWriter(path := Path(folder) / "rows.parquet", schema) as file:
            for k, start in enumerate(range(0, count, PART), 2):
                file.write_table(
                    pa.table(list(LAWS[law](min(PART, count - start), n, k)[0].T), schema=schema)
                )
        model, seconds = timed(densiflow.fit, path, method)
    points, truth = LAWS[law](20_000, n, 1)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    distance = np.mean(truth - model.log_density(points))
    return f"{method}, {law}, {count:,} x {n}: KL {distance:.3f}, {seconds:.0f} s, {memory:.2f} GB"


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for row in sys.argv[1:] or range(len(FITS)):
            print(pool.submit(measure, *FITS[int(row)]).result(), flush=True)
