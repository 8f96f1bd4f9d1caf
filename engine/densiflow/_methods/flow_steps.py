"""How each family of maps chooses one step, given the points as they now stand."""

import math
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps import linear, marginal, profiles, radial
from densiflow._continuous.maps.base import Run
from densiflow._continuous.maps.coordinate import Coordinate
from densiflow._continuous.maps.rotation import random_rotation, rotate_tiles
from densiflow._numerics.cloud import Cloud
from densiflow._numerics.tiles import Operation, pack
from densiflow._types import Array

Record = tuple[Array | float, ...]
"""One step's entry in each of a run's arrays."""


@dataclass(frozen=True)
class Family:
    run: type[Run]
    profile: profiles.Profile
    rotation: int
    max_step: float

    @property
    def _profile(self) -> int:
        return profiles.PROFILES.index(self.profile)

    def step(self, cloud: Cloud, centre: Array, share: float, rng: np.random.Generator) -> Record:
        """`share` is points_per_map over the number of rows."""
        raise NotImplementedError

    def variant(self) -> int:
        return self._profile

    def operation(self, record: Record) -> Operation:
        return Operation(self.run.kernels[0], pack(1, self.variant(), *record))

    def build(self, arrays: list[Array], dimension: int) -> Run:
        raise NotImplementedError

    def _newton(self, tiles: Array, weights: Array, centre: Array, share: float) -> Record:
        alpha = profiles.length_scale(share, centre)
        gradient, hessian = radial.derivatives(tiles, weights, centre, alpha, self._profile)
        beta = min(max(-gradient / min(hessian, -1e-300), -self.max_step), self.max_step)
        return alpha, profiles.safe_strength(self.profile, alpha, beta)


class RadialSteps(Family):
    def step(self, cloud: Cloud, centre: Array, share: float, rng: np.random.Generator) -> Record:
        return centre, *self._newton(cloud.tiles, cloud.weights, centre, share)

    def build(self, arrays: list[Array], dimension: int) -> Run:
        return radial.Radial(arrays[0], arrays[1], arrays[2], self.profile)


class CoordinateSteps(Family):
    def step(self, cloud: Cloud, centre: Array, share: float, rng: np.random.Generator) -> Record:
        rotation = random_rotation(cloud.dimension, self.rotation, rng)
        turned, centres = rotate_tiles(rotation, self.rotation, cloud.tiles, centre)
        steps = [
            self._newton(turned[j][:, None], cloud.weights, centres[j : j + 1], share)
            for j in range(cloud.dimension)
        ]
        return rotation, centres, *np.array(steps).T

    def variant(self) -> int:
        return 2 * self._profile + self.rotation

    def build(self, arrays: list[Array], dimension: int) -> Run:
        return Coordinate(arrays[0], arrays[1], arrays[2], arrays[3], self.profile)


class LinearSteps(Family):
    def step(self, cloud: Cloud, centre: Array, share: float, rng: np.random.Generator) -> Record:
        axes = np.sort(rng.permutation(cloud.dimension)[: linear.MOST_AXES])
        alpha = profiles.length_scale(share, centre[axes])
        gradient, hessian = linear.derivatives(
            cloud.tiles, cloud.weights, axes, centre[axes], alpha, self._profile
        )
        # A pure twist barely changes the likelihood, so the Hessian can be singular along it.
        curvatures, directions = np.linalg.eigh(hessian)
        curvatures = np.maximum(np.abs(curvatures), 0.02 * np.abs(curvatures).max() + 1e-200)
        matrix = (directions @ (gradient @ directions / curvatures)).reshape(len(axes), -1)
        limit = min(self.max_step, linear.LARGEST_NORM * alpha / profiles.peak(self.profile))
        return (
            axes.astype(float),
            centre[axes],
            alpha,
            matrix / max(1, np.linalg.norm(matrix) / limit),
        )

    def build(self, arrays: list[Array], dimension: int) -> Run:
        axes, centres, scales, matrices = arrays
        return linear.LocalLinear(axes, centres, scales, matrices, dimension, self.profile)


class MarginalSteps(Family):
    """Equations (6.2) and (6.4) of the 2010 paper, with a time step of `max_step` and delta = 1."""

    def step(self, cloud: Cloud, centre: Array, share: float, rng: np.random.Generator) -> Record:
        rotation = random_rotation(cloud.dimension, self.rotation, rng)
        turned = rotate_tiles(rotation, self.rotation, cloud.tiles, centre)[0]
        centres: Array = rng.standard_normal((cloud.dimension,))
        widths = math.sqrt(2 * math.pi) * share * np.exp(centres**2 / 2)
        gradients = marginal.gradients(turned, cloud.weights, centres, widths)
        ascent = min(self.max_step, 0.9) * gradients / np.sqrt(1 + (gradients**2).sum(axis=0))
        # The curvature in gamma is about 2 + width^2 + centre^2; a longer step would overshoot.
        ascent[0] /= np.maximum(1, self.max_step * (3 + widths**2 + centres**2))
        return rotation, centres, widths, *ascent

    def variant(self) -> int:
        return self.rotation

    def build(self, arrays: list[Array], dimension: int) -> Run:
        return marginal.Marginal(*arrays)


FAMILIES: dict[str, tuple[type[Family], type[Run], float]] = {  # with each one's default step cap
    "radial": (RadialSteps, radial.Radial, 0.5),
    "coordinate": (CoordinateSteps, Coordinate, 0.5),
    "linear": (LinearSteps, linear.LocalLinear, 0.5),
    "marginal": (MarginalSteps, marginal.Marginal, 0.2),
}
