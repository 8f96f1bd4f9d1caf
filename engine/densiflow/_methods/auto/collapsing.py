"""Replaces a blend that is slow to evaluate with two mixtures that imitate it."""

import numpy as np

from densiflow._continuous.densities.base import Density
from densiflow._continuous.densities.blend import Blend
from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._methods.auto.thinning import Term, blend_of, listed
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics import em
from densiflow._numerics.threads import in_parallel
from densiflow._pace import Pace

_SLOW = 200_000  # a program's arithmetic steps for one point: about ten microseconds
_LEAST_ROWS = 15_000  # on fewer, imitating would add too much to the time of the fit
_MOST_COLUMNS = 12  # in more, no mixture of this size comes near
_HALVES = 2  # mixtures, fitted side by side and averaged
_COMPONENTS = 128  # in each
_PRIOR = 0.05  # weak, since there are as many samples as it needs
_SAMPLES = 90_000  # of the blend, for each mixture to imitate
_CHECKS = 20_000  # fresh samples, on which the loss is measured
_GROWING_STEPS = 8  # of EM at each size
_EM_STEPS = 25  # at the final size
_REAL_ROWS, _REAL_WEIGHT = 30_000, 2.0  # the rows themselves show what the blend has missed
_WORST_LOSS = 0.012  # nats for each column
_WORST_POINT = 20.0  # so that one sample from a heavy tail cannot decide


def collapsed(
    terms: list[Term], data: StandardRows, rng: np.random.Generator, pace: Pace
) -> tuple[list[Term], float] | None:
    """The imitation, and the nats that it loses on the blend's own samples; if that is little.

    Each of two mixtures is fitted, on samples of its own, behind a heavy member's column maps.
    """
    terms, total = sorted(terms, key=lambda t: -t.weight), sum(term.weight for term in terms)
    blend = blend_of(terms)
    n, slow = blend.dimension, blend.program and blend.program.cost > _SLOW
    if not slow or len(data.points) < _LEAST_ROWS or n > _MOST_COLUMNS or pace.out_of_time():
        return None
    pace.report(0, "collapsing the blend")
    real = data.subsample(_REAL_ROWS, rng)
    weights = np.r_[np.ones(_SAMPLES), _REAL_WEIGHT * real.weights]

    def imitate(job: tuple[Density, np.random.Generator]) -> Flow:
        member, half_rng = job
        points = np.r_[blend.sample(_SAMPLES, half_rng), real.points]
        for part in member.column_maps:
            points = part.forward(points)[0]
        columns, some = np.ascontiguousarray(np.clip(points, -30, 30).T), _SAMPLES // 3
        start = em.grow(
            columns[:, :some].copy(), weights[:some], _COMPONENTS, _PRIOR, half_rng, _GROWING_STEPS
        )
        mixture = em.improve(columns, weights, start, _PRIOR, _EM_STEPS)
        return Flow.of(*member.column_maps, Rosenblatt.from_covariances(*mixture))

    flows = in_parallel(imitate, zip(blend.members, rng.spawn(_HALVES), strict=False))
    student = Blend(np.full(len(flows), 1 / len(flows)), tuple(flows))
    checks = blend.sample(_CHECKS, rng)
    losses = np.minimum(blend.log_density(checks) - student.log_density(checks), _WORST_POINT)
    if not (loss := float(losses.mean())) < _WORST_LOSS * n:
        return None
    shares = listed(terms)
    return [Term(total / len(flows), flow, shares) for flow in flows], loss
