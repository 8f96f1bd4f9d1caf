"""Fits a number's encoder: its rounding, its repeated values, its rhythm and its normal scores."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from densiflow._data.rounding import exact_step
from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder, Lattice, NumberEncoder
from densiflow._marginals.spaces import WEEK, clock
from densiflow._schema.base import Support
from densiflow._types import Array, Indices, Mask

_MOST_ROWS = 200_000  # a sample of so many settles a column's own law
_REPEAT_NATS, _MASS_NATS = 4.0, 12.0  # the evidence that a value repeats more than by chance
_MOST_REPEATS = 1500  # values that keep a spike of their own
_MOST_INPUTS = 96  # repeated values that other columns' networks can tell apart
_MOST_POINTS = 24  # values whose chance a network gives directly
_MOST_LEVELS = 32  # a column with no more values may be a closed set
_SPLIT_NATS = 4.0  # the evidence that two parts of a piece differ in density
_LEAST_ROWS = 4  # in a piece, so that a typo gets none
_MOST_KNOTS = 1000  # which bounds a model's size
_PIECE_ROWS = 6  # of a column's spline inputs: a piece for every so many rows, to the power 0.7
_MOST_PIECES = 128  # each is an embedding in every network that reads the column
_ROUGH = 2.5  # times the variance that chance gives
_NONE = np.empty(0)
_FAR = 1e300  # stands for no bound, since the model file holds only finite numbers
_HOUR, _DAY = 3600.0, 86_400.0


def _stand_ins(values: Array, counts: Array, origin: float, step: float) -> Array:
    """Values off the lattice that are much the commonest of their cells, as a cap of 99,999 is."""
    steps = np.floor((values - origin) / step + 0.5)
    cells = np.unique(steps, return_inverse=True)[1]
    off = np.abs(origin + step * steps - values) > 1e-4 * step
    return values[off & (counts >= 5) & (counts > np.bincount(cells, counts)[cells] / 2)]


def _surprise(values: Array, counts: Array, step: float) -> tuple[Array, Array]:
    """Each value's count as its neighbours would have it, and the nats against that."""
    if len(values) == 1 or not step:
        expected = np.full(len(values), 1e-9)
    else:
        k = np.arange(len(values))
        first, last = np.maximum(k - 2, 0), np.minimum(k + 2, len(values) - 1)
        around = sum(
            np.minimum(counts[np.clip(k + shift, 0, k[-1])], counts)
            * (first <= k + shift)
            * (k + shift <= last)
            for shift in (-2, -1, 1, 2)
        )
        expected = around * step / (values[last] - values[first])
    nats = counts * np.log(counts / expected) - (counts - expected)
    return expected, np.where(counts > expected, nats, 0.0)


def _rhythm(times: Array, step: float) -> Array:
    """The cumulative share of rows through a week, by the simplest pattern that they bear out."""
    best, best_score = np.ones(1), 0.0
    span = np.ptp(times)
    for width in sorted({max(step, size) for size in (_HOUR / 4, _HOUR, 3 * _HOUR, _DAY)}):
        if _DAY % width or width % step > 1e-6 * width or span < 3 * _DAY:
            continue
        bins = np.floor((times + step / 2) % WEEK / width).astype(int)
        counts = np.bincount(bins, minlength=round(WEEK / width)).reshape(7, -1).astype(float)
        days, hours = counts.sum(axis=1, keepdims=True), counts.sum(axis=0, keepdims=True)
        patterns = [(np.ones((7, 1)) * (hours + 0.02), np.count_nonzero(hours))]
        if span >= 3 * WEEK:
            both = (days + 0.02) * (hours + 0.02)
            patterns.append((both, np.count_nonzero(days) + np.count_nonzero(hours)))
            patterns.append(
                (counts + 0.05 * counts.size * both / both.sum(), np.count_nonzero(counts))
            )
        for pattern, parameters in patterns:
            score = (counts * np.log(pattern / pattern.mean())).sum() - 1.5 * parameters - 5
            if score > best_score:
                best, best_score = pattern.ravel(), score
    return np.asarray(np.r_[0, np.cumsum(best[:-1]) / best.sum(), 1])


def _refined(cuts: list[int], edges: Array, tallies: Array) -> Indices:
    """Split a piece wherever its two parts differ in density by more than chance would have it.

    `edges` lie between the values, and `tallies` count the rows below each.
    """
    pieces, all_cuts = list(itertools.pairwise(cuts)), list(cuts)
    while pieces and len(all_cuts) < _MOST_KNOTS:
        a, b = pieces.pop(0)
        if b - a < 2 or (total := tallies[b] - tallies[a]) < 4 * _LEAST_ROWS:
            continue
        left = tallies[a + 1 : b] - tallies[a]
        share = np.clip((edges[a + 1 : b] - edges[a]) / (edges[b] - edges[a]), 1e-12, 1 - 1e-12)
        gains = special.rel_entr(left, total * share) + special.rel_entr(
            total - left, total * (1 - share)
        )
        gains[np.minimum(left, total - left) < _LEAST_ROWS] = 0
        if gains.max() > _SPLIT_NATS + math.log(b - a) / 2:
            all_cuts.append(cut := a + 1 + int(gains.argmax()))
            pieces += [(a, cut), (cut, b)]
    return np.unique(all_cuts)


def _smooth_knots(low: Array, high: Array, weights: Array, rows: float) -> tuple[Array, Array]:
    """Knots and shares of the distribution of values that stand for these intervals."""
    count, shares = int(np.clip(rows**0.42, 2, 200)), np.r_[0, np.cumsum(weights) / weights.sum()]
    edges = np.r_[low[0], (high[:-1] + low[1:]) / 2, high[-1]]
    after = shares.searchsorted(np.sin(np.linspace(0, np.pi / 2, count + 1)[1:-1]) ** 2)
    heavy = after[np.diff(shares)[after - 1] > 0.5 / count] - 1  # these get a piece of their own
    cuts = _refined(np.unique(np.r_[0, after, heavy, len(low)]).tolist(), edges, rows * shares)
    wide = cuts[:0]
    if len(low) > 7:  # an empty stretch keeps only half a row
        neighbours = sliding_window_view(np.pad(np.diff(low), 3, "reflect"), 7)
        gaps, around = low[1:] - high[:-1], np.sort(neighbours)[:, 3]
        wide = np.flatnonzero(gaps > 8 * math.log(len(low)) * around)
        wide = wide[np.argsort(-gaps[wide])[:count]]
    cuts, half = np.setdiff1d(cuts, wide + 1), np.minimum(weights[wide], weights[wide + 1])
    half = np.minimum(half / weights.sum(), 1 / max(rows, 1)) / 4
    # A few stray values get no piece of their own, or a typo would make itself likely.
    wide_order = np.argsort(wide)
    groups = rows * np.diff(np.r_[0, shares[wide[wide_order] + 1], 1]) >= _LEAST_ROWS
    left, right = np.empty((2, len(wide)), bool)
    left[wide_order], right[wide_order] = groups[:-1], groups[1:]
    sides = np.r_[edges[cuts], high[wide][left], low[wide + 1][right]]
    knots, first = np.unique(sides, return_index=True)
    shares = np.r_[shares[cuts], (shares[wide + 1] - half)[left], (shares[wide + 1] + half)[right]]
    return knots, np.maximum.accumulate(shares[first])


def _scores(
    low: Array, high: Array, weights: Array, excess: Array, rows: float, reach: float
) -> tuple[Array, Array]:
    """Knots and normal scores of a smooth law, plus the `excess` weight on single values."""
    knots, shares = _smooth_knots(low, high, weights - excess, rows * (1 - excess.sum()))
    spikes = np.flatnonzero(excess)
    edges, upper = (
        np.r_[knots, low[spikes], high[spikes]],
        np.arange(len(knots) + 2 * len(spikes)) >= len(knots) + len(spikes),
    )
    order = np.lexsort((upper, edges))
    edges, upper = edges[order], upper[order]
    smooth = np.interp(edges, knots, shares) if len(knots) > 1 else np.linspace(0, 1, len(edges))
    passed = np.where(
        upper | (high[0] > low[0]),
        high[spikes].searchsorted(edges, "right"),
        high[spikes].searchsorted(edges),
    )
    total = (1 - excess.sum()) * smooth + np.r_[0, np.cumsum(excess[spikes])][passed]
    tail = 0.5 / (rows + 1)
    scores = special.ndtri(tail + (1 - 2 * tail) * np.clip(total, 0, 1))
    edges, scores = (
        np.r_[edges[0] - reach, edges, edges[-1] + reach],
        np.r_[scores[0] - 1, scores, scores[-1] + 1],
    )
    kept = np.r_[True, np.diff(np.maximum.accumulate(scores)) > 1e-12]
    return edges[kept], scores[kept]


def _is_rough(knots: Array, scores: Array, rows: int) -> bool:
    """Whether the density changes from one middle piece to the next by more than chance.

    Where a column has such detail, others tend to depend on it in detail too. Where it has none,
    fine inputs would add nothing but noise.
    """
    middle = np.abs(scores) < 2
    counts, widths = rows * np.diff(special.ndtr(scores[middle])), np.diff(knots[middle])
    counts, widths = counts[widths > 0], widths[widths > 0]
    if len(counts) < 3:
        return False
    bends = np.diff(np.log(counts / widths), 2) ** 2 / np.convolve(1 / counts, [1, 4, 1], "valid")
    return bool(np.minimum(bends, 16).mean() > _ROUGH)


def _centre_and_scale(values: Array) -> tuple[float, float]:
    """The deviation, unless a few wild values make most of it."""
    low, centre, high = np.quantile(values, [0.01, 0.5, 0.99])
    scale = np.clip(values, 2 * low - centre, 2 * high - centre).std() or values.std()
    return float(centre), float(scale or abs(centre) or 1.0)


def _shape(values: Array, clocked: Array, phase: float, is_time: bool) -> Array:
    origin, knee = _centre_and_scale(clocked)
    positive = clocked[clocked > 0]
    if is_time:
        knee *= 100  # no logarithm: this space follows the rhythm alone
    elif clocked.min() >= 0 and len(positive) and knee > 1e-3 * origin:
        origin, knee = 0.0, float(np.quantile(positive, 0.02)) / (1 if clocked.min() == 0 else 100)
    bent = np.arcsinh(np.clip((clocked - origin) / knee, -1e150, 1e150))
    return np.array([*_centre_and_scale(values), origin, knee, *_centre_and_scale(bent), phase])


def _usual(values: Array, counts: Array, repeated: Mask) -> Array:
    """The range, with the room beyond each end that the nearest rows suggest. None is left past a
    repeated value or past zero."""
    rank = np.cumsum(counts)
    inner = values[rank.searchsorted([min(4, rank[-1]), max(rank[-1] - 3, 1)])]
    ends = values[[0, -1]]
    room = np.minimum(1.5 * np.abs(ends - inner), 0.15 * np.ptp(ends)) * ~repeated[[0, -1]]
    low, high = ends + room * [-1, 1]
    return np.array(
        [
            max(low, ends[0] / 2) if ends[0] >= 0 else low,
            min(high, ends[1] / 2) if ends[1] <= 0 else high,
        ]
    )


def _commonest(values: Array, counts: Array, chosen: Mask, most: int) -> Array:
    return np.sort(values[chosen][np.argsort(-counts[chosen], kind="stable")[:most]])


def _fit_number_encoder(
    recorded: Array, weights: Array, support: Support, limits: Array, *, exact: bool
) -> NumberEncoder:
    """From a column's known values. Without `exact`, they are taken as continuous."""
    ends = np.array([recorded.argmin(), recorded.argmax()])
    some = np.union1d(np.arange(0, len(recorded), len(recorded) // _MOST_ROWS + 1), ends)
    recorded, weights = recorded[some], weights[some] / weights[some].sum()
    values, tallies = np.unique(recorded, return_counts=True)
    distinct = values, tallies.astype(float)
    origin, step, decimals = exact_step(*distinct, support.unit) if exact else (0.0, 0.0, -1)
    snapped, stand_ins = recorded, _stand_ins(*distinct, origin, step) if step else _NONE
    if step:
        snapped = origin + step * np.floor((recorded - origin) / step + 0.5)
        snapped = snapped if decimals < 0 else snapped.round(decimals) + 0.0
    stray = (
        np.count_nonzero((np.abs(snapped - recorded) > 1e-4 * step) & ~np.isin(recorded, stand_ins))
        + 0.5
    ) / (len(recorded) + 1)
    values, which, tallies = np.unique(snapped, return_inverse=True, return_counts=True)
    counts, shares, rows = (
        tallies.astype(float),
        np.bincount(which, weights).astype(float),
        len(recorded),
    )

    expected, nats = _surprise(values, counts, step)
    repeated = (counts >= 4) & (nats >= _REPEAT_NATS) & exact | (len(values) == 1)
    repeated &= np.isin(values, _commonest(values, counts, repeated, _MOST_REPEATS))
    massive = repeated & (nats >= _MASS_NATS) & (counts >= np.maximum(5 * expected, 0.01 * rows))
    holes = not step or np.ptp(values) > (len(values) - 0.5) * step
    closed = exact and holes and 1 < len(values) <= _MOST_LEVELS and counts.min() >= 3
    shown = values.copy()
    shown[np.abs(values[:, None] - stand_ins).argmin(axis=0)] = stand_ins
    masses = shown[(massive if step else repeated) | closed | (len(values) == 1)]

    rhythm, phase = np.array([0.0, 1.0]), -step / 2
    if support.is_time and step <= _DAY:
        rhythm = _rhythm(snapped, step)
    low, high = (clock(rhythm, phase, values + side * step / 2) for side in (-1, 1))
    excess = shares * repeated * np.clip(1 - np.maximum(expected, 1) / counts, 0, 1)
    reach = max(step, np.ptp(high) / (rows + 1) ** 0.5) or max(abs(values[0]), 1) * 1e-3
    knots, scores = _scores(low, high, shares, excess, rows, reach)

    common = (repeated | closed | (len(values) <= _MOST_LEVELS)) & (counts >= max(20, rows / 500))
    limits = np.clip(
        [max(limits[0], support.limits[0]), min(limits[1], support.limits[1])], -_FAR, _FAR
    )
    return NumberEncoder(
        knots,
        scores,
        rhythm,
        _shape(snapped, clock(rhythm, phase, snapped), phase, support.is_time),
        packed_lattice=np.array(Lattice(origin, step, decimals, support.unit, min(stray, 0.5))),
        stand_ins=stand_ins,
        levels=shown if closed else _NONE,
        repeats=_commonest(shown, counts, repeated & (counts >= 10), _MOST_INPUTS),
        points=_commonest(shown, counts, (common | massive) & exact, _MOST_POINTS),
        masses=_NONE if support.unit else masses,
        usual=np.clip(_usual(shown, counts, repeated | closed), *limits),
        limits=limits,
        cycles=np.array(sorted(support.cycles), float),
        pieces=int(
            np.clip(
                rows**0.7 / _PIECE_ROWS, 2, _MOST_PIECES if _is_rough(knots, scores, rows) else 2
            )
        ),
    )


def fit_encoders(
    values: Array, weights: Array, supports: Sequence[Support], limits: Array, *, exact: bool = True
) -> tuple[ColumnEncoder, ...]:
    def fit(j: int) -> ColumnEncoder:
        known = ~np.isnan(values[:, j])
        if supports[j].labels:
            return LabelEncoder.fitted(values[known, j], weights[known], supports[j].labels)
        return _fit_number_encoder(
            values[known, j], weights[known], supports[j], limits[j], exact=exact
        )

    return tuple(map(fit, range(len(supports))))
