"""The peaks of a density, and the probability of each one's basin.

Draws climb toward their peaks. Two points then belong to one peak if the straight way between them
passes through no valley (Ursem 1999), which also passes over a spline's slight ripples.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._distribution import Conditioned
from densiflow._numerics import em
from densiflow._numerics.threads import single_threaded_blas
from densiflow._statistics.slopes import with_gradient
from densiflow._types import Array, Mask

_CLIMBERS = 2000  # so that a basin's probability is right to about 0.01
_CLIMBING_CELLS = 20_000  # in many columns, fewer climb
_FIRST_STEPS, _LAST_STEPS = 40, 150  # that all take; and that one takes for each peak
_LONGEST_STEP = 0.25  # deviations, so that none leaps into another basin
_SHORTEST_STEP = 1e-4
_VALLEY = 0.1  # nats below the lower end
_BETWEEN = np.array([4, 2, 6, 1, 3, 5, 7]) / 8  # where a valley is looked for, likeliest first
_MOST_PEAKS = 32
_COMPONENTS = 24  # of the mixture on which draws climb, if the law's own gradient is slow

Surface = Callable[[Array], tuple[Array, Array]]
"""The log-density at points, and its gradient."""


class Peak(NamedTuple):
    point: Array
    log_density: float
    probability: float


class _Terrain(NamedTuple):
    surface: Surface
    heights: Callable[[Array], Array]
    root: Array  # of the covariance in which steps are measured
    limits: Array

    def climbed(self, points: Array, steps: int) -> tuple[Array, Array]:
        """Each goes uphill by its own stride, which grows while it gains and else shrinks."""
        points, strides = points.copy(), np.full(len(points), _LONGEST_STEP / 2)
        values, gradients = self.surface(points)
        for _ in range(steps):
            if not len(moving := np.flatnonzero(strides > _SHORTEST_STEP)):
                break
            here, slopes = points[moving], np.nan_to_num(gradients[moving])
            slopes[np.where(slopes < 0, here <= self.limits[:, 0], here >= self.limits[:, 1])] = 0
            uphill = slopes @ self.root
            uphill /= np.linalg.norm(uphill, axis=1, keepdims=True) + 1e-300
            trial = np.clip(here + strides[moving, None] * uphill @ self.root.T, *self.limits.T)
            new_values, new_gradients = self.surface(trial)
            gains = new_values > values[moving]
            better = moving[gains]
            points[better], values[better] = trial[gains], new_values[gains]
            gradients[better] = new_gradients[gains]
            strides[moving] = np.minimum(strides[moving] * np.where(gains, 1.3, 0.4), _LONGEST_STEP)
        return points, values

    def reach(self, points: Array, values: Array, peak: Peak) -> Mask:
        """Which points have no valley between them and the peak."""
        floors, is_open = np.minimum(values, peak.log_density) - _VALLEY, np.ones(len(points), bool)
        for share in _BETWEEN:
            between = (1 - share) * points[is_open] + share * peak.point
            is_open[is_open] = self.heights(between) > floors[is_open]
        return is_open

    def merged(self, peaks: list[Peak]) -> list[Peak]:
        """Each is finished, and joins the highest that it can reach."""
        points, values = self.climbed(np.array([peak.point for peak in peaks]), _LAST_STEPS)
        shares, left, found = (
            np.array([peak.probability for peak in peaks]),
            np.argsort(-values),
            [],
        )
        while len(left):
            peak = Peak(points[left[0]], float(values[left[0]]), 0.0)
            joins = self.reach(points[left], values[left], peak) | (left == left[0])
            found.append(peak._replace(probability=float(shares[left[joins]].sum())))
            left = left[~joins]
        return found

    def basins(self, draws: Array) -> list[Peak]:
        """The draws come in no order, so heavy basins are found first."""
        (points, values), found = self.climbed(draws, _FIRST_STEPS), list[Peak]()
        while len(points) and len(found) < _MOST_PEAKS:
            [top], [height] = self.climbed(points[:1], _LAST_STEPS)
            joins = self.reach(points, values, Peak(top, height, 0.0))
            joins[0] = True
            found.append(Peak(top, height, joins.sum() / len(draws)))
            points, values = points[~joins], values[~joins]
        return found


def _imitation(draws: Array, whitening: Affine) -> Flow:
    columns, rng = np.ascontiguousarray(whitening.forward(draws)[0].T), np.random.default_rng(0)
    size = int(np.clip(len(draws) / (10 * (len(columns) + 1) ** 2), 1, _COMPONENTS))
    with single_threaded_blas():
        mixture = em.grow(columns, np.ones(len(draws)), size, len(columns), rng, 20)
    return Flow.of(whitening, Rosenblatt.from_covariances(*mixture))


def peaks(law: Conditioned, draws: Array, steps: Array, limits: Array) -> list[Peak]:
    """The heaviest first. Their probabilities fall short of 1 if there are too many to list."""
    central = np.clip(draws, *np.quantile(draws, [0.005, 0.995], axis=0))
    whitening = Affine.whitening(central, np.ones(len(draws)), 1e-6)

    def surface(points: Array) -> tuple[Array, Array]:
        answer, gradient = with_gradient(law, points, steps)
        return answer.values, gradient

    root = np.linalg.inv(whitening.matrix).astype(float)
    terrain = rough = _Terrain(surface, lambda points: law.log_density(points).values, root, limits)
    if law.log_density_and_gradient(draws[:1]) is None:
        mixture = _imitation(central, whitening)
        rough = terrain._replace(
            surface=mixture.log_density_and_gradient, heights=mixture.log_density
        )
    climbers = draws[: np.clip(_CLIMBING_CELLS // draws.shape[1], _CLIMBERS // 10, _CLIMBERS)]
    return sorted(terrain.merged(rough.basins(climbers)), key=lambda p: -p.probability)
