"""The joint law: each column given those before it, in one fixed order.

Sending each column through its conditional distribution function, and then through the normal
quantile, is a triangular map onto a Gaussian.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import special

from densiflow._conditionals.base import PartialRows
from densiflow._conditionals.columns import Conditionals
from densiflow._conditionals.laws import LabelLaw, Law
from densiflow._conditionals.number_law import NumberLaw
from densiflow._distribution import EncodedPrediction
from densiflow._marginals.encoders import LabelEncoder
from densiflow._types import Array, Indices, Mask

LEARNED = "learned-conditional"
"""The `method` of an answer from the masked networks: not exactly a ratio of the joint law."""
_REDRAWS = 30  # rules that share columns can lead a draw into a corner, and it then starts again


def chain(
    conditionals: Conditionals, rows: PartialRows, folds: Indices | None = None
) -> Iterator[tuple[int, Law]]:
    shown = np.zeros(conditionals.dimension, bool)
    for j in conditionals.order:
        yield j, conditionals.law(j, rows, folds, shown, chained=True)
        shown[j] = True


def log_terms(law: Law, values: Array) -> Array:
    """Each value's log-density or log-probability; 0 where it is unknown."""
    terms = np.log(law.chances(values).mean(axis=0)) + law.log_scales(values)
    return np.where(np.isnan(values), 0.0, terms)


def chain_terms(conditionals: Conditionals, values: Array, folds: Indices | None = None) -> Array:
    """(rows, columns): the terms of the joint log-density."""

    def run(block: slice) -> Array:
        rows, terms = (
            PartialRows(conditionals.encoders, values[block]),
            np.empty(values[block].shape),
        )
        for j, law in chain(conditionals, rows, None if folds is None else folds[None, block]):
            terms[:, j] = log_terms(law, rows.values[:, j])
        return terms

    return np.concatenate(
        [np.empty((0, conditionals.dimension)), *conditionals.in_blocks(run, len(values))]
    )


def ordered_terms(
    conditionals: Conditionals, values: Array, order: Sequence[int], folds: Indices | None = None
) -> Array:
    """As `chain_terms`, by the masked networks in any order. Columns outside it are given."""

    def run(block: slice) -> Array:
        rows, terms = (
            PartialRows(conditionals.encoders, values[block]),
            np.zeros(values[block].shape),
        )
        shown = ~np.isin(np.arange(conditionals.dimension), order)
        for j in order:
            if not np.isnan(rows.values[:, j]).all():
                law = conditionals.law(
                    j, rows, None if folds is None else folds[None, block], shown
                )
                terms[:, j] = log_terms(law, rows.values[:, j])
            shown[j] = True
        return terms

    return np.concatenate([values[:0], *conditionals.in_blocks(run, len(values))])


def masked_terms(conditionals: Conditionals, values: Array, given: Sequence[int] = ()) -> Array:
    """The log-density of each row's known cells, given those in the columns `given`."""
    return np.asarray(
        ordered_terms(conditionals, values, [j for j in conditionals.order if j not in given]).sum(
            axis=1
        )
    )


def predict(conditionals: Conditionals, j: int, values: Array, levels: Array) -> EncodedPrediction:
    encoder = conditionals.encoders[j]
    size = len(encoder.probabilities) if isinstance(encoder, LabelEncoder) else 2 + len(levels)
    answers = np.empty((len(values), size))  # with many labels, a second copy would double the peak

    def run(block: slice) -> None:
        column, law = (
            values[block, j],
            conditionals.law(j, PartialRows(conditionals.encoders, values[block])),
        )
        if isinstance(law, LabelLaw):
            answers[block] = law.probabilities
            return
        assert isinstance(law, NumberLaw)
        heights = (
            column
            if np.isnan(column).all()
            else np.where(np.isnan(column), np.nan, log_terms(law, column))
        )
        quantiles = law.quantiles(np.tile(levels, (len(column), 1)))
        answers[block] = np.column_stack([heights, law.mean(), quantiles])

    conditionals.in_blocks(run, len(values))
    if isinstance(encoder, LabelEncoder):
        return EncodedPrediction(np.empty(0), LEARNED, probabilities=answers)
    return EncodedPrediction(
        answers[:, 0].copy(), LEARNED, answers[:, 1].copy(), answers[:, 2:].copy()
    )


def _any_fold(
    conditionals: Conditionals, count: int, rng: np.random.Generator, fold: int | None
) -> Indices:
    return (
        rng.integers(conditionals.folds, size=(1, count))
        if fold is None
        else np.full((1, count), fold)
    )


def _redrawn(
    conditionals: Conditionals,
    start: Array,
    rng: np.random.Generator,
    draw: Callable[[PartialRows, np.random.Generator], None],
) -> Array:
    """Complete each row with `draw`, again if that makes it break a rule."""
    seed = int(rng.integers(2**63))

    def run(block: slice) -> Array:
        block_rng, before = np.random.default_rng([seed, block.start]), start[block]
        values, sound = before.copy(), ~conditionals.broken(before)
        waiting = np.arange(len(before))
        for _ in range(_REDRAWS):
            draw(rows := PartialRows(conditionals.encoders, before[waiting]), block_rng)
            values[waiting] = rows.values
            if not len(waiting := waiting[conditionals.broken(rows.values) & sound[waiting]]):
                break
        return values

    return np.concatenate([start[:0], *conditionals.in_blocks(run, len(start))])


def sample(
    conditionals: Conditionals,
    start: Array,
    rng: np.random.Generator,
    blanks: Mask,
    fold: int | None = None,
    last: int | None = None,
) -> Array:
    """New rows, around any cells of `start` that lead the order. `blanks` says which columns may
    come out blank, and `last` after which to stop."""

    def draw(rows: PartialRows, rng: np.random.Generator) -> None:
        shown = np.zeros(conditionals.dimension, bool)
        for j in conditionals.order[: None if last is None else conditionals.order.index(last) + 1]:
            column, shown[j] = rows.values[:, j], True
            if not np.isnan(column).any():
                continue
            law = conditionals.law(
                j, rows, _any_fold(conditionals, len(rows), rng, fold), shown, chained=True
            )
            blank = blanks[j] & (rng.random(len(rows)) < law.blank_chances[0])
            rows.put(j, np.where(blank, np.nan, np.where(np.isnan(column), law.draw(rng), column)))

    return _redrawn(conditionals, start, rng, draw)


def with_blanks(
    conditionals: Conditionals, values: Array, rng: np.random.Generator, blanks: Mask
) -> Array:
    """Complete rows, with cells of the columns `blanks` left blank as the data would have them."""

    def draw(rows: PartialRows, rng: np.random.Generator) -> None:
        for j in (j for j in conditionals.order if blanks[j]):
            law = conditionals.law(
                j, rows, _any_fold(conditionals, len(rows), rng, None), chained=True
            )
            rows.put(
                j, np.where(rng.random(len(rows)) < law.blank_chances[0], np.nan, rows.values[:, j])
            )

    return _redrawn(conditionals, values, rng, draw)


def _fill(
    conditionals: Conditionals, rows: PartialRows, j: int, guess: Callable[[PartialRows], Array]
) -> None:
    if len(wanted := np.flatnonzero(np.isnan(rows.values[:, j]))):
        column = rows.values[:, j].copy()
        column[wanted] = guess(rows.take(wanted))
        rows.put(j, column)


def draw_unknown(
    conditionals: Conditionals, values: Array, rng: np.random.Generator, columns: Sequence[int] = ()
) -> Array:
    """Each row's unknown cells, or only those in `columns`, drawn together given its known ones."""

    def draw(rows: PartialRows, rng: np.random.Generator) -> None:
        for j in columns or conditionals.order:

            def guess(some: PartialRows, j: int = j) -> Array:
                return conditionals.law(
                    j, some, _any_fold(conditionals, len(some), rng, None)
                ).draw(rng)

            _fill(conditionals, rows, j, guess)

    return _redrawn(conditionals, values, rng, draw)


def guess_unknown(conditionals: Conditionals, values: Array) -> Array:
    """Each unknown cell's median or likeliest label. Where those would break a rule together,
    each is instead guessed given the guesses before it."""

    def run(block: slice) -> Array:
        rows, filled = PartialRows(conditionals.encoders, values[block]), values[block].copy()
        for j in range(conditionals.dimension):
            if len(wanted := np.flatnonzero(np.isnan(filled[:, j]))):
                filled[wanted, j] = conditionals.law(j, rows.take(wanted)).best()
        if len(wrong := np.flatnonzero(conditionals.broken(filled))):
            again = rows.take(wrong)
            for j in conditionals.order:
                _fill(conditionals, again, j, lambda some, j=j: conditionals.law(j, some).best())  # type: ignore[misc]
            filled[wrong] = again.values
        return filled

    filled = np.concatenate([values[:0], *conditionals.in_blocks(run, len(values))])
    if (cornered := conditionals.broken(filled) & ~conditionals.broken(values)).any():
        filled[cornered] = draw_unknown(conditionals, values[cornered], np.random.default_rng(0))
    return filled


def to_normal(conditionals: Conditionals, values: Array) -> Array:
    """A value that has a probability goes to the middle of its step."""

    def run(block: slice) -> Array:
        rows, moved = (
            PartialRows(conditionals.encoders, values[block]),
            np.empty(values[block].shape),
        )
        for j, law in chain(conditionals, rows):
            column = rows.values[:, j]
            middle = (law.below(column, inclusive=False) + law.below(column, inclusive=True)) / 2
            moved[:, j] = np.where(
                np.isnan(column), np.nan, special.ndtri(np.clip(middle, 1e-15, 1 - 1e-15))
            )
        return moved

    return np.concatenate([values[:0], *conditionals.in_blocks(run, len(values))])


def from_normal(conditionals: Conditionals, points: Array) -> Array:
    def run(block: slice) -> Array:
        rows = PartialRows(conditionals.encoders, np.full(points[block].shape, np.nan))
        for j, law in chain(conditionals, rows):
            levels = special.ndtr(points[block, j])
            rows.put(j, np.where(np.isnan(levels), np.nan, law.quantiles(levels[:, None])[:, 0]))
        return rows.values

    return np.concatenate([points[:0], *conditionals.in_blocks(run, len(points))])
