"""Tests of a batch's histogram against the reference's. Both are samples, so even a vast batch is
judged only as finely as the reference allows."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from densiflow._types import Array, Mask

_LEAST_EXPECTED = 5  # cells of a label, in the smaller sample, for a chi-squared test
_MID = 0.2  # of a cell
_NEWTON_STEPS = 12
_FAR_RANK = 0.01  # beyond which a cell weighs much in `far_cells`
_CAUTION = 2.0  # standard errors, by which a set's excess is discounted in the choice of one


class Outcome(NamedTuple):
    nats: float  # minus the logarithm of the p-value
    size: float = 0.0  # the share of the batch that has changed
    bins: Mask | None = None  # where the batch has more than its share


NOTHING = Outcome(0.0)


def _excess_scores(reference: Array, batch: Array, totals: tuple[float, float]) -> Array:
    """The signed root of the G statistic, with an allowance that makes it a mid-p value."""
    of_reference, of_batch = totals
    is_excess = (batch - _MID) * of_reference > (reference + _MID) * of_batch
    reference, batch = np.minimum(reference + _MID, of_reference), np.maximum(batch - _MID, 0)
    pooled = (reference + batch) / (of_reference + of_batch)
    statistic = sum(
        special.rel_entr(count, total * pooled)
        + special.rel_entr(total - count, total * (1 - pooled))
        for count, total in ((reference, of_reference), (batch, of_batch))
    )
    return np.where(is_excess, np.sqrt(2 * np.abs(statistic)), -np.inf)


def _largest_change(reference: Array, batch: Array, sets: Mask) -> tuple[float, Mask]:
    """If a share e of the rows has changed, a set that had r of them has at most r + e (1 - r)."""
    before, after = sets @ reference / reference.sum(), sets @ batch / batch.sum()
    scales = np.where(before <= 0.5, 1 - before, 1)
    errors = np.sqrt(before * (1 - before) / reference.sum() + after * (1 - after) / batch.sum())
    best = ((after - before - _CAUTION * errors) / scales).argmax()
    return max(float((after - before)[best] / scales[best]), 0.0), sets[best]


def excess(reference: Array, batch: Array, sets: Mask) -> Outcome:
    """Whether the batch has more than its share in any of these sets of bins."""
    if not (reference.sum() and batch.sum() and len(sets)):
        return NOTHING
    totals = reference.sum(), batch.sum()
    before, after = (np.minimum(sets @ own, own.sum()) for own in (reference, batch))
    scores = _excess_scores(before, after, totals)
    nats = -special.log_ndtr(-scores.max()) - math.log(len(sets))
    size, _ = _largest_change(reference, batch, sets)
    return Outcome(max(float(nats), 0.0), size, sets[scores.argmax()])


@cache
def runs(bins: int) -> Mask:
    """Runs of 2, 4, 8 and so on of the bins, which overlap by half."""
    sets, places = [], np.arange(bins)
    for width in (2**k for k in range(1, max(bins - 1, 0).bit_length())):
        starts = {*range(0, bins - width, max(width // 2, 1)), bins - width}
        sets += [(start <= places) & (places < start + width) for start in sorted(starts)]
    return np.array(sets, bool).reshape(-1, bins)


@cache
def low_ends(bins: int) -> Mask:
    return np.tri(max(bins - 1, 0), bins, dtype=bool)


@cache
def both_ends(bins: int) -> Mask:
    """Those up to the middle."""
    low = low_ends(bins)[: bins // 2]
    return np.vstack([low, low[:, ::-1]])


def _logistic_root(reference: Array, batch: Array, scores: Array) -> float:
    """The signed root of the likelihood ratio statistic, for a logistic regression of being in the
    batch on the scores. Unlike a mean's, its law is near normal even if the scores are skewed."""
    pooled, odds = reference + batch, math.log(batch.sum() / reference.sum())
    scores = scores - pooled @ scores / pooled.sum()
    if not (spread := np.abs(scores[pooled > 0]).max()) > 1e-9:
        return 0.0
    design = np.array([np.ones(len(scores)), scores / spread])

    def loss(line: Array) -> float:
        logits = line @ design
        return float(pooled @ np.logaddexp(0, logits) - batch @ logits)

    line = np.array([odds, 0.0])
    start = least = loss(line)
    for _ in range(_NEWTON_STEPS):
        chances = special.expit(line @ design)
        curvature = design * (pooled * chances * (1 - chances) + 1e-9) @ design.T
        step = np.linalg.solve(curvature, design @ (batch - pooled * chances))
        while (trial := loss(line + step)) > least and np.abs(step).max() > 1e-3:
            step /= 2
        if least - trial < 1e-2:
            break
        line, least = line + step, trial
    return math.copysign(math.sqrt(2 * (start - least)), line[1])


def trend(reference: Array, batch: Array, *all_scores: Array) -> Outcome:
    """Whether the batch has more of its cells in the bins with high scores, by any of these."""
    if min(reference.sum(), batch.sum()) < _LEAST_EXPECTED or len(reference) < 2:
        return NOTHING
    padded = reference + _MID / len(reference)  # a bin that the reference missed is not impossible
    roots = [_logistic_root(padded, batch, scores) for scores in all_scores]
    scores = all_scores[int(np.argmax(roots))]
    ends = low_ends(len(scores)) if scores[0] > scores[-1] else ~low_ends(len(scores))
    nats = -special.log_ndtr(-max(roots)) - math.log(len(roots))
    return Outcome(max(float(nats), 0.0), *_largest_change(reference, batch, ends))


def ranks(reference: Array) -> Array:
    """Of each bin's middle, from 0 to 1."""
    counts = reference + _MID
    return np.asarray((np.cumsum(counts) - counts / 2) / counts.sum())


def shift(reference: Array, batch: Array) -> Outcome:
    """Either way, by the ranks."""
    return trend(reference, batch, ranks(reference), -ranks(reference))


def far_cells(reference: Array, batch: Array) -> Outcome:
    """On either side. A few cells from another law are likelier the further out they are."""
    own = ranks(reference)
    return trend(reference, batch, np.log1p(_FAR_RANK / own), np.log1p(_FAR_RANK / (1 - own)))


def other_shares(reference: Array, batch: Array) -> Outcome:
    """Pearson's chi-squared test, of the bins that have enough cells and of the rest together."""
    pooled, totals = reference + batch, (reference.sum(), batch.sum())
    is_common = pooled * min(totals) >= _LEAST_EXPECTED * max(pooled.sum(), 1)
    if is_common.sum() < 3:
        return NOTHING
    before, after = reference / totals[0], batch / totals[1]
    terms = (after - before)[is_common] ** 2 / (pooled[is_common] / pooled.sum())
    statistic, degrees = (
        terms.sum() / (1 / totals[0] + 1 / totals[1]),
        is_common.sum() - is_common.all(),
    )
    # Wilson and Hilferty's cube root, whose logarithm has no underflow.
    score = ((statistic / degrees) ** (1 / 3) - 1 + 2 / (9 * degrees)) / math.sqrt(
        2 / (9 * degrees)
    )
    gained = is_common & (after > before)
    return Outcome(
        float(-special.log_ndtr(-score)), *_largest_change(reference, batch, gained[None])
    )
