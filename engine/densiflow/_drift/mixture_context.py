"""An untyped model's context: a small Gaussian mixture of the columns' normal scores.

A density gives a column's law given the others only by an integral. Under a Gaussian with precision
P it is in closed form: with g = P (z - mean), cell j is g_j / sqrt(P_jj) deviations from its
centre. There are two such mixtures, each fitted to half of the rows, so that each row has one that
has not seen it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from densiflow._drift.context import Fits
from densiflow._numerics.threads import in_parallel
from densiflow._part import Part
from densiflow._rules.base import Relation
from densiflow._types import Array, Array32, Indices, Mask

MOST_COLUMNS = 200  # a wider table's relations are not watched, since this grows as their square
_SCORES = np.linspace(-3.5, 3.5, 29)
_FITTED_ROWS, _MOST_COMPONENTS, _ROUNDS = 1500, 8, 12
_ROWS_PER_PARAMETER = 5
_BLOCK_VALUES = 200_000


def _scores(values: Array, knots: Array) -> Array:
    """Equal knots share the mean of their scores."""
    scores = np.empty_like(values)
    for j, own in enumerate(knots):
        distinct, which = np.unique(own, return_inverse=True)
        means = np.bincount(which, _SCORES) / np.bincount(which)
        scores[:, j] = np.interp(values[:, j], distinct, means)
    return scores


def _terms(z: Array, log_scales: Array, means: Array, precisions: Array) -> tuple[Array, Array]:
    """Each component's weighted log-density at each row, and its g."""
    gaps = z - means[:, None]
    pulls = gaps @ precisions
    return log_scales[:, None] - 0.5 * np.einsum("krj,krj->kr", gaps, pulls), pulls


def _mixture(z: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """By EM, with each covariance drawn toward that of all the rows."""
    rows, columns = z.shape
    whole = np.atleast_2d(np.cov(z.T, bias=True))
    prior = 0.5 * columns * (whole / count + columns / rows * np.eye(columns)) + 1e-6 * np.eye(
        columns
    )
    starts = z[rng.choice(rows, count, replace=False)]
    shares = np.eye(count)[((z - starts[:, None]) ** 2).sum(axis=2).argmin(axis=0)].T
    for _ in range(_ROUNDS if count > 1 else 1):
        totals = shares.sum(axis=1) + 1e-9
        means = shares @ z / totals[:, None]
        gaps = z - means[:, None]
        scatter = (gaps * shares[:, :, None]).mT @ gaps
        precisions = np.linalg.inv((scatter + prior) / (totals[:, None, None] + 0.5 * columns))
        log_scales = np.log(totals) + 0.5 * np.linalg.slogdet(precisions)[1]
        shares = special.softmax(_terms(z, log_scales, means, precisions)[0], axis=0)
    return log_scales, means, precisions


@dataclass(frozen=True, eq=False)
class MixtureContext(Part):
    kind = "drift-mixture"
    knots: Array  # each column's values at `_SCORES`
    log_scales: Array32  # the rest are for each half and each component
    means: Array32
    precisions: Array32

    def check(self) -> None:
        self.require_shapes(knots="ns", log_scales="2k", means="2kn", precisions="2knn")
        self.require(self.knots.shape[1] == len(_SCORES), "it has the wrong number of knots")
        self.require((self._diagonals > 0).all(), "a precision is not positive")

    @property
    def dimension(self) -> int:
        return len(self.knots)

    @classmethod
    def fitted(cls, values: Array, halves: Indices, rng: np.random.Generator) -> "MixtureContext":
        """From whole rows in a random order. Mixture k is for the rows of half k."""
        knots = np.quantile(values, special.ndtr(_SCORES), axis=0).T
        fitted = [_scores(values[halves != half][:_FITTED_ROWS], knots) for half in (0, 1)]
        parameters = _ROWS_PER_PARAMETER * (values.shape[1] + 1) * (values.shape[1] + 2) / 2
        count = int(np.clip(min(map(len, fitted)) / parameters, 1, _MOST_COMPONENTS))
        mixtures = [_mixture(z, count, rng) for z in fitted]
        return cls(knots, *map(np.array, zip(*mixtures, strict=True)))

    @cached_property
    def _diagonals(self) -> Array:
        return np.diagonal(self.precisions, axis1=2, axis2=3).astype(float)

    @property
    def reads(self) -> Mask:
        return np.ones((self.dimension,) * 2, bool)

    @property
    def relations(self) -> list[Relation]:
        return []

    def breaches(self, values: Array, is_blank: Mask) -> Iterator[Mask]:
        return iter(())

    def _fits_by(self, half: int, z: Array) -> Fits:
        mixture = (
            own[half].astype(float) for own in (self.log_scales, self.means, self.precisions)
        )
        whole, pulls = _terms(z, *mixture)
        roots = np.sqrt(self._diagonals[half])[:, None]
        misses = pulls / roots
        of_the_rest = whole[:, :, None] + 0.5 * misses**2 - np.log(roots)
        peaks = of_the_rest.max(axis=0)
        shares = np.exp(of_the_rest - peaks)
        totals = shares.sum(axis=0)
        shares /= totals
        gains = np.logaddexp.reduce(whole)[:, None] - peaks - np.log(totals) + 0.5 * z**2
        centres = z - (shares * misses / roots).sum(axis=0)
        for j, knots in enumerate(self.knots):
            centres[:, j] = np.interp(centres[:, j], _SCORES, knots)
        return Fits(gains, (shares * special.ndtr(misses)).sum(axis=0), centres)

    def fits(self, values: Array, positions: Indices) -> Fits:
        """A row's half is that of its position. One that has a blank gets none."""
        fits, is_whole = Fits.none(values.shape), np.isnan(values).sum(axis=1) == 0
        size = _BLOCK_VALUES // self.means[0].size + 1

        def run(start: int) -> None:
            block = start + np.flatnonzero(is_whole[start : start + size])
            for half in (0, 1):
                rows = block[positions[block] % 2 == half]
                found = self._fits_by(half, _scores(values[rows], self.knots))
                for own, part in zip(fits, found, strict=True):
                    own[rows] = part

        in_parallel(run, range(0, len(values), size))
        return fits


class NoContext:
    """Of a table that is too wide for the mixture, or has one column."""

    def __init__(self, columns: int) -> None:
        self.reads: Mask = np.zeros((columns, columns), bool)
        self.relations: list[Relation] = []

    def fits(self, values: Array, positions: Indices) -> Fits:
        return Fits.none(values.shape)

    def breaches(self, values: Array, is_blank: Mask) -> Iterator[Mask]:
        return iter(())
