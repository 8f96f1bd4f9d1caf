"""The learned conditional maps, for a table that has more rows than the search could use."""

import numpy as np

from densiflow._densities.autoregressive import Autoregressive
from densiflow._learned.conditionals import Conditionals
from densiflow._learned.curriculum import Curriculum, More
from densiflow._learned.marginals import fit_axes
from densiflow._methods.auto.candidates import Candidate
from densiflow._pace import Pace
from densiflow._rows.later import Later
from densiflow._rows.rows import Rows
from densiflow._schema.base import Support
from densiflow._types import Indices

LEAST_ROWS = 30_000
_MOST_COLUMNS = 64
_STILL_GAINING = 0.003  # nats for each column
_ORDERING_SHARE = 0.25  # of the work: the masked networks only choose the order


def may_pay(candidates: list[Candidate], dimension: int) -> bool:
    """If cheap candidates did as well as costly ones, the law is simple and has been found."""
    best = max(candidates, key=lambda candidate: candidate.score)
    simple = max(c.score for c in candidates if c.is_simple)
    return 1 < dimension <= _MOST_COLUMNS and best.score > simple + _STILL_GAINING * dimension


def learned_density(
    data: Rows, held: Indices, work: float, rng: np.random.Generator, pace: Pace
) -> Autoregressive:
    """One network for each column, trained on all rows but `held`."""
    folds, n = np.ones(len(data.points), np.int64), data.dimension
    folds[held] = 0
    training = np.flatnonzero(folds)[:: len(folds) // 400_000 + 1]
    limits = np.tile([-np.inf, np.inf], (n, 1))
    axes = fit_axes(
        data.points[training], data.weights[training], [Support()] * n, limits, exact=False
    )
    order = rng.permutation(len(folds))
    more = More.of(data.rest, Later(data, folds, 1, rng).points) if data.rest else None
    course = Curriculum.of(
        axes, data.points[order], data.weights[order], folds[order], 1, work, rng, more
    )
    masked = course.masked(
        range(n), _ORDERING_SHARE, pace.part(0, _ORDERING_SHARE, time_share=_ORDERING_SHARE)
    )
    columns = course.order(masked, (), pace.part(_ORDERING_SHARE, 0.3, time_share=0.2))
    chained = course.chained(masked, columns, 1 - _ORDERING_SHARE, pace.part(0.3, 1))
    return Autoregressive(Conditionals(axes, (), (), tuple(chained)))
