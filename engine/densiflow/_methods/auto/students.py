"""Mixtures of Student's t components, whose columns are extreme together.

A t vector is a normal one times the root of an inverse-gamma variance. The fit is of the t law
itself. The variance then goes on a grid, which makes it a Gaussian mixture like any other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._methods.auto.candidates import Candidate, Fold
from densiflow._methods.auto.ladder import Rung
from densiflow._numerics import em
from densiflow._types import Array

FREEDOMS = np.geomspace(1, 40, 24)  # with more than the last, a Gaussian does as well
_EM_STEPS = 8  # from a Gaussian mixture that is already close
SPACING = (
    1.6  # of the grid, in a row's doubt about its log variance: the density ripples by under 1%
)
RAREST = 1e-7  # a point of the grid that weighs less is left out


class Students(NamedTuple):
    components: em.Gaussians  # their covariances are the t laws' scatter matrices
    freedom: float

    def as_map(self) -> Rosenblatt:
        n, half = self.components.means.shape[1], self.freedom / 2
        step = SPACING * np.sqrt(2 / (n + self.freedom))
        logs = step * np.arange(-int(4 / step), int(30 / step))
        weights = special.softmax(-half * (logs + np.exp(-logs)))
        kept = weights > RAREST
        inner = Rosenblatt.from_covariances(*self.components)
        whitenings = inner.whitenings[:, None] * np.exp(-logs[kept] / 2)[:, None, None]
        return Rosenblatt(
            np.outer(inner.weights, weights[kept] / weights[kept].sum()).ravel(),
            inner.means.repeat(kept.sum(), axis=0),
            whitenings.reshape(-1, n, n),
        )


def log_kernel(squares: Array, freedom: float, n: int) -> Array:
    """The log-density of a standard t vector of n entries, from its squared length."""
    constant = special.gammaln((freedom + n) / 2) - special.gammaln(freedom / 2)
    constant -= n / 2 * np.log(np.pi * freedom)
    return np.asarray(constant - (freedom + n) / 2 * np.log1p(squares / freedom))


def distances(columns: Array, components: em.Gaussians) -> tuple[Array, Array]:
    """Each row's squared distance from each component, and the log of that one's height."""
    inner = Rosenblatt.from_covariances(*components)
    pairs = zip(inner.whitenings, inner.means, strict=True)
    squares = np.array([((w @ (columns - m[:, None])) ** 2).sum(axis=0) for w, m in pairs])
    log_dets = np.log(np.diagonal(inner.whitenings, axis1=1, axis2=2)).sum(axis=1)
    return squares, (np.log(inner.weights) + log_dets)[:, None]


def em_step(columns: Array, weights: Array, shares: Array, prior: float) -> em.Gaussians:
    """`shares` are the responsibilities times each row's expected precision. Dividing by their
    sum, and not by the rows', has the same fixed point and reaches it sooner (Kent, Tyler and
    Vardi 1994)."""
    single = em.Gaussians.single(len(columns))
    sums = np.vstack([em.statistics(columns, weights * share, single) for share in shares])
    return em.from_statistics(sums, len(columns), prior)


def improved(columns: Array, weights: Array, start: Students, prior: float) -> Students:
    """EM, with the degrees of freedom moved along their grid while the likelihood rises."""
    n, components = len(columns), start.components
    at = int(np.abs(FREEDOMS - start.freedom).argmin())
    for _ in range(_EM_STEPS):
        squares, log_heights = distances(columns, components)
        near = np.unique(np.clip(at + np.array([-3, -1, 0, 1, 3]), 0, len(FREEDOMS) - 1)).tolist()
        terms = np.array([log_heights + log_kernel(squares, FREEDOMS[k], n) for k in near])
        peaks = terms.max(axis=1)
        heights = np.exp(terms - peaks[:, None])
        best = int(((peaks + np.log(heights.sum(axis=1))) @ weights).argmax())
        at, responsibilities = near[best], heights[best] / heights[best].sum(axis=0)
        precisions = (FREEDOMS[at] + n) / (FREEDOMS[at] + squares)
        components = em_step(columns, weights, responsibilities * precisions, prior)
    return Students(components, float(FREEDOMS[at]))


def _candidate(rung: Rung) -> Candidate | None:
    folds, maps, prior = rung.folds, rung.maps, rung.prior

    def fit(fold: Fold) -> Students:
        start = Students(rung.mixtures[fold.index], freedom=8.0)
        return improved(rung.columns[fold.index], fold.weights, start, prior)

    first = fit(folds.all[0])
    if first.freedom == FREEDOMS[-1]:
        return None
    fits = folds.each(lambda fold: fit(fold) if fold.index else first)

    def finish(fold: Fold) -> Flow:
        before = maps[fold.index]
        return Flow.of(
            *before, improved(fold.columns(before), fold.weights, fits[fold.index], prior).as_map()
        )

    flows = [Flow.of(*before, own.as_map()) for before, own in zip(maps, fits, strict=True)]
    return folds.candidate(f"{rung.label}Student mixture of {rung.size}", flows, finish)


def student_mixtures(rungs: list[Rung]) -> Iterator[Candidate]:
    """From these Gaussian mixtures in turn, until the held-out rows stop gaining."""
    best = -np.inf
    for rung in rungs:
        if candidate := _candidate(rung):
            if candidate.score < best:
                return
            best = candidate.score
            yield candidate
