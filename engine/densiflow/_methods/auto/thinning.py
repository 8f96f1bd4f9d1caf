"""Keeps only as many of a blend's flows as it needs, since every query pays for each of them.

Averaging the folds' fits helps where they disagree, and is wasted where they do not. No held-out
row can show which, since only one fold has not seen it. The blend's own samples can: on them, the
mean log ratio of the whole blend to a part is what that part loses.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from densiflow._continuous.densities.blend import Blend
from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._methods.auto.blending import stack
from densiflow._numerics.threads import in_parallel
from densiflow._types import Array, Indices

_SAMPLES = 4000  # they measure a loss to about a twentieth
_OVERHEAD = 3000  # arithmetic steps that a point costs anyway; a cheaper blend gains little
# A flow's samples favour it more than new rows would. Against new rows' losses on a dozen tables,
# mixing this much of the whole blend into every part corrects for that.
_DILUTION = 0.1
_HALVING = 2.0  # what halving the time is worth, in units of the most that may be lost
_FIRST_SHARE = 0.3  # of its candidate's weight, with which a stand-in starts
_EM_STEPS = 20  # from weights that are already close


class Term(NamedTuple):
    weight: float
    flow: Flow
    members: dict[str, float]  # the candidates that it stands for, and their shares of it


def listed(terms: Sequence[Term]) -> dict[str, float]:
    """Each candidate's share of these terms, the largest first."""
    total, shares = sum(term.weight for term in terms), defaultdict[str, float](float)
    for term in terms:
        for label, share in term.members.items():
            shares[label] += share * term.weight / total
    return dict(sorted(shares.items(), key=lambda pair: -pair[1]))


def blend_of(terms: Sequence[Term]) -> Blend:
    weights = np.array([term.weight for term in terms])
    return Blend(weights / weights.sum(), tuple(term.flow for term in terms))


def _joined(terms: Sequence[Term]) -> Term:
    if len(terms) == 1:
        return terms[0]
    total = sum(term.weight for term in terms)
    weights, means, whitenings = [], [], []
    for term in terms:
        mixture = term.flow.chain.maps[-1]
        assert isinstance(mixture, Rosenblatt)
        weights.append(term.weight / total * mixture.weights)
        means.append(mixture.means)
        whitenings.append(mixture.whitenings)
    mixture = Rosenblatt(*map(np.concatenate, (weights, means, whitenings)))
    return Term(total, Flow.of(*terms[0].flow.chain.maps[:-1], mixture), listed(terms))


def joined(terms: Sequence[Term]) -> list[Term]:
    """Mixtures behind the very same maps become one, so that those maps are applied once."""
    groups: dict[object, list[Term]] = {}
    for term in terms:
        *before, last = term.flow.chain.maps
        key = tuple(before) if before and isinstance(last, Rosenblatt) else term.flow
        groups.setdefault(key, []).append(term)
    return [_joined(group) for group in groups.values()]


def _loss(ratios: Array, weights: Array) -> float:
    """The second term has mean 0, and cancels most of the first one's noise."""
    ratio = weights @ ratios
    return float(np.mean(-np.log(ratio) + ratio - 1))


def _without_one(ratios: Array, weights: Array, costs: Array) -> tuple[int, Array]:
    """The flow that adds least for its cost, once the others have made up for it; and their
    weights. It is judged by the loss's second derivatives."""
    slopes = ratios / (weights @ ratios)
    curvature = slopes @ slopes.T / ratios.shape[1]
    inverse = np.linalg.inv(curvature + 1e-6 * np.diag(np.diag(curvature)))
    k = int((weights**2 / np.diag(inverse) / costs).argmin())
    moved = weights - weights[k] / inverse[k, k] * inverse[k]
    rest = np.delete(np.maximum(moved, weights / 10), k)
    even = np.full(ratios.shape[1], 1 / ratios.shape[1])
    return k, stack(np.delete(ratios, k, axis=0), even, rest / rest.sum(), _EM_STEPS)[0]


class _Part(NamedTuple):
    flows: Indices
    weights: Array
    loss: float


def _ever_fewer(flows: Indices, weights: Array, ratios: Array, costs: Array) -> Iterator[_Part]:
    while len(flows):
        weights = weights / weights.sum()
        yield _Part(flows, weights, _loss(ratios[flows], weights))
        if len(flows) == 1:
            return
        k, weights = _without_one(ratios[flows], weights, costs[flows])
        flows = np.delete(flows, k)


def thinned(
    terms: list[Term], stand_ins: list[Term], most_loss: float, rng: np.random.Generator
) -> list[Term]:
    """Some of the terms and stand-ins, which lose at most so many nats of the terms' blend.

    A flow goes only if the time that it saves is worth its loss.
    """
    total = sum(term.weight for term in terms)
    blend = blend_of(terms)
    pool, samples = terms + stand_ins, blend.sample(_SAMPLES, rng)
    log_densities = np.array(in_parallel(lambda term: term.flow.log_density(samples), pool))
    whole = np.logaddexp.reduce(log_densities[: len(terms)] + np.log(blend.weights)[:, None])
    log_ratios = (log_densities - whole)[:, np.isfinite(whole)]
    ratios = np.exp(np.minimum(log_ratios, -np.log(blend.weights.min())))
    ratios = (1 - _DILUTION) * ratios + _DILUTION

    costs = np.array([term.flow.program.cost for term in pool])
    weights = np.array([t.weight for t in terms] + [_FIRST_SHARE * t.weight for t in stand_ins])

    def price(part: _Part) -> float:
        return part.loss + _HALVING * most_loss * math.log2(_OVERHEAD + costs[part.flows].sum())

    # Beside their folds the stand-ins add nothing, and may be the first to go. So they also start
    # by themselves.
    parts = [_Part(np.arange(len(terms)), blend.weights, 0.0)]
    for flows in (np.arange(len(pool)), np.arange(len(terms), len(pool))):
        parts += _ever_fewer(flows, weights[flows], ratios, costs)
    best = min((part for part in parts if part.loss <= most_loss), key=price)
    pairs = zip(best.flows, best.weights.tolist(), strict=True)
    return [pool[k]._replace(weight=total * weight) for k, weight in pairs]
