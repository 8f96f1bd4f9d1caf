"""Builds the candidates, cheapest first, so that a time budget cuts off the least."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.scale import Scale
from densiflow._continuous.maps.tails import Tails
from densiflow._data.rows import least_rows
from densiflow._methods.auto import copulas, factors, greedy, joint, skewed, splines, students
from densiflow._methods.auto.candidates import Candidate, Fold, Folds
from densiflow._methods.auto.ladder import Rung, climb
from densiflow._pace import Pace
from densiflow._types import Array

_HOPELESS = 0.5  # nats
_GREEDY_COMPONENTS = 64  # maps after a mixture need its CDFs, which cost ten times its density
_STUDENT_COMPONENTS = 3  # each costs a dozen Gaussians
# Nats for each column by which a start may trail the best, and its heavy-tailed kin still catch up:
_STUDENTS_REACH, _COPULAS_REACH = 0.04, 0.25
_SPLINE_COMPONENTS = 5  # splines come early, before components are spent on what they can do


@dataclass(frozen=True)
class Effort:
    search_rows: int
    components: int
    em_steps: int
    greedy_rounds: int
    chains: tuple[joint.Shape, ...]
    most_loss: float = 0.0018  # nats for each column, given up for quicker queries
    behind_maps: int | None = None  # fewer components, for all mixtures but that of the plain rows

    def largest(self, rung: Rung) -> int:
        return (rung.maps[0] and self.behind_maps) or self.components


def column_maps(rows: Array, weights: Array) -> tuple[Tails, Scale]:
    tails = Tails.fitted(rows, weights)
    return tails, Scale.standardising(tails.forward(rows)[0], weights)


def _widened(folds: Folds, label: str, *, heavy: bool) -> Candidate:
    """A Gaussian that is wider than the rows; if `heavy`, with log-normal tails.

    Toward a bound that the rows reach, a heavy tail would pile up as a spike, so it has none.
    """
    n, reached = folds.dimension, folds.data.reached_bounds
    maps = (Tails(np.zeros(n), np.ones(n), np.where(reached, 1.0, 0.01)),) if heavy else ()
    widening = np.where(reached.any(axis=1), 1.0, 1.3)

    def fit(fold: Fold) -> Flow:
        whitening = Affine.whitening(fold.rows(maps), fold.weights, 0.1)
        return Flow.of(*maps, Affine(whitening.centre, whitening.matrix / widening))

    return folds.candidate(label, folds.each(fit), fit)


def _best(rungs: list[Rung]) -> Rung:
    return max(rungs, key=lambda rung: rung.score)


class Search:
    def __init__(self, folds: Folds, effort: Effort) -> None:
        self._folds, self._effort = folds, effort
        # The first keeps any point from being judged wildly impossible. The second differs from it
        # only in its tails, so that the blend can tell whether those are what the rows need.
        self.found = [
            _widened(folds, "heavy tails", heavy=True),
            _widened(folds, "wide Gaussian", heavy=False),
        ]

    def _ladder(self, rungs: Iterator[Rung], rivals: list[Rung]) -> list[Rung]:
        """Collect rungs, giving up once they are far behind rivals of the same size."""
        kept = []
        for rung in rungs:
            kept.append(rung)
            self.found.append(rung.candidate)
            ahead = [rival.score for rival in rivals if rival.size <= rung.size]
            if (
                rung.size >= 5
                and rung.score < max(ahead, default=-np.inf) - 0.15 * self._folds.dimension
            ):
                break
        return kept

    def _mixtures(self, first: Rung, rivals: list[Rung], pace: Pace) -> list[Rung]:
        return self._ladder(
            climb(first, self._effort.largest(first), self._effort.em_steps, pace), rivals
        )

    def _splines(self, plain: list[Rung], pace: Pace) -> list[Rung]:
        start = _best([rung for rung in plain if rung.size <= _SPLINE_COMPONENTS])
        rung, strength = splines.tuned(start, pace)
        if rung.score < start.score + 0.005:
            return self._ladder(iter([rung]), [])
        size, steps = self._effort.largest(rung), self._effort.em_steps
        return self._ladder(
            climb(rung, size, steps, pace, lambda r: splines.refined(r, strength, 4)), []
        )

    def _tail_laws(self, plain: list[Rung], shaped: Rung, pace: Pace) -> None:
        n, best = self._folds.dimension, max(candidate.score for candidate in self.found)
        small = [rung for rung in plain if rung.size <= _STUDENT_COMPONENTS]
        if _best(small).score > best - _STUDENTS_REACH * n:
            pace.report(0, "Student mixtures")
            self.found += (heavy := list(students.student_mixtures(small)))
            if heavy and (lopsided := skewed.skewed_student(self._folds)):
                self.found.append(lopsided)
        if n > 1 and shaped.score > best - _COPULAS_REACH * n and not pace.out_of_time():
            self.found += copulas.copulas(shaped, best, pace)

    def _greedy(self, starts: list[Rung], pace: Pace) -> None:
        for k, start in enumerate(starts):
            part = pace.part(k / len(starts), (k + 1) / len(starts))
            if improved := greedy.with_ridges(
                self._folds, start.candidate, self._effort.greedy_rounds, part
            ):
                self.found.append(improved)

    def _chains(self, top: Rung, pace: Pace) -> None:
        shapes = self._effort.chains if self._folds.dimension > 1 else ()
        for k, shape in enumerate(shapes):
            if pace.out_of_time():
                return
            part = pace.part(k / len(shapes), (k + 1) / len(shapes))
            maps, retrain = joint.train_chains(self._folds, top.maps, shape, part.part(0, 0.6))
            first = Rung.first(self._folds, f"{top.label}joint chain of {shape.layers}, ", maps)
            self._mixtures(replace(first, retrain=retrain), [], part.part(0.6, 1))

    def run(self, pace: Pace) -> list[Candidate]:
        folds = self._folds
        pace.report(0, "column maps")
        maps: list[tuple[Map, ...]] = folds.each(
            lambda fold: column_maps(fold.rows(), fold.weights)
        )
        if folds.dimension >= factors.LEAST_COLUMNS:
            self.found.append(factors.best_factors(folds, "", [()] * len(maps)))
            self.found.append(factors.best_factors(folds, "column maps, ", maps))
        if len(folds.data.points) < least_rows(folds.dimension):
            return self.found  # too few rows for any full covariance
        first = Rung.first(folds, "column maps, ", maps)
        shaped = self._mixtures(first, [], pace.part(0, 0.2, time_share=0.5))
        first = Rung.first(folds, "", [()] * len(maps))
        plain = self._mixtures(first, shaped, pace.part(0.2, 0.35, time_share=0.5))
        rungs = max(shaped, plain, key=lambda ladder: _best(ladder).score)
        if max(c.score for c in self.found) > _best(rungs).score + _HOPELESS:
            return self.found  # factors are far ahead, and more parameters would only add noise
        if not pace.out_of_time():
            rungs = rungs + self._splines(rungs, pace.part(0.35, 0.6))
        if not pace.out_of_time():
            self._tail_laws(plain, shaped[0], pace.part(0.6, 0.65))
        top = _best(rungs)
        if not pace.out_of_time():
            starts = [top] if top is rungs[0] else [top, rungs[0]]
            self._greedy([r for r in starts if r.size <= _GREEDY_COMPONENTS], pace.part(0.65, 0.75))
        self._chains(top, pace.part(0.75, 1))
        return self.found
