"""Continues the members' mixtures over a long table's stream, by incremental EM in one pass."""

from functools import partial
from operator import methodcaller

import numpy as np

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._methods.auto.candidates import Candidate, Fold, Folds
from densiflow._methods.standard_rows import FOLDS
from densiflow._methods.streamed import StreamedPoints
from densiflow._numerics import em
from densiflow._numerics.threads import in_parallel
from densiflow._pace import Pace
from densiflow._types import Array, Indices


class _Running:
    """One fold's flow, and its mixture's sums over the rows so far."""

    def __init__(self, candidate: Candidate, fold: Fold) -> None:
        *before, last = candidate.flows[fold.index].chain.maps
        assert isinstance(last, Rosenblatt)
        self._before, self._fold = tuple(before), fold.index
        covariances = np.linalg.inv(last.whitenings.mT @ last.whitenings)
        self._mixture = em.Gaussians(
            last.weights.copy(), last.means.copy(), covariances.astype(float)
        )
        weights = fold.data.weights[~fold.held]
        self._sums = em.statistics(fold.columns(before), weights, self._mixture)

    def add(self, points: Array, weights: Array, folds: Indices) -> None:
        is_usable = (folds != self._fold) & ~np.isnan(points).any(axis=1)
        if not is_usable.any():
            return
        rows = (
            Chain(self._before).forward(points[is_usable])[0] if self._before else points[is_usable]
        )
        self._sums += em.statistics(np.ascontiguousarray(rows.T), weights[is_usable], self._mixture)
        self._mixture = em.from_statistics(self._sums, points.shape[1], prior=points.shape[1])

    @property
    def flow(self) -> Flow:
        return Flow.of(*self._before, Rosenblatt.from_covariances(*self._mixture))


def polished(
    candidates: list[Candidate], folds: Folds, rng: np.random.Generator, pace: Pace
) -> list[Candidate]:
    """Each candidate, or what the stream made of it if the held-out rows prefer that."""
    data = folds.data
    assert data.stream
    running = {
        candidate: folds.each(partial(_Running, candidate))
        for candidate in candidates
        if isinstance(candidate.flows[0].chain.maps[-1], Rosenblatt)
    }
    stream = StreamedPoints(data, data.folds, FOLDS, rng)
    every = [fit for of_candidate in running.values() for fit in of_candidate]
    for k in range(len(data.stream) if running else 0):
        if pace.out_of_time():
            break
        pace.report(k / len(data.stream), "streaming the rows")
        in_parallel(methodcaller("add", *stream.points(k)), every)

    def better(old: Candidate) -> Candidate:
        new = folds.candidate(
            old.label, [running_fit.flow for running_fit in running[old]], old.finish
        )
        return new if new.score > old.score else old

    return [better(c) if c in running else c for c in candidates]
