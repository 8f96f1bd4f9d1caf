"""The continuous flow (Tabak and Vanden-Eijnden 2010, section 3), by finite volumes.

    d rho / dt = div(mu^2 grad(r^2 / 2)) = div(mu^2 r grad r),    r = rho / mu

mu is the standard normal density. Each step is implicit in grad r, with the mobility mu^2 r taken
from the step before. That makes it a Markov transition that leaves mu in place, so for any time
step mass is conserved, the density stays non-negative, and its divergence from mu cannot rise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy  # its larger modules load on first use, which spares most programs their time
from scipy import special

from densiflow._errors import DataError, OptionError
from densiflow._types import Array


@dataclass(frozen=True, eq=False)
class Diffusion:
    times: Array
    densities: Array
    """The density on the grid at each time."""
    divergences: Array
    """KL(density, target) at each time."""
    target: Array
    """The standard normal density, normalised on the grid."""


def _spacings(axes: list[Array], shape: tuple[int, ...]) -> list[float]:
    if len(shape) not in (1, 2) or tuple(axis.size for axis in axes) != shape or min(shape) < 2:
        raise DataError("Give one or two axes, and a density with one value for each grid point.")
    gaps = [np.diff(axis) for axis in axes]
    even = all(gap[0] > 0 and np.allclose(gap, gap[0], rtol=1e-6, atol=0) for gap in gaps)
    if not even or max(np.abs(axis).max() for axis in axes) > 10:
        raise DataError("Each axis must increase in equal steps, and stay between -10 and 10.")
    return [float(gap.mean()) for gap in gaps]


def diffuse(density: Any, axes: Sequence[Any], times: Any, *, steps: int = 50) -> Diffusion:
    """Carry a density toward the standard normal. No mass crosses the edge of the grid.

    Args:
        density: Values at the centres of a regular grid of cells; they are normalised.
        axes: The centres along each of the one or two dimensions.
        times: When to record the density: increasing, from 0 or later.
        steps: Time steps between two records.

    >>> x = np.linspace(-4, 4, 201)
    >>> run = diffuse(np.abs(x) < 0.2, [x], [0, 1, 10])
    >>> bool((np.diff(run.divergences) < 0).all())
    True
    """
    rho, grid = np.array(density, dtype=np.float64), [np.asarray(a, dtype=np.float64) for a in axes]
    spacings, times = _spacings(grid, rho.shape), np.atleast_1d(np.asarray(times, dtype=np.float64))
    if not (np.isfinite(rho).all() and (rho >= 0).all() and rho.any()):
        raise DataError("The density must be finite, non-negative and not all zero.")
    if steps < 1 or not (np.isfinite(times).all() and (np.diff(times, prepend=0) >= 0).all()):
        raise OptionError("`times` must increase from 0 or later, and `steps` be 1 or more.")
    shape, volume = rho.shape, float(np.prod(spacings))
    mu = reduce(np.multiply.outer, [np.exp(-axis * axis / 2) for axis in grid]).ravel()
    mu, rho = mu / (mu.sum() * volume), rho.ravel() / (rho.sum() * volume)

    cells = np.arange(rho.size).reshape(shape)
    faces = [
        (np.delete(cells, -1, k).ravel(), np.delete(cells, 0, k).ravel()) for k in range(len(shape))
    ]
    left, right = map(np.concatenate, zip(*faces, strict=True))
    widths = np.repeat(spacings, [len(pair[0]) for pair in faces])
    identity = scipy.sparse.eye_array(rho.size, format="csr")
    gradient = identity[right] - identity[left]

    records = []
    for interval in np.diff(times, prepend=0):
        for _ in range(steps if interval else 0):
            mobility = (rho[left] * mu[right] + rho[right] * mu[left]) / (2 * widths**2)
            coupling = gradient.T @ scipy.sparse.diags_array(interval / steps * mobility) @ gradient
            rho = mu * np.maximum(
                scipy.sparse.linalg.spsolve((scipy.sparse.diags_array(mu) + coupling).tocsc(), rho),
                0,
            )
        records.append(rho)
    divergences = special.rel_entr(records, mu).sum(axis=1) * volume
    return Diffusion(times, np.reshape(records, (-1, *shape)), divergences, mu.reshape(shape))
