"""A candidate is one recipe, fitted on every fold and scored on the rows that each held out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._methods.base import held_out_masks
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics.threads import in_parallel
from densiflow._types import Array, Mask

R = TypeVar("R")

_FEW_COMPONENTS = 12  # a mixture of no more counts as a simple law


@dataclass(frozen=True)
class Fold:
    index: int
    data: StandardRows
    held: Mask
    rng: np.random.Generator

    @classmethod
    def of_all(cls, data: StandardRows, rng: np.random.Generator) -> "Fold":
        """It holds nothing out, and starts from the first fold's fits."""
        return cls(0, data, np.zeros(len(data.points), bool), rng)

    @cached_property
    def weights(self) -> Array:
        """Copies of a row count once between them, since they bring no more evidence."""
        weights = self.data.weights[~self.held]
        totals = np.bincount(self.data.groups[~self.held], weights)
        return np.asarray(weights * (totals.sum() / (totals**2).sum()))

    def rows(self, maps: Sequence[Map] = (), *, held: bool = False) -> Array:
        """The training rows, or the held-out ones, after these maps."""
        rows = self.data.points[self.held if held else ~self.held]
        return Chain(tuple(maps)).forward(rows)[0] if maps else rows

    def columns(self, maps: Sequence[Map]) -> Array:
        return np.ascontiguousarray(self.rows(maps).T)


@dataclass(frozen=True, eq=False)
class Candidate:
    label: str
    flows: list[Flow]
    held_out: Array
    score: float
    finish: Callable[[Fold], Flow]
    """Continue the fit of this fold's flow on more rows."""

    @property
    def components(self) -> int:
        """The distinct shapes of Gaussian that it ends in."""
        last = self.flows[0].chain.maps[-1]
        return last.shapes if isinstance(last, Rosenblatt) else 1

    @property
    def is_simple(self) -> bool:
        """Whether it is a few Gaussians behind column maps."""
        return self.flows[0].closed_form and self.components <= _FEW_COMPONENTS

    @property
    def cost(self) -> int:
        return self.flows[0].program.cost


class Folds:
    """The folds move in lockstep, so that every choice is made once, on all held-out rows."""

    def __init__(self, data: StandardRows, rng: np.random.Generator, enough: int = 10**9) -> None:
        self.data, self.dimension = data, data.dimension
        masks = list(held_out_masks(data, enough))
        seeds = rng.spawn(len(masks))
        self.all = [Fold(k, data, held, seeds[k]) for k, held in enumerate(masks)]
        self.order = np.concatenate([np.flatnonzero(held) for held in masks])
        self.weights = data.weights[self.order]
        self.training_rows = float(self.all[0].weights.sum())

    def each(self, function: Callable[[Fold], R]) -> list[R]:
        if self.data.points.size < 5_000:  # too little work to be worth the threads
            return [function(fold) for fold in self.all]
        return in_parallel(function, self.all)

    def score(self, held_out: Array) -> float:
        """The mean, with the worst rows counted as the blend's heavy-tailed member will score
        them. Otherwise one stray row would decide between candidates."""
        floor = np.quantile(held_out, 0.02) - 10 - self.dimension
        return float(np.average(np.maximum(held_out, floor), weights=self.weights))

    def candidate(self, label: str, flows: list[Flow], finish: Callable[[Fold], Flow]) -> Candidate:
        parts = self.each(lambda fold: flows[fold.index].log_density(fold.rows(held=True)))
        held_out = np.maximum(np.concatenate(parts), -1e6)
        return Candidate(label, flows, held_out, self.score(held_out), finish)

    def by_row(self, held_out: Array) -> Array:
        """Put scores back in the order of the table, with NaN for rows that no fold held out."""
        values = np.full(len(self.data.points), np.nan)
        values[self.order] = held_out
        return values
