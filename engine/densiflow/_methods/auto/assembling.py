"""From the chosen candidates to the density that is stored."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from densiflow._continuous.densities.base import Density
from densiflow._methods.auto.blending import TOKEN_WEIGHT, Member, held_out_of
from densiflow._methods.auto.candidates import Fold, Folds
from densiflow._methods.auto.collapsing import collapsed
from densiflow._methods.auto.ends import Ends, Resample
from densiflow._methods.auto.thinning import Term, blend_of, joined, listed, thinned
from densiflow._methods.base import Fitted
from densiflow._methods.standard_rows import StandardRows
from densiflow._pace import Pace
from densiflow._types import Array

_REFITTED_ROWS = 25_000  # of more, a fifth adds next to nothing


def _fold_terms(members: Sequence[Member]) -> list[Term]:
    return joined(
        [
            Term(weight / len(candidate.flows), flow, {candidate.label: 1.0})
            for weight, candidate in members
            for flow in candidate.flows
        ]
    )


def _refits(
    members: Sequence[Member], folds: Folds, rng: np.random.Generator, pace: Pace
) -> list[Term]:
    """Each candidate, continued on all the rows. It may stand in for its folds."""
    if len(folds.data.points) > _REFITTED_ROWS or pace.out_of_time():
        return []
    whole, refits = Fold.of_all(folds.data, rng), []
    for k, (weight, candidate) in enumerate(members):
        pace.report(k / len(members), "fitting all rows")
        refits.append(Term(weight, candidate.finish(whole), {candidate.label: 1.0}))
    return joined(refits)


def _replicate(
    members: Sequence[Member], data: StandardRows, counts: Array, rng: np.random.Generator
) -> Density:
    """The members, continued on a resample. Every end is estimated again, even one that the model
    left alone as light: its doubt belongs in a band."""
    whole = Fold.of_all(data.resampled(counts), rng)
    terms = [Term(w, c.finish(whole), {c.label: 1.0}) for w, c in members if w > TOKEN_WEIGHT]
    return Ends.of(data, Resample(whole.data.weights, rng)).given_to(blend_of(joined(terms)), rng)


def assembled(
    members: Sequence[Member],
    folds: Folds,
    most_loss: float,
    rng: np.random.Generator,
    pace: Pace,
    *,
    may_collapse: bool = False,
) -> Fitted:
    """The first member has the heavy tails. Its folds hardly differ, so one stands for all."""
    held_out = held_out_of(members)
    (safety_weight, safety), *others = members
    terms, how = _fold_terms(others), {}
    if terms and may_collapse and (imitation := collapsed(terms, folds.data, rng, pace)):
        terms, loss = imitation
        held_out, how = held_out - loss, {"collapsed": {"loss": loss}}
    elif terms:
        terms = thinned(terms, _refits(others, folds, rng, pace), most_loss, rng)
    terms.append(Term(safety_weight, safety.flows[0], {safety.label: 1.0}))

    ends, terms = Ends.of(folds.data), sorted(terms, key=lambda term: -term.weight)
    density = ends.given_to(blend_of(terms), rng)
    details = {
        "folds": len(folds.all),
        "members": [{"maps": label, "weight": weight} for label, weight in listed(terms).items()],
    }
    return Fitted(
        density,
        folds.by_row(held_out),
        details | how,
        tail_indices=ends.indices,
        refit=partial(_replicate, members, folds.data),
    )
