"""Estimates how one end of a column falls away, from the rows beyond a threshold.

An index that is fitted to the few outermost rows is noisy, and one that is fitted to many is biased
unless the family is right. So four families compete on the excesses: Student's t, the generalised
Pareto, the log-normal and Weibull's. Each has a shape and a scale, and the answer is their
posterior mean. The threshold is the lowest at which that fits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from densiflow._types import Array

_SHARES = (0.25, 0.1, 0.04, 0.015)  # of the rows, beyond each threshold that is tried
_LEAST_EXCESSES = 25  # effective rows
_LEAST_FOR_A_BAND = 5  # where the doubt is what is wanted
_GROUPS = 48  # of excesses, which shrink to single rows at the end
_BINS = np.array([0.0, 0.2, 0.4, 0.6, 0.75, 0.87, 0.95, 0.985])  # for the test of fit
_MISFIT = 13.0  # chi-squared, with five degrees of freedom: once in forty by chance
_SCALE_STEPS = np.linspace(-5, 5, 13)  # over the root of the count, in the logarithm of a scale
_IMPOSSIBLE = -1000.0  # a log-density
_INDEX_DOUBT = 0.4  # the prior's deviation, about an index of 0
_FAR = 1e-6  # the chance at which the index is read of a tail that is not Pareto's
_NORMAL, _EXPONENTIAL = 0.06, 0.09  # a little above the indices that these have there
_DOUBT = 0.002  # of so many ends as a table has, none should be heavy by chance


class _Family(NamedTuple):
    shapes: Array
    upper_quantile: Callable[[Array, Array], Array]  # of a chance and a shape
    log_density: Callable[[Array, Array], Array]  # of a value and a shape
    index_per_shape: float = 1.0  # below 1, the index fades further out and all moments exist


def _student(x: Array, index: Array) -> Array:
    constant = special.betaln(0.5, 0.5 / index) - np.log(index) / 2
    return np.asarray(-(1 / index + 1) / 2 * np.log1p(index * x * x) - constant)


def _pareto(x: Array, index: Array) -> Array:
    base = 1 + index * x  # with a negative index, the law ends where this is 0
    return np.where(base > 0, -(1 / index + 1) * np.log(np.maximum(base, 1e-300)), _IMPOSSIBLE)


def _log_normal(x: Array, sigma: Array) -> Array:
    return np.asarray(-((np.log(x) / sigma) ** 2) / 2 - np.log(x * sigma * np.sqrt(2 * np.pi)))


def _weibull(x: Array, power: Array) -> Array:
    return np.asarray((1 / power - 1) * np.log(x) - x ** (1 / power) - np.log(power))


_HEAVIEST = np.arange(0.6, 1.51, 0.075)
_FAMILIES = (
    _Family(
        np.r_[0.005, np.arange(0.025, 0.6, 0.025), _HEAVIEST],
        lambda chance, index: -special.stdtrit(1 / index, chance),
        _student,
    ),
    _Family(
        np.r_[np.arange(-0.98, -0.5, 0.07), np.arange(-0.4875, 0.6, 0.025), _HEAVIEST],
        lambda chance, index: special.boxcox(1 / chance, index),
        _pareto,
    ),
    _Family(
        np.geomspace(0.1, 3, 30),
        lambda chance, sigma: np.exp(-sigma * special.ndtri(chance)),
        _log_normal,
        -1 / special.ndtri(_FAR),
    ),
    _Family(
        np.geomspace(0.25, 4, 30),
        lambda chance, power: (-np.log(chance)) ** power,
        _weibull,
        -1 / np.log(_FAR),
    ),
)
_INDICES = [family.index_per_shape * family.shapes for family in _FAMILIES]
_LASTING = np.concatenate([f.shapes.clip(0) * (f.index_per_shape == 1) for f in _FAMILIES])


@cache
def _log_prior() -> Array:
    """The families are equally likely."""
    weights = [np.gradient(own) * np.exp(-((own / _INDEX_DOUBT) ** 2) / 2) for own in _INDICES]
    return np.concatenate([np.log(own / own.sum()) for own in weights])


@cache
def _standard_excesses(share: float, chances: tuple[float, ...]) -> Array:
    """Each shape's upper quantiles, less that at `share`, as (shapes, chances)."""
    levels = np.array([share, *chances])
    quantiles = np.vstack([f.upper_quantile(levels, f.shapes[:, None]) for f in _FAMILIES])
    return quantiles[:, 1:] - quantiles[:, :1]


@dataclass(frozen=True)
class UpperTail:
    share: float  # of the rows, beyond the threshold
    threshold: float
    posterior: Array  # of each shape
    scales: Array  # of each shape

    @property
    def index(self) -> float:
        """In the limit, the chance of exceeding x falls as x to the power -1 / index."""
        return float(self.posterior @ _LASTING)

    @property
    def is_heavy(self) -> bool:
        """Whether it is heavier than an exponential tail, and surely no normal one."""
        near, far = _standard_excesses(self.share, (10 * _FAR, _FAR / 10)).T
        local_indices = np.log(far / near) / np.log(100)
        is_beyond_doubt = self.posterior[local_indices < _NORMAL].sum() < _DOUBT
        return bool(is_beyond_doubt and self.posterior @ local_indices > _EXPONENTIAL)

    def drawn(self, rng: np.random.Generator) -> "UpperTail":
        """One shape, by its posterior."""
        return replace(self, posterior=rng.multinomial(1, self.posterior).astype(float))

    def quantiles(self, chances: Array) -> Array:
        """What is exceeded with these chances, which are below `share`."""
        excesses = self.scales[:, None] * _standard_excesses(self.share, tuple(chances))
        return np.asarray(self.threshold + np.exp(self.posterior @ np.log(excesses)))


def _grouped(excesses: Array, counts: Array) -> tuple[Array, Array]:
    """Means and counts of neighbouring excesses, which come largest first."""
    starts = np.unique(np.geomspace(1, len(excesses), _GROUPS, endpoint=False).astype(int)) - 1
    totals = np.add.reduceat(counts, starts)
    return np.add.reduceat(excesses * counts, starts) / totals, totals


def _log_likelihoods(share: float, excesses: Array, counts: Array, scales: Array) -> Array:
    """For each shape, at each of its scales."""
    means, totals = _grouped(excesses, counts)
    ends = np.cumsum([len(family.shapes) for family in _FAMILIES])
    terms = []
    for family, own_scales in zip(_FAMILIES, np.split(scales, ends[:-1]), strict=True):
        shapes = family.shapes[:, None, None]
        values = family.upper_quantile(np.array(share), shapes) + means / own_scales[:, :, None]
        terms.append(family.log_density(values, shapes) @ totals)
    return np.asarray(np.vstack(terms) - totals.sum() * np.log(scales))


def _fitted(share: float, values: Array, counts: Array) -> UpperTail | None:
    """The values come largest first. None if they are heaped on the threshold."""
    size = int(counts.cumsum().searchsorted(share * counts.sum()))
    threshold, excesses, counts = values[size], values[:size] - values[size], counts[:size]
    if not size or excesses[counts.cumsum().searchsorted(counts.sum() / 2)] == 0:
        return None
    upper_third = excesses[counts.cumsum().searchsorted(counts.sum() / 3)]
    guesses = upper_third / _standard_excesses(share, (share / 3,))
    scales = guesses * np.exp(_SCALE_STEPS / np.sqrt(counts.sum()))
    log_joint = _log_likelihoods(share, excesses, counts, scales) + _log_prior()[:, None]
    log_scales = (special.softmax(log_joint, axis=1) * np.log(scales)).sum(axis=1)
    return UpperTail(share, threshold, special.softmax(log_joint).sum(axis=1), np.exp(log_scales))


def _fits(tail: UpperTail, values: Array, counts: Array) -> bool:
    edges = tail.quantiles(tail.share * (1 - _BINS[1:]))
    values, counts = values[values > tail.threshold], counts[values > tail.threshold]
    found = np.bincount(edges.searchsorted(values), counts, len(_BINS))
    expected = np.diff(_BINS, append=1) * counts.sum()
    return bool(2 * special.xlogy(found, found / expected).sum() < _MISFIT)


def upper_tail(column: Array, counts: Array, resample: Array | None = None) -> UpperTail | None:
    """None if the rows are too few, or their end is no smooth tail.

    `counts` are the rows' weights, which add up to their effective number. With `resample`, they
    only choose the share, and the tail is that of the rows counted so.
    """
    order = np.argsort(-column, kind="stable")
    values, counts = column[order], counts[order]
    for share in _SHARES:
        least = _LEAST_EXCESSES if resample is None else _LEAST_FOR_A_BAND
        if share * counts.sum() < least or (tail := _fitted(share, values, counts)) is None:
            return None
        if _fits(tail, values, counts):
            return tail if resample is None else _fitted(share, values, resample[order])
    return None
