"""Chooses among candidates that all but tie, by how often all their columns are extreme at once.

Likelihood cannot tell them apart there, since it has a handful of rows to go on. So the chance is
carried outward from a level that many rows pass, after Ledford and Tawn (1996): on an exponential
scale, the least of the columns has an exponential tail. Its mean excess is 1 where extremes come
together, and less where they part company.
"""

import math
from typing import NamedTuple

import numpy as np

from densiflow._continuous.densities.flow import Flow
from densiflow._methods.auto.blending import Member, blend, held_out_of
from densiflow._methods.auto.candidates import Candidate, Folds
from densiflow._types import Array

_SHARE, _LEAST_ROWS = 0.04, 60  # that pass the level
_TOGETHER = 0.8  # the least mean excess of extremes that come together
_FALL = 3.0  # nats beyond the level, where the candidates are judged
_TIE = 0.002  # nats for each column
_MOST_RIVALS, _DRAWS = 6, 40_000  # of each, which measure its chance to about a tenth
_DOUBT = 0.2  # of the logarithm of that chance; candidates that differ by less are as good


class _Corner(NamedTuple):
    signs: Array  # the side of each column
    level: float
    chance: float


def _least(rows: Array, weights: Array) -> Array:
    """Of each row's columns, on a scale on which each is standard exponential."""
    least = np.full(len(rows), np.inf)
    for column in rows.T:
        order = np.argsort(-column)
        beyond = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
        least[order] = np.minimum(least[order], -np.log(np.maximum(beyond, 1e-300)))
    return least


def _corners(rows: Array, weights: Array) -> list[_Corner]:
    """Those at the two ends of the main direction in which extremes do come together."""
    directions = np.linalg.eigh(np.cov(np.sign(rows - np.median(rows, axis=0)).T))[1]
    main, corners = np.where(directions[:, -1] < 0, -1.0, 1.0), []
    for signs in (main, -main):
        least = _least(rows * signs, weights)
        level = np.quantile(least, 1 - _SHARE, weights=weights, method="inverted_cdf")
        excess = np.average((least - level)[least >= level], weights=weights[least >= level])
        if excess > _TOGETHER:
            far_level = float(level + min(excess, 1) * _FALL)
            corners.append(_Corner(signs, far_level, _SHARE * math.exp(-_FALL)))
    return corners


def _miss(candidate: Candidate, corners: list[_Corner], rng: np.random.Generator) -> float:
    """Column maps keep the ranks, so they are left out."""
    draws, weights = Flow.of(*candidate.flows[0].chain.split()[1]).far_sample(_DRAWS, rng)
    chances = weights / weights.sum()
    own = [chances @ (_least(draws * c.signs, chances) > c.level) / c.chance for c in corners]
    return float(np.abs(np.log(np.maximum(own, 1e-3))).mean())


def by_their_corners(
    members: list[Member], candidates: list[Candidate], folds: Folds, rng: np.random.Generator
) -> list[Member]:
    """The members; or a blend that ties with theirs, of candidates that are better in a corner."""
    data, tie = folds.data, _TIE * folds.dimension
    if folds.dimension < 2 or _SHARE * data.weights.sum() < _LEAST_ROWS:
        return members
    score, (safety, *others) = folds.score(held_out_of(members)), candidates
    rivals = sorted((c for c in others if c.score > score - 2 * tie), key=lambda c: -c.score)
    if len(rivals) < 2 or not (corners := _corners(data.points, data.weights)):
        return members
    misses = {rival: _miss(rival, corners, rng) for rival in rivals[:_MOST_RIVALS]}
    good = [rival for rival, miss in misses.items() if miss < min(misses.values()) + _DOUBT]
    chosen = blend([safety, *good], folds)
    return chosen if folds.score(held_out_of(chosen)) > score - tie else members
