"""What a model keeps of its held-out rows, and the counting of later rows in the same way."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._data.weights import effective_rows
from densiflow._drift import counts as slots
from densiflow._drift.bins import LEAST_COMMON, Bins, with_gaps
from densiflow._drift.context import Context, Fits
from densiflow._drift.counts import RARE_LABELS, WIDTH, Counts
from densiflow._drift.mixture_context import MOST_COLUMNS, MixtureContext, NoContext
from densiflow._numerics.threads import in_parallel
from densiflow._part import Part
from densiflow._schema.base import Support
from densiflow._types import Array, Array32, Indices, Mask

_MOST_ROWS, _MOST_CELLS, _LEAST_ROWS = 20_000, 400_000, 2000  # that are counted as the reference
_TIE = 0.12  # the correlation from which a change in one column is expected to show in another
_MOST_TIES = 12  # of a column
_LEAST_ROWS_FOR_THREADS = 10_000  # with fewer, they only take the interpreter's lock from requests


@dataclass(frozen=True, eq=False)
class Reference(Part):
    kind = "drift-reference"
    bins: Bins
    mixture: MixtureContext | None  # of an untyped model
    cells: Array32  # the counts, as so many independent rows
    rules: Array32  # flat, since there may be none
    ties: Array32  # flat pairs of columns
    is_never_blank: Array32  # in the rows that were fitted
    independence: float  # what a row is worth: under 1 if rows follow one another

    def check(self) -> None:
        self.require(isinstance(self.bins, Bins), "it needs bins")
        count, mixture = self.bins.dimension, self.mixture
        is_mixture = isinstance(mixture, MixtureContext) and mixture.dimension == count
        self.require(mixture is None or is_mixture, "its mixture does not match its bins")
        shapes = self.cells.shape, self.is_never_blank.shape
        self.require(shapes == ((count, WIDTH), (count,)), "its counts do not match its bins")
        for pairs in (self.rules, self.ties):
            self.require(pairs.ndim == 1 and not len(pairs) % 2, "it needs pairs")
        self.require((self.cells >= 0).all() and (self.rules >= 0).all(), "a count is negative")
        self.require_whole(self.ties.astype(float), 0, count - 1, "ties")
        is_share = type(self.independence) is float and 0 < self.independence <= 1
        self.require(is_share, "`independence` must be a share")

    @property
    def dimension(self) -> int:
        return self.bins.dimension

    def suits(self, supports: Sequence[Support]) -> bool:
        def fits(used: Array, support: Support) -> bool:
            if support.labels:
                return len(used) <= RARE_LABELS and bool(np.isin(used, range(support.labels)).all())
            return len(used) > 1 and bool((np.diff(used) >= 0).all() and used[0] < used[-1])

        return len(supports) == self.dimension and all(map(fits, self.bins.used_values, supports))

    @cached_property
    def counts(self) -> Counts:
        cells, rules = self.cells.astype(float), self.rules.astype(float).reshape(-1, 2)
        return Counts(float(cells[0, slots.BLANKS].sum()), cells, rules)

    @cached_property
    def is_tied(self) -> Mask:
        is_tied, (one, other) = np.eye(self.dimension, dtype=bool), self.ties.reshape(-1, 2).T
        is_tied[one.astype(int), other.astype(int)] = True
        return is_tied | is_tied.T


class Counter:
    """Counts rows into a model's bins."""

    def __init__(
        self, bins: Bins, context: Context, supports: Sequence[Support], is_never_blank: Mask
    ) -> None:
        self._bins, self._context, self._supports = bins, context, supports
        self._is_never_blank = is_never_blank

    def _comparable(self, fits: Fits, values: Array, is_sent: Mask) -> Fits:
        """Without the cells whose law lacks an input that every held-out row's had."""
        is_lacking = ~is_sent | (np.isnan(values) & self._is_never_blank)
        if len(lacking := np.flatnonzero(is_lacking.any(axis=0))):
            is_unlike = is_lacking[:, lacking] @ self._context.reads[lacking]
            for own in fits:
                own[is_unlike] = np.nan
        return with_gaps(fits, values, self._supports)

    def counts(
        self,
        values: Array,
        is_sent: Mask,
        fits: Fits,
        groups: Indices,
        weights: Array | None = None,
    ) -> list[Counts]:
        """One for each of the `groups`, which number the rows from 0."""
        count, fits = int(groups.max()) + 1, self._comparable(fits, values, is_sent)

        def of_column(j: int) -> Array:
            with np.errstate(all="ignore"):
                own = values[:, j].copy(), is_sent[:, j], fits, self._supports[j].labels
                places = self._bins.slots_of(j, *own) + groups * (WIDTH + 1)
            tiled = None if weights is None else np.tile(weights, len(places))
            found = np.bincount(places.ravel(), tiled, count * (WIDTH + 1))
            return found.reshape(count, -1)[:, :WIDTH].astype(float)

        each = in_parallel if len(values) >= _LEAST_ROWS_FOR_THREADS else map
        cells = np.stack(list(each(of_column, range(len(self._supports)))), axis=1)
        rules = np.zeros((count, len(self._context.relations), 2))
        breaches = self._context.breaches(values, np.isnan(values) & is_sent)
        for k, (relation, is_broken) in enumerate(
            zip(self._context.relations, breaches, strict=True)
        ):
            is_counted = is_sent[:, relation.columns].all(axis=1)
            places = np.where(is_counted, 2 * groups + is_broken, 2 * count)
            rules[:, k] = np.bincount(places, weights, 2 * count + 1)[:-1].reshape(count, 2)
        rows = np.bincount(groups, weights, count).astype(float).tolist()
        return list(map(Counts, rows, cells, rules))


def _ties(values: Array, fits: Fits, supports: Sequence[Support]) -> Array:
    """Pairs of columns whose values, or whose fits, go together."""
    is_number = np.array([not support.labels for support in supports])
    ranks = np.where(np.isnan(values) | ~is_number, np.nan, values.argsort(axis=0).argsort(axis=0))
    strengths = np.zeros((len(supports),) * 2)
    for measure in (ranks, np.tanh(fits.gains / 2), np.clip(fits.places, 0, 1)):
        means = np.nansum(measure, axis=0) / np.maximum((~np.isnan(measure)).sum(axis=0), 1)
        centred = np.nan_to_num(measure - means).astype(np.float32)
        centred /= np.linalg.norm(centred, axis=0) + 1e-30
        strengths = np.maximum(strengths, np.abs(centred.T @ centred))
    strongest = np.argsort(-strengths, axis=1, kind="stable")[:, : _MOST_TIES + 1]
    is_tie = np.take_along_axis(strengths, strongest, axis=1) > _TIE
    return np.column_stack([is_tie.nonzero()[0], strongest[is_tie]]).ravel().astype(float)


def _lone_labels_as_new(values: Array, data: Rows, supports: Sequence[Support]) -> Array:
    """Left out of the fit, a row whose label no other has would have a new one (Good, 1953)."""
    values = values.copy()
    for j, support in enumerate(supports):
        if support.labels:
            codes, counts = np.unique(data.recorded[:, j], return_counts=True)
            values[np.isin(values[:, j], codes[counts == 1]), j] = support.labels
    return values


def _barely_common_share(codes: Array, common: Array) -> float:
    """Of the rows: those whose label would have no bin of its own, if that row were left out."""
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.int64))
    has_bin = np.isin(np.arange(len(counts)), common)
    if not counts[~has_bin].any():
        return 0.0
    bar = max(counts[~has_bin].max(), LEAST_COMMON - 1)
    lost_ties = 1 - has_bin[counts == bar].mean() if (counts == bar).any() else 1.0
    chances = np.heaviside(bar - (counts[has_bin] - 1), lost_ties)
    return float(counts[has_bin] @ chances / counts.sum())


def _as_if_unseen(
    cells: Array, counted: Array, data: Rows, bins: Bins, supports: Sequence[Support]
) -> None:
    """Mend what shows only because the bins were made from the rows that were `counted`. Left out,
    the least and the greatest value would lie beyond the rest, and the least common labels would be
    rare. Each common label gives up the same count for that (Ney, Essen and Kneser, 1994)."""
    for j, (support, own) in enumerate(zip(supports, cells, strict=True)):
        used, total, rows = bins.used_values[j], own[slots.VALUES].sum(), own[slots.BLANKS].sum()
        if not support.labels:
            own[[0, len(used)]] += total / max(np.count_nonzero(~np.isnan(data.recorded[:, j])), 1)
        elif moved := total * _barely_common_share(counted[:, j], used):
            given_up = np.minimum(moved / len(used), own[: len(used)] / 2)
            own[: len(used)] -= given_up
            own[RARE_LABELS] += given_up.sum()
        if (share := data.blank_shares.get(data.names[j])) and not own[slots.BLANKS][1]:
            own[slots.BLANKS] = rows * (1 - share), rows * share  # the fit dropped or filled them


def counted_rows(columns: int) -> int:
    """The most that make a reference."""
    return int(np.clip(_MOST_CELLS // columns, _LEAST_ROWS, _MOST_ROWS))


def fit_reference(
    data: Rows,
    supports: Sequence[Support],
    ranges: Sequence[Sequence[float]],
    context: Context | None,
) -> Reference:
    """With no `context`, one is fitted."""
    rng, mixture = data.rng(Purpose.DRIFT), None
    chosen = rng.permutation(len(data.recorded))[: counted_rows(len(supports))]
    values, weights, positions = (
        data.recorded[chosen],
        data.relative_weights[chosen],
        data.dealt_by[chosen],
    )
    if context is None:
        positions = np.unique(data.blocks[chosen], return_inverse=True)[1]
        if 1 < len(supports) <= MOST_COLUMNS and min(np.bincount(positions % 2, minlength=2)) > 1:
            mixture = MixtureContext.fitted(values, positions % 2, rng)
        context = mixture or NoContext(len(supports))

    fits = with_gaps(context.fits(values, positions), values, supports)
    bins, ties = Bins.fitted(values, fits, supports, ranges), _ties(values, fits, supports)
    is_never_blank = np.isnan(data.recorded).sum(axis=0) == 0
    independence = data.independence
    weights = weights * (independence * effective_rows(weights) / weights.sum())
    is_sent, one_group = np.ones(values.shape, bool), np.zeros(len(values), np.int64)
    counter = Counter(bins, context, supports, is_never_blank)
    as_later = _lone_labels_as_new(values, data, supports)
    [counts] = counter.counts(as_later, is_sent, fits, one_group, weights)
    _as_if_unseen(counts.cells, values, data, bins, supports)
    return Reference(
        bins,
        mixture,
        cells=counts.cells.astype(np.float32),
        rules=counts.rules.ravel().astype(np.float32),
        ties=ties.astype(np.float32),
        is_never_blank=is_never_blank.astype(np.float32),
        independence=min(float(independence), 1.0),
    )
