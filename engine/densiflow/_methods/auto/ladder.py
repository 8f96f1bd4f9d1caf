"""Gaussian mixtures of growing size behind given maps. Each rung starts from the one below."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._methods.auto.candidates import Candidate, Fold, Folds
from densiflow._numerics import em
from densiflow._pace import Pace
from densiflow._types import Array

_FINISHING_STEPS = 12  # of EM on all rows, from the fit to a sample
_ROWS_PER_TRIED_COMPONENT = 800  # a long table is not judged by its first few sizes
_ALWAYS_TRIED = 20  # components: the most that this insists on


@dataclass(frozen=True, eq=False)
class Rung:
    """For each fold: the maps, the training rows after them, and the mixture of those rows."""

    folds: Folds
    label: str
    maps: list[tuple[Map, ...]]
    columns: list[Array]
    mixtures: list[em.Gaussians]
    prior: float
    retrain: Callable[[Fold], tuple[Map, ...]] | None = None  # the maps, continued on more rows

    @classmethod
    def first(cls, folds: Folds, label: str, maps: list[tuple[Map, ...]]) -> "Rung":
        columns = folds.each(lambda fold: fold.columns(maps[fold.index]))
        start = [em.Gaussians.single(folds.dimension)] * len(maps)
        return cls(folds, label, maps, columns, start, 0.01).improved(1)

    @property
    def size(self) -> int:
        return max(len(mixture.weights) for mixture in self.mixtures)

    @property
    def score(self) -> float:
        return self.candidate.score

    @cached_property
    def candidate(self) -> Candidate:
        maps, mixtures, prior, retrain = self.maps, self.mixtures, self.prior, self.retrain

        def flow(before: tuple[Map, ...], mixture: em.Gaussians) -> Flow:
            return Flow.of(*before, Rosenblatt.from_covariances(*mixture))

        def finish(fold: Fold) -> Flow:
            before, start = retrain(fold) if retrain else maps[fold.index], mixtures[fold.index]
            return flow(
                before,
                em.improve(fold.columns(before), fold.weights, start, prior, _FINISHING_STEPS),
            )

        label = f"{self.label}mixture of {self.size}"
        return self.folds.candidate(label, list(map(flow, maps, mixtures)), finish)

    def improved(self, steps: int, size: int = 0, prior: float | None = None) -> "Rung":
        """After splitting toward `size` components, and `steps` steps of EM."""
        strength = self.prior if prior is None else prior

        def run(fold: Fold) -> em.Gaussians:
            columns, mixture = self.columns[fold.index], self.mixtures[fold.index]
            if size > len(mixture.weights):
                mixture = em.split(columns, fold.weights, mixture, size, fold.rng)
            return em.improve(columns, fold.weights, mixture, strength, steps)

        return replace(self, mixtures=self.folds.each(run), prior=strength)

    def tuned(self) -> "Rung":
        """With the shrinkage moved, in factors of 3, while the held-out rows prefer that."""
        best = self
        for factor in (3, 1 / 3):
            for _ in range(6 if self.size == 1 else 3):
                if not 0.003 < best.prior * factor < 3000:
                    break
                other = best.improved(1 if self.size == 1 else 5, prior=best.prior * factor)
                if other.score < best.score + 2e-4:
                    break
                best = other
            if best is not self:
                break
        return best

    def next(self, steps: int, largest: int) -> "Rung":
        size = min(math.ceil(1.5 * self.size), largest)
        prior = 0.5 * self.folds.dimension if self.size == 1 else self.prior
        return self.improved(steps, size, prior).tuned()


def climb(
    rung: Rung,
    largest: int,
    steps: int,
    pace: Pace,
    polish: Callable[[Rung], Rung] = lambda rung: rung,
) -> Iterator[Rung]:
    """This rung and those above it, until they stop gaining on the held-out rows."""
    rung = rung.tuned()
    best, stale = rung.score, 0
    largest = min(largest, int(rung.folds.training_rows / (rung.folds.dimension + 3)))
    yield rung
    # Fine detail gains nothing from a few components, so a large table climbs on regardless.
    least = min(rung.folds.training_rows / _ROWS_PER_TRIED_COMPONENT, _ALWAYS_TRIED)
    while rung.size < largest and (rung.size < least or stale < (3 if rung.size < 8 else 2)):
        if pace.out_of_time():
            return
        pace.report(rung.size / largest, rung.candidate.label)
        below, rung = rung, polish(rung.next(steps, largest))
        if rung.size <= below.size:
            return
        stale = 0 if rung.score > best + 0.002 else stale + 1
        best = max(best, rung.score)
        yield rung
        if rung.score < best - 0.1 * rung.folds.dimension and rung.size > 3:
            return
