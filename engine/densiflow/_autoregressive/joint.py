"""The joint law: each column given those before it, in one fixed order.

Sending each column through its conditional distribution function, and then through the normal
quantile, is a triangular map onto a Gaussian.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import special

from densiflow._autoregressive.plausible import PlausibleLaw
from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._conditionals.laws import Laws
from densiflow._distribution import EncodedPrediction
from densiflow._marginals.inputs import Inputs
from densiflow._types import Array, Indices, Mask

LEARNED = "learned-conditional"
"""The `method` of an answer from the masked networks: not exactly a ratio of the joint law."""
_REDRAWS = 30  # rules that share columns can lead a draw into a corner, and it then starts again

Measure = Callable[[Laws, Array], Array]
"""Of each cell, from its law and its value."""


def _terms(
    conditionals: Conditionals,
    values: Array,
    is_asked: Mask,
    ranks: Indices,
    own_folds: Indices | None,
    *,
    chained: bool,
    measure: Measure = Laws.log_terms,
) -> Array:
    terms = np.zeros(values.shape)

    def run(block: slice) -> None:
        inputs = conditionals.inputs(values[block])
        cells = Cells.where(is_asked[block])
        folds = None if own_folds is None else Folds.held_out(own_folds[block])
        laws = conditionals.laws(inputs, cells, folds, ranks, chained=chained)
        terms[block][cells.at] = measure(laws, inputs.values[cells.at])

    conditionals.in_blocks(run, len(values), whole_rows=True)
    return terms


def chain_terms(
    conditionals: Conditionals, values: Array, own_folds: Indices | None = None
) -> Array:
    """(rows, columns): the terms of the joint log-density, with 0 for an unknown cell. Fitted rows
    may give their folds, to be held out."""
    ranks = conditionals.chain_ranks
    return _terms(conditionals, values, ~np.isnan(values), ranks, own_folds, chained=True)


def ordered_terms(
    conditionals: Conditionals,
    values: Array,
    order: Sequence[int],
    own_folds: Indices | None = None,
    measure: Measure = Laws.log_terms,
) -> Array:
    """As `chain_terms`, by the masked networks in any order. Columns outside it are given."""
    ranks = np.full(conditionals.dimension, -1)
    ranks[list(order)] = np.arange(len(order))
    is_asked = ~np.isnan(values) & (ranks >= 0)
    return _terms(conditionals, values, is_asked, ranks, own_folds, chained=False, measure=measure)


def log_widths(conditionals: Conditionals, values: Array, order: Sequence[int]) -> Array:
    """The order decides which of a formula's cells is the one that it settles."""
    return ordered_terms(conditionals, values, order, measure=Laws.log_widths)


def lone_terms(conditionals: Conditionals, values: Array, own_folds: Indices) -> Array:
    """As `chain_terms`, by each column's own law."""
    terms = np.zeros(values.shape)

    def run(block: slice) -> None:
        nothing_known = conditionals.inputs(np.full(values[block].shape, np.nan))
        cells = Cells.where(~np.isnan(values[block]))
        laws = conditionals.laws(nothing_known, cells, Folds.held_out(own_folds[block]))
        terms[block][cells.at] = laws.log_terms(values[block][cells.at])

    conditionals.in_blocks(run, len(values), whole_rows=True)
    return terms


def masked_terms(conditionals: Conditionals, values: Array, given: Sequence[int] = ()) -> Array:
    """The log-density of each row's known cells, given those in the columns `given`."""
    return np.asarray(
        ordered_terms(conditionals, values, [j for j in conditionals.order if j not in given]).sum(
            axis=1
        )
    )


def predict(
    conditionals: Conditionals,
    j: int,
    values: Array,
    levels: Array,
    own_folds: Indices | None = None,
) -> EncodedPrediction:
    """Fitted rows may give their folds. Those that have column j are then held out."""
    labels = conditionals.packed.label_counts[j]
    answers = np.empty((len(values), labels or 2 + len(levels)))

    def answer(rows: Array, folds: Folds | None) -> Array:
        laws, column = conditionals.masked_law(j, conditionals.inputs(rows), folds), rows[:, j]
        if labels:
            return laws.probabilities()
        log_densities = np.where(np.isnan(column), np.nan, laws.log_terms(column))
        return np.column_stack([log_densities, laws.means(), laws.quantiles(levels)])

    def run(block: slice) -> None:
        rows = values[block]
        if own_folds is None:
            answers[block] = answer(rows, None)
            return
        answers[block] = answer(rows, Folds.held_out(own_folds[block]))
        if (is_blank := np.isnan(rows[:, j])).any():
            answers[block][is_blank] = answer(rows[is_blank], None)

    conditionals.in_blocks(run, len(values))
    if labels:
        return EncodedPrediction(np.empty(0), LEARNED, probabilities=answers)
    return EncodedPrediction(
        answers[:, 0].copy(), LEARNED, answers[:, 1].copy(), answers[:, 2:].copy()
    )


def _redrawn(
    conditionals: Conditionals,
    start: Array,
    rng: np.random.Generator,
    draw: Callable[[Inputs, np.random.Generator], None],
) -> Array:
    """Complete each row with `draw`, again if that makes it break a rule or change a sign."""
    values, waiting, is_sound = start.copy(), np.arange(len(start)), ~conditionals.broken(start)

    def run(chosen: Indices, seed: int, block: slice) -> Mask:
        rows = conditionals.inputs(start[chosen[block]])
        draw(rows, np.random.default_rng([seed, block.start]))
        values[chosen[block]] = rows.values
        is_negative = conditionals.negatives(rows.values) & np.isnan(start[chosen[block]])
        return np.asarray(conditionals.broken(rows.values) | is_negative.any(axis=1))

    for seed in rng.integers(2**63, size=_REDRAWS).tolist():
        if not len(waiting):
            break
        is_broken = conditionals.in_blocks(partial(run, waiting, seed), len(waiting))
        waiting = waiting[np.concatenate(is_broken) & is_sound[waiting]]
    return values


def folds_to_draw(
    conditionals: Conditionals, count: int, fold: int | None, rng: np.random.Generator
) -> Folds:
    return conditionals.any_fold(count, rng) if fold is None else Folds(np.full((1, count), fold))


def blanked(
    conditionals: Conditionals,
    j: int,
    rows: Inputs,
    laws: Laws,
    column: Array,
    is_settled: Mask,
    rng: np.random.Generator,
) -> Array:
    """Column j's values, but blank where the data's would be. In the columns that are settled, NaN
    is a blank."""
    chances = conditionals.rule_set.blank_chances(j, rows.values, is_settled, laws.blank_chances)
    return np.where(rng.random(len(column)) < chances, np.nan, column)


def _before(conditionals: Conditionals, j: int) -> Mask:
    return np.asarray(conditionals.chain_ranks < conditionals.chain_ranks[j])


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

    def draw(rows: Inputs, rng: np.random.Generator) -> None:
        count = len(rows.values)
        for j in conditionals.order[: None if last is None else conditionals.order.index(last) + 1]:
            is_unknown = np.isnan(column := rows.values[:, j])
            if not is_unknown.any():
                continue
            laws = conditionals.chained_law(j, rows, folds_to_draw(conditionals, count, fold, rng))
            column = np.where(is_unknown, laws.draw(rng), column)
            if blanks[j]:
                column = blanked(conditionals, j, rows, laws, column, _before(conditionals, j), rng)
            conditionals.put(rows, j, column)

    return _redrawn(conditionals, start, rng, draw)


def with_blanks(
    conditionals: Conditionals, values: Array, rng: np.random.Generator, blanks: Mask
) -> Array:
    """Complete rows, with cells of the columns `blanks` left blank as the data would have them."""

    def draw(rows: Inputs, rng: np.random.Generator) -> None:
        count = len(rows.values)
        for j in (j for j in conditionals.order if blanks[j]):
            cells, folds = Cells.of_column(j, count), conditionals.any_fold(count, rng)
            laws = conditionals.laws(rows, cells, folds, chained=True)
            column, is_settled = rows.values[:, j], _before(conditionals, j)
            conditionals.put(rows, j, blanked(conditionals, j, rows, laws, column, is_settled, rng))

    return _redrawn(conditionals, values, rng, draw)


def _fill_in_turn(
    conditionals: Conditionals, rows: Inputs, order: Sequence[int], guess: Callable[[Cells], Array]
) -> None:
    """Every row's first unknown cell in the order, then every row's second, and so on."""
    columns = np.array(order)
    is_unknown = np.isnan(rows.values[:, columns])
    turns = is_unknown.cumsum(axis=1) * is_unknown
    for turn in range(1, turns.max(initial=0) + 1):
        at_rows, places = Cells.where(turns == turn).at
        cells = Cells(at_rows, columns[places])
        conditionals.put_cells(rows, cells, guess(cells))


def _solve(conditionals: Conditionals, rows: Inputs) -> None:
    """Fill the cells that the rules fix, and those that they then fix in turn."""
    while (is_unknown := np.isnan(rows.values) & conditionals.is_ruled).any():
        cells = Cells.where(is_unknown)
        is_fixed = ~np.isnan(conditionals.asked(rows, cells)[0].cells["exact"])
        if not is_fixed.any():
            return
        fixed = Cells(cells.rows[is_fixed], cells.columns[is_fixed])
        laws = conditionals.laws(rows, fixed, Folds(np.zeros((1, len(rows.values)), np.int64)))
        conditionals.put_cells(rows, fixed, laws.arrays.cells["exact"])


def draw_unknown(
    conditionals: Conditionals, values: Array, rng: np.random.Generator, columns: Sequence[int] = ()
) -> Array:
    """Each row's unknown cells, or only those in `columns`, drawn together given its known ones."""

    def draw(rows: Inputs, rng: np.random.Generator) -> None:
        def guess(cells: Cells) -> Array:
            folds = conditionals.any_fold(len(rows.values), rng)
            return conditionals.laws(rows, cells, folds).draw(rng)

        _fill_in_turn(conditionals, rows, columns or conditionals.order, guess)

    return _redrawn(conditionals, values, rng, draw)


def draw_imputation(conditionals: Conditionals, values: Array, rng: np.random.Generator) -> Array:
    """As `draw_unknown`, with every row drawn from one law that the data might have given."""
    plausible = PlausibleLaw.drawn(conditionals, rng)

    def draw(rows: Inputs, rng: np.random.Generator) -> None:
        _solve(conditionals, rows)
        _fill_in_turn(conditionals, rows, conditionals.order, partial(plausible.draw, rows, rng))

    return _redrawn(conditionals, values, rng, draw)


def guess_unknown(conditionals: Conditionals, values: Array, columns: Sequence[int] = ()) -> Array:
    """Each unknown cell's median or likeliest label, or only those in `columns`. Where those would
    break a rule together, each is instead guessed given the guesses before it."""
    filled, order = values.copy(), columns or conditionals.order
    is_wanted = np.zeros(conditionals.dimension, bool)
    is_wanted[order] = True

    def run(block: slice) -> None:
        _solve(conditionals, rows := conditionals.inputs(values[block]))
        filled[block], cells = rows.values, Cells.where(np.isnan(rows.values) & is_wanted)
        filled[block][cells.at] = conditionals.laws(rows, cells).best()
        if not len(wrong := np.flatnonzero(conditionals.broken(filled[block]))):
            return
        again = rows.take(wrong)
        _fill_in_turn(
            conditionals,
            again,
            order,
            lambda cells: conditionals.laws(again, cells).best(),
        )
        is_cornered = conditionals.broken(again.values) & ~conditionals.broken(rows.values[wrong])
        for k in np.flatnonzero(is_cornered):  # each alone, so that no other row sways its draws
            again.values[k] = draw_unknown(
                conditionals, rows.values[wrong[k], None], np.random.default_rng(0), order
            )
        filled[block][wrong] = again.values

    conditionals.in_blocks(run, len(values), whole_rows=True)
    return filled


def to_normal(conditionals: Conditionals, values: Array) -> Array:
    """A value that has a probability goes to the middle of its step."""
    moved = np.full(values.shape, np.nan)

    def run(block: slice) -> None:
        rows, cells = conditionals.inputs(values[block]), Cells.where(~np.isnan(values[block]))
        laws = conditionals.laws(rows, cells, None, conditionals.chain_ranks, chained=True)
        own = rows.values[cells.at]
        middle = (laws.below(own, inclusive=False) + laws.below(own, inclusive=True)) / 2
        moved[block][cells.at] = special.ndtri(np.clip(middle, 1e-15, 1 - 1e-15))

    conditionals.in_blocks(run, len(values), whole_rows=True)
    return moved


def from_normal(conditionals: Conditionals, points: Array) -> Array:
    def run(block: slice) -> Array:
        rows = conditionals.inputs(np.full(points[block].shape, np.nan))
        for j in conditionals.order:
            levels = special.ndtr(points[block, j, None])
            conditionals.put(rows, j, conditionals.chained_law(j, rows).quantiles(levels)[:, 0])
        return rows.values

    return np.concatenate([points[:0], *conditionals.in_blocks(run, len(points))])
