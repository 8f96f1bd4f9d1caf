"""Finds linear combinations of the columns, of which each depends on few of the others.

The networks learn each column from those before it, and need far fewer rows when few of those
matter. Columns that are mixtures of such a law's, as sensors' often are, hide that. A Gaussian
mixture's precisions show the local dependence, and a basis is sought in which it is sparse.
"""

import numpy as np
import scipy  # its larger modules load on first use, which spares most programs their time

from densiflow._continuous.maps.affine import Affine
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics import em
from densiflow._types import Array

_ROWS_PER_PARAMETER = 10  # of the mixture whose precisions show the basis
_MOST_COMPONENTS = 64  # of that mixture
_EM_STEPS = 12  # a rough fit shows the local dependence
_FAR = 30.0  # deviations, at which rows are cut off so that none decides a component
_NEGLIGIBLE = (0.03, 0.001)  # squared correlations; the first smooths the way for the second
_WORTH_TRYING = 0.8  # of the columns' own entanglement; unmixed columns gave 0.86 or more
_WORST_CONDITION = 1e8  # a basis that is nearer to singular would lose the rows' digits


def entanglement(
    directions: Array, weights: Array, precisions: Array, negligible: float
) -> tuple[float, Array]:
    """How many pairs depend on each other, softly counted, and its gradient.

    With B the directions, by column, component k has the precision B' P_k B, which a unit diagonal
    turns into R_k. The value is the sum over pairs of log(1 + mean_k R_kij^2 / negligible), plus
    -mean_k log det R_k, which keeps the directions apart.
    """
    n, pulled = len(directions), precisions @ directions
    local = directions.T @ pulled
    diagonals = np.diagonal(local, axis1=1, axis2=2)
    scales = 1 / np.sqrt(diagonals[:, :, None] * diagonals[:, None])
    correlations, pairs = local * scales, 1 - np.eye(n)
    squares = np.tensordot(weights, correlations**2, 1)
    value = (pairs * np.log1p(squares / negligible)).sum() / 2
    value -= weights @ np.linalg.slogdet(correlations)[1]
    slopes = weights[:, None, None] * correlations * pairs / (squares + negligible)
    by_diagonal = (weights[:, None] - (slopes * correlations).sum(axis=2)) / diagonals
    gradient = (pulled @ (slopes * scales) + pulled * by_diagonal[:, None]).sum(axis=0)
    return float(value), 2 * (gradient - np.linalg.inv(directions).T)


def sparsest(weights: Array, precisions: Array) -> Array:
    """The directions of least entanglement, each of unit length."""
    shape = precisions.shape[1:]

    def flattened(flat: Array, negligible: float) -> tuple[float, Array]:
        value, gradient = entanglement(flat.reshape(shape), weights, precisions, negligible)
        return value, gradient.ravel()

    basis: Array = np.eye(shape[0])
    for negligible in _NEGLIGIBLE:
        basis = scipy.optimize.minimize(
            flattened,
            basis.ravel(),
            args=(negligible,),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": 400},
        ).x.reshape(shape)
    return np.asarray(basis / np.linalg.norm(basis, axis=0))


def sparser_basis(data: StandardRows, rng: np.random.Generator) -> Affine | None:
    """The map to combinations of unit deviation, if those are far less entangled than columns."""
    n = data.dimension
    points, parameters = np.clip(data.points, -_FAR, _FAR), (n + 1) * (n + 2) // 2
    size = min(int(data.weights.sum() / (_ROWS_PER_PARAMETER * parameters)), _MOST_COMPONENTS)
    if size < 2:
        return None
    weights, _, covariances = em.grow(points.T.copy(), data.weights, size, 1.0, rng, _EM_STEPS)
    precisions = np.linalg.inv(covariances).astype(float)
    with np.errstate(all="ignore"):  # a step of the search may overshoot
        directions = sparsest(weights, precisions)
        before, after = (
            entanglement(start, weights, precisions, _NEGLIGIBLE[-1])[0]
            for start in (np.eye(n), directions)
        )
    if not after < _WORTH_TRYING * before:
        return None
    matrix = np.linalg.inv(directions).astype(float)
    matrix /= (points @ matrix.T).std(axis=0)[:, None]
    return Affine(np.zeros(n), matrix) if np.linalg.cond(matrix) < _WORST_CONDITION else None
