"""What a unit's neighbours say of it: the means of their traits, and the time between them."""

import math
from collections.abc import Sequence

import numpy as np

from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder, NumberEncoder
from densiflow._numerics.compile import lean_kernel
from densiflow._types import Array, Indices

REACH = 32
"""Neighbours on each side. It bounds what a row costs, and the mates that it needs."""

_TELLING = 2.5  # standard errors of a correlation
_MOST_RECALLED = 40  # columns
_LEAST_CYCLES = 1.5  # that a series must span, for its rhythm to be told from its trend


def trait_of(encoder: ColumnEncoder, column: Array) -> Array:
    """A number's normal score, or whether a label is the commonest."""
    if isinstance(encoder, NumberEncoder):
        return np.asarray(np.interp(column, encoder.knots, encoder.scores) + 0 * column)
    assert isinstance(encoder, LabelEncoder)
    return np.asarray((column == encoder.probabilities.argmax()) + 0 * column)


def traits_of(encoders: Sequence[ColumnEncoder], values: Array, columns: Indices) -> Array:
    traits = np.empty((len(values), len(columns)))
    for k, j in enumerate(columns.tolist()):
        traits[:, k] = trait_of(encoders[j], values[:, j])
    return traits


@lean_kernel
def _means(traits: Array, own: Indices, starts: Indices, stops: Indices, means: Array) -> None:
    for i in range(len(own)):
        for k in range(traits.shape[1]):
            total, count = 0.0, 0
            for other in range(starts[i], stops[i]):
                if other != own[i] and not math.isnan(traits[other, k]):
                    total, count = total + traits[other, k], count + 1
            means[i, k] = total / count if count else math.nan


def within_reach(own: Indices, starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    return np.maximum(starts, own - REACH), np.minimum(stops, own + 1 + REACH)


def means_around(traits: Array, own: Indices, starts: Indices, stops: Indices) -> Array:
    """For each of the places `own`: over the others from its start to its stop, within reach."""
    means = np.empty((len(own), traits.shape[1]))
    _means(np.ascontiguousarray(traits), own.copy(), *within_reach(own, starts, stops), means)
    return means


@lean_kernel
def _formers(values: Array, columns: Indices, own: Indices, starts: Indices, found: Array) -> None:
    for i in range(len(own)):
        for k in range(len(columns)):
            found[i, k] = math.nan
            for other in range(starts[i], own[i] - 1):
                value = values[other, columns[k]]
                if not math.isnan(value) and value != values[own[i] - 1, columns[k]]:
                    found[i, k] = value


def former_values(values: Array, columns: Indices, own: Indices, starts: Indices) -> Array:
    """For each of the places `own`: the latest value within reach that the previous one lacks."""
    found, (starts, _) = np.empty((len(own), len(columns))), within_reach(own, starts, own)
    _formers(np.ascontiguousarray(values), columns, own.copy(), starts, found)
    return found


def _strength(one: Array, other: Array) -> float:
    """Their correlation, in standard errors."""
    is_known = ~np.isnan(one + other)
    one, other = one[is_known], other[is_known]
    if len(one) < 3 or not one.std() * other.std():
        return 0.0
    return abs(float(np.corrcoef(one, other)[0, 1])) * math.sqrt(len(one))


def sameness(column: Array, starts: Indices) -> tuple[float, float]:
    """The share of the known cells that repeat the one before, and its excess over chance in
    standard errors."""
    later = np.flatnonzero(np.arange(len(column)) > starts)
    later = later[~np.isnan(column[later] + column[later - 1])]
    if not len(later):
        return 0.0, 0.0
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    chance = float(((counts / counts.sum()) ** 2).sum())
    share = float((column[later] == column[later - 1]).mean())
    return share, (share - chance) * len(later) / math.sqrt(chance * (1 - chance) * len(later) + 1)


def dependence(trait: Array, starts: Indices) -> float:
    """On the earlier ones of its run, in standard errors."""
    own = np.arange(len(trait))
    before = np.where(own > starts, trait[own - 1], np.nan)
    means = means_around(trait[:, None], own, starts, own)[:, 0]
    return max(_strength(trait, before), _strength(trait, means))


def strongest(columns: Indices, strengths: Sequence[float]) -> Indices:
    ranked = np.argsort(-np.array(strengths), kind="stable")[:_MOST_RECALLED]
    return np.sort(columns[ranked[np.array(strengths)[ranked] > _TELLING]])


def worth_recalling(
    encoders: Sequence[ColumnEncoder], values: Array, columns: Indices, starts: Indices
) -> Indices:
    """Of these columns of sorted rows, those that the earlier rows of a run say something of."""
    strengths = [
        max(dependence(trait_of(encoders[j], own), starts), sameness(own, starts)[1])
        for j, own in zip(columns.tolist(), values.T[columns], strict=True)
    ]
    return strongest(columns, strengths)


def periods_of(cycles: Sequence[float], times: Array) -> Array:
    span = np.nanmax(times) - np.nanmin(times)
    return np.array([cycle for cycle in cycles if span >= _LEAST_CYCLES * cycle], float)
