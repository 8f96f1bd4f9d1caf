"""Chooses the order of the joint law, with the masked networks on held-out rows."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from densiflow._learned.conditionals import Conditionals, Partial
from densiflow._numerics.threads import in_parallel
from densiflow._pace import Pace
from densiflow._types import Indices

_MOST_COLUMNS = 40  # the search takes the square of their number
_CELLS = 600_000  # rows times that square


def searched(
    model: Conditionals, rows: Partial, folds: Indices, sweeps: int, pace: Pace
) -> list[int]:
    """Insert each column where the score is best, and then take each out and do so again."""
    n, order = model.dimension, list[int]()
    if n > _MOST_COLUMNS:
        return list(range(n))
    some = np.flatnonzero(folds < model.folds)[: max(_CELLS * sweeps // n**2, 400)][:6000]
    rows, folds = rows.take(some), folds[None, some]

    @cache
    def score(j: int, given: frozenset[int]) -> float:
        with np.errstate(all="ignore"):
            law = model.law(j, rows, folds, np.isin(np.arange(n), list(given)))
            return float(np.log(law.chances(rows.values[:, j])[0, rows.inputs.known[:, j]]).sum())

    for j in list(range(n)) * sweeps:
        pace.report(0, "ordering the columns")
        if pace.out_of_time():
            return order + [k for k in range(n) if k not in order]
        rest = [k for k in order if k != j]

        def terms(place: int, j: int = j, rest: list[int] = rest) -> tuple[float, float]:
            before = frozenset(rest[:place])
            gain = (
                score(rest[place], before | {j}) - score(rest[place], before) if rest[place:] else 0
            )
            return score(j, before), gain

        own, gains = np.array(in_parallel(terms, range(len(rest) + 1))).T
        place = int((own + gains[::-1].cumsum()[::-1]).argmax())
        order = [*rest[:place], j, *rest[place:]]
    return order


def constrained(order: list[int], precedences: Sequence[tuple[int, int]]) -> list[int]:
    """Hold each column back until those that must precede it are placed. A circle is broken."""
    waiting, placed = list(order), list[int]()
    while waiting:
        held = {after for before, after in precedences if before in waiting}
        placed.append(next((j for j in waiting if j not in held), waiting[0]))
        waiting.remove(placed[-1])
    return placed
