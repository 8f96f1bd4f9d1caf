"""The variable-bandwidth estimate of Berry and Harlim (2016).

With r_i the root mean square distance to a row's nearest neighbours, the kernel between two rows
is exp(-|x_i - x_j|^2 / (epsilon r_i r_j)). Its sum over all pairs grows as epsilon^(d / 2) on a
manifold of dimension d, so the steepest log-log slope gives both epsilon and d.

That estimate exists only at the rows and need not integrate to 1, so it goes in `details`. The
density itself is a sum of normal kernels of deviation c r_i, with c chosen by held-out likelihood.
"""

import math
from typing import Any, ClassVar, Literal

import numpy as np
import scipy  # its larger modules load on first use, which spares most programs their time
from pydantic import Field

from densiflow._continuous.densities.kernels import Kernels
from densiflow._errors import Notice
from densiflow._methods.base import Fitted, Method, mean_score
from densiflow._methods.kde import left_out_scores
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics.compile import inline, summing_kernel
from densiflow._numerics.elementary import exp, log
from densiflow._numerics.kernel_sums import BLOCK, blocks
from densiflow._numerics.threads import in_chunks, in_parallel, thread_count
from densiflow._pace import Pace
from densiflow._types import Array

_MOST_ROWS = 200_000  # each needs its neighbours found
_CURVE_PAIRS = 2e8  # of rows, about a second's work for each point of the curve
_BINS, _BINS_PER_E = 2048, 40.0  # of log(|x_i - x_j|^2 / (r_i r_j)), centred on 0


@inline
def _ratios(block: Array, point: Array, out: Array) -> None:
    """A block holds log weights, 1 / r and coordinates; so does a point, without the weight."""
    for t in range(BLOCK):
        out[t] = 0.0
    for j in range(1, len(point)):
        value = point[j]
        for t in range(BLOCK):
            out[t] += (block[1 + j, t] - value) ** 2
    reciprocal = point[0]
    for t in range(BLOCK):
        out[t] *= block[1, t] * reciprocal


@summing_kernel
def _pair_histogram(centres: Array, points: Array, weights: Array) -> Array:
    counts, ratios, shares = np.zeros(_BINS), np.empty(BLOCK), np.empty(BLOCK)
    for b in range(len(centres)):
        for t in range(BLOCK):
            shares[t] = exp(centres[b, 0, t])
        for i in range(len(points)):
            _ratios(centres[b], points[i], ratios)
            for t in range(BLOCK):
                ratios[t] = min(max(log(ratios[t]) * _BINS_PER_E + _BINS / 2, 0.0), _BINS - 1.0)
            for t in range(BLOCK):
                counts[int(ratios[t])] += weights[i] * shares[t]
    return counts


@summing_kernel
def _kernel_sums(centres: Array, points: Array, epsilon: float, out: Array) -> None:
    ratios, factor = np.empty(BLOCK), 1.0 / epsilon
    for b in range(len(centres)):
        for i in range(len(points)):
            _ratios(centres[b], points[i], ratios)
            total = 0.0
            for t in range(BLOCK):
                total += exp(centres[b, 0, t] - ratios[t] * factor)
            out[i] += total


def _radii(rows: Array, groups: np.ndarray, neighbors: int) -> Array:
    """Copies of a row are not its neighbours."""
    _, first, which = np.unique(groups, return_index=True, return_inverse=True)
    distinct, which = (rows[first], which) if len(first) > 2 else (rows, np.arange(len(rows)))
    ranks = list(range(2, min(neighbors + 1, len(distinct)) + 1))
    distances = scipy.spatial.KDTree(distinct).query(distinct, ranks, workers=thread_count())[0]
    radii = np.sqrt(np.mean(np.square(distances), axis=1))[which]
    return np.asarray(np.maximum(radii, 1e-9 * radii.max() + 1e-40))


def _manifold(
    data: StandardRows, neighbors: int, rng: np.random.Generator, pace: Pace
) -> dict[str, Any]:
    """The source's own quantities, which use Euclidean distance in the user's units."""
    unit = np.ptp(data.dequantised, axis=0).max()
    rows = (data.dequantised - data.dequantised.mean(axis=0)) / unit
    weights, radii = (
        data.weights / data.weights.sum(),
        _radii(rows, data.groups, neighbors),
    )
    points = np.ascontiguousarray(np.column_stack([1 / radii, rows]))
    centres = blocks(np.log(weights), points.T)
    some = rng.permutation(len(rows))[: int(_CURVE_PAIRS / len(rows))]
    parts = np.array_split(some, 8)
    counts = np.sum(
        in_parallel(lambda p: _pair_histogram(centres, points[p], weights[p]), parts), axis=0
    )
    epsilons = np.exp2(np.arange(-40, 81) / 4)
    scaled = np.exp((np.arange(_BINS) + 0.5 - _BINS / 2) / _BINS_PER_E) / epsilons[:, None]
    slopes = (scaled * np.exp(-scaled)) @ counts / (np.exp(-scaled) @ counts)
    # A kernel that reaches much of the data sees its curvature as a further dimension.
    local = np.exp(-scaled) @ counts <= max(0.1, 4 * neighbors / len(rows)) * counts.sum()
    steepest = int((slopes * local).argmax() if local.any() else slopes.argmax())
    epsilon, dimension = float(epsilons[steepest]), 2 * float(slopes[steepest])
    sums = np.zeros(len(rows))

    def run(part: slice) -> None:
        pace.report(part.start / len(rows), "density at each row")
        _kernel_sums(centres, points[part], epsilon, sums[part])

    in_chunks(run, len(rows), 8 * centres.size)
    log_densities = np.log(sums) - dimension * (
        np.log(radii * unit) + math.log(math.pi * epsilon) / 2
    )
    return {
        "epsilon": epsilon,
        "dimension": dimension,
        "slope_curve": {"epsilon": epsilons.tolist(), "slope": slopes.tolist()},
        "sample_rows": data.positions.tolist(),
        "sample_density": np.exp(np.minimum(log_densities, 700)).tolist(),
    }


class AdaptiveKde(Method):
    """Kernels as wide as each row's neighbourhood; also estimates the data's dimension."""

    takes_thin_data: ClassVar[bool] = True

    name: Literal["adaptive-kde"] = "adaptive-kde"
    neighbors: int = Field(25, ge=1, le=500, description="Neighbours that set a row's bandwidth.")

    def fit(self, data: StandardRows, rng: np.random.Generator, pace: Pace) -> Fitted:
        notices, count = [], len(data.points)
        some = np.sort(rng.permutation(count)[:_MOST_ROWS])
        if count > _MOST_ROWS:
            message = f"This method's cost is quadratic, so it used {_MOST_ROWS:,} random rows."
            notices.append(Notice("subsampled", message))
            data = data.where(some)
        pace.report(0, "finding neighbours")
        radii = _radii(data.points, data.groups, self.neighbors)
        weights, n = data.weights / data.weights.sum(), data.dimension

        def kernels(log_factor: float) -> Kernels:
            return Kernels(data.points, weights, math.exp(log_factor) * np.eye(n), radii)

        def loss(log_factor: float) -> float:
            pace.report(0.1, "choosing the bandwidth")
            scores = left_out_scores(data, kernels(log_factor), np.random.default_rng(0), 3000)
            return -mean_score(scores, weights)

        options: Any = {"xatol": 0.03}
        best = scipy.optimize.minimize_scalar(
            loss, bounds=(-3.5, 3.5), method="bounded", options=options
        )
        details = {"neighbors": self.neighbors, "bandwidth_factor": math.exp(best.x)}
        details |= _manifold(data, self.neighbors, rng, pace.part(0.3, 0.95))
        held_out, density = np.full(count, np.nan), kernels(float(best.x))
        held_out[some] = left_out_scores(data, density, rng, recorded=True)
        return Fitted(density, held_out, details, notices, recorded=True)
