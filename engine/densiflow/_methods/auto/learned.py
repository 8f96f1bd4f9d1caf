"""The learned conditional maps, for a table that has more rows than the search could use."""

import numpy as np

from densiflow._densities.autoregressive import Autoregressive
from densiflow._learned import joint
from densiflow._learned.conditionals import Conditionals
from densiflow._learned.curriculum import Curriculum, More
from densiflow._learned.marginals import fit_axes
from densiflow._methods.auto.candidates import Candidate
from densiflow._pace import Pace
from densiflow._rows.later import Later
from densiflow._rows.rows import Rows
from densiflow._schema.base import Support
from densiflow._types import Array, Indices

LEAST_ROWS = 30_000
_AMPLE_ROWS = 120_000
_MANY_COLUMNS, _MOST_COLUMNS = 6, 64
_STILL_GAINING = 0.003  # nats for each column
_HOPELESS = 0.12  # nats for each column; networks that went on to win were under half as far behind
_PROBE_ROWS = 4000
_WHOLE_SHARE = 0.15  # of their rows, those with nothing hidden: an order asks for all subsets
_ORDERING_SHARE = 0.25  # of the work: the masked networks only choose the order


def outdo_large_mixtures(rows: int, dimension: int) -> bool:
    """Whether they would follow any bend better than many components do. Clusters, they may not."""
    return rows >= _AMPLE_ROWS and _MANY_COLUMNS <= dimension <= _MOST_COLUMNS


def may_pay(candidates: list[Candidate], dimension: int) -> bool:
    """If cheap candidates did as well as costly ones, the law is simple and has been found."""
    best = max(candidates, key=lambda candidate: candidate.score)
    simple = max(c.score for c in candidates if c.is_simple)
    return 1 < dimension <= _MOST_COLUMNS and best.score > simple + _STILL_GAINING * dimension


def learned_density(
    data: Rows, held: Indices, rival: Array, work: float, rng: np.random.Generator, pace: Pace
) -> Autoregressive | None:
    """One network for each column, trained on all rows but `held`. None if, early on, they are
    too far behind the `rival` scores of those rows to catch up."""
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
    ordering = pace.part(0, _ORDERING_SHARE, time_share=_ORDERING_SHARE)
    masked = course.masked(range(n), _ORDERING_SHARE, ordering, _WHOLE_SHARE)
    columns = course.order(masked, (), pace.part(_ORDERING_SHARE, 0.3, time_share=0.2))
    early = Conditionals(axes, (), tuple(masked), ())
    some = slice(None, None, len(held) // _PROBE_ROWS + 1)
    behind = rival[some] - joint.ordered_terms(early, data.points[held[some]], columns).sum(axis=1)
    if np.median(behind) > _HOPELESS * n:
        return None
    chained = course.chained(masked, columns, 1 - _ORDERING_SHARE, pace.part(0.3, 1))
    return Autoregressive(Conditionals(axes, (), (), tuple(chained)))
