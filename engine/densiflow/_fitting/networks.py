"""What the learned laws do for an untyped fit: complete its blanks, and predict its targets."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.trainer import StreamedBatches, Trainer, fold_count
from densiflow._conditionals.columns import Conditionals
from densiflow._data.randomness import Purpose, random_stream
from densiflow._data.rows import Rows
from densiflow._marginals.fitting import fit_encoders
from densiflow._methods.streamed import StreamedRows
from densiflow._pace import Pace
from densiflow._schema.base import Support
from densiflow._types import Array, Indices

_FILLING_WORK = 0.3  # the most, where a fifth of the cells are blank; and less for fewer


def _trainer(
    values: Array,
    weights: Array,
    supports: Sequence[Support],
    limits: Array,
    groups: Indices,
    work: float,
    rng: np.random.Generator,
    *,
    exact: bool,
    more: Callable[[Indices, int], StreamedBatches | None] = lambda folds, count: None,
) -> Trainer:
    order, count = rng.permutation(len(values)), fold_count(len(values))
    encoders = fit_encoders(values, weights, supports, limits, exact=exact)
    distinct, which = np.unique(groups, return_inverse=True)
    folds = rng.permutation(len(distinct))[which] % count
    shuffled = values[order], weights[order], folds[order]
    return Trainer.of(encoders, *shuffled, count, work, rng, more(folds, count))


def completed(
    values: Array, weights: Array, limits: Array, labels: Indices, seed: int, pace: Pace
) -> Array:
    """The rows, with each one's blanks drawn together given the rest of it and its class."""
    rng, blank, n = random_stream(seed, Purpose.FILLING_BLANKS), np.isnan(values), values.shape[1]
    columns, supports = np.flatnonzero(blank.any(axis=0)).tolist(), [Support()] * n
    if labels.any():
        values, supports = np.c_[values, labels], [*supports, Support(labels=int(labels.max()) + 1)]
    work = _FILLING_WORK * min(0.1 + 5 * blank.mean(), 1)
    trainer = _trainer(
        values, weights, supports, limits, np.arange(len(values)), work, rng, exact=True
    )
    model = Conditionals(
        tuple(trainer.held.encoders), (), tuple(trainer.masked(columns, 1, pace)), ()
    )
    filled, rows = values.copy(), blank.any(axis=1)
    filled[rows] = joint.draw_unknown(model, values[rows], rng, columns)
    return np.ascontiguousarray(filled[:, :n])


def target_laws(data: Rows, targets: Sequence[str], work: float, pace: Pace) -> Conditionals:
    """Densities of the targets, given any of the other columns."""
    columns, values = (
        [data.names.index(name) for name in dict.fromkeys(targets)],
        data.recorded.copy(),
    )
    values[:, columns] = data.dequantised[:, columns]
    supports, rng = [Support()] * data.dimension, data.rng(Purpose.TARGETS)

    def more(folds: Indices, count: int) -> StreamedBatches | None:
        if not data.stream:
            return None
        return StreamedBatches.of(
            data.stream, partial(StreamedRows(data, folds, count, rng).values, dequantised=columns)
        )

    trainer = _trainer(
        values,
        data.relative_weights,
        supports,
        data.limits,
        data.groups,
        work,
        rng,
        exact=False,
        more=more,
    )
    return Conditionals(
        tuple(trainer.held.encoders), (), tuple(trainer.focused(columns, 0.6, pace)), ()
    )
