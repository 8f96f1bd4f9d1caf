"""The maps that precede a greedy flow (Tabak and Turner 2013, conditional 2.3)."""

from typing import Literal, NamedTuple

import numpy as np

from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.scale import Scale
from densiflow._methods.auto.search import column_maps
from densiflow._methods.mixture import best_mixture
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics import em
from densiflow._pace import Pace

Start = Literal["isotropic", "gaussian", "sharpness", "columns", "mixture"]


class Opening(NamedTuple):
    start: Start
    power: float = 1.0  # for `sharpness`


def _isotropic(data: StandardRows) -> Scale:
    """Equations (2.6) and (2.7): one scale for all columns, in the user's units."""
    standardising, units = (
        Scale.standardising(data.points, data.weights),
        data.units / data.units.max(),
    )
    return Scale(
        standardising.centres, np.sqrt(np.mean((standardising.scales * units) ** 2)) / units
    )


def _sharpness(data: StandardRows, power: float, rng: np.random.Generator) -> Affine:
    """The linear map after which the density is equally sharp in every direction.

    Radial maps are round, so they suit round detail; whitening would squash a ring's. Sharpness is
    the Fisher information of a rough mixture, which unlike `isotropic` ignores the columns' units.
    A `power` of 0 would whiten, and one above 1 goes further from whitening than sharpness asks.
    """
    some, n = data.subsample(5000, rng), data.dimension
    size = int(np.clip(len(some.points) / (4 * (n + 1) * (n + 2)), 1, 12))
    whitening = Affine.whitening(data.points, data.weights)
    columns = np.ascontiguousarray(whitening.forward(some.points)[0].T)
    mixture = em.grow(columns, some.weights, size, 0.15 * n, rng, 30)
    parts = (
        em.shares(columns, np.ones(len(some.points)), mixture),
        mixture.means,
        mixture.covariances,
    )
    scores = sum(
        share * np.linalg.solve(c, columns - m[:, None]) for share, m, c in zip(*parts, strict=True)
    )
    sharpness, axes = np.linalg.eigh((scores * some.weights) @ np.transpose(scores))
    stretches = np.maximum(sharpness / sharpness.max(), 1e-4) ** (power / 2)
    stretches /= np.sqrt(np.mean(stretches**2))
    return Affine(whitening.centre, (axes * stretches) @ axes.T @ whitening.matrix)


def start_maps(
    opening: Opening, data: StandardRows, rng: np.random.Generator, pace: Pace
) -> tuple[Map, ...]:
    match opening.start:
        case "isotropic":
            return (_isotropic(data),)
        case "gaussian":
            return (Affine.whitening(data.points, data.weights),)
        case "sharpness":
            return (_sharpness(data, opening.power, rng),)
        case "columns":
            maps = column_maps(data.points, data.weights)
            return *maps, Affine.whitening(Chain(maps).forward(data.points)[0], data.weights)
        case "mixture":
            return best_mixture(data.refolded(rng), None, rng, pace)[0].chain.maps
