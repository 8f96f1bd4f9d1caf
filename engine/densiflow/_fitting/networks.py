"""What the learned laws do for an untyped fit: complete its blanks, and predict its targets."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.trainer import StreamedBatches, Trainer, fold_count
from densiflow._conditionals.columns import Conditionals
from densiflow._data.folds import balanced_folds
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._marginals.fitting import fit_encoders
from densiflow._methods.streamed import StreamedRows
from densiflow._pace import Pace
from densiflow._schema.base import Support
from densiflow._types import Array

_FILLING_WORK = 0.3  # the most, where a fifth of the cells are blank; and less for fewer


def _trainer(
    values: Array,
    data: Rows,
    encoders: Sequence[ColumnEncoder],
    work: float,
    rng: np.random.Generator,
    dequantised: Sequence[int] = (),
) -> Trainer:
    """`values` stand for the rows of `data`, with those columns dequantised."""
    order, count = rng.permutation(len(values)), fold_count(*values.shape)
    folds = balanced_folds(data.blocks, data.relative_weights, count, rng)
    stream = None
    if data.stream:
        read = partial(StreamedRows(data, folds, count, rng).values, dequantised=dequantised)
        stream = StreamedBatches.of(data.stream, read)
    shuffled = values[order], data.relative_weights[order], folds[order]
    return Trainer.of(encoders, *shuffled, count, work, rng, stream)


def with_blanks_drawn(data: Rows, pace: Pace) -> Array:
    """The rows, with each one's blanks drawn together given the rest of it and its class."""
    rng, values = data.rng(Purpose.FILLING_BLANKS), data.recorded
    is_blank, supports = np.isnan(values), [Support()] * data.dimension
    if data.labels.any():
        values = np.c_[values, data.labels]
        supports.append(Support(labels=int(data.labels.max()) + 1))
    encoders = fit_encoders(values, data.relative_weights, supports, data.limits)
    columns, rows = np.flatnonzero(is_blank.any(axis=0)).tolist(), is_blank.any(axis=1)
    work = _FILLING_WORK * min(0.1 + 5 * is_blank.mean(), 1)
    masked = _trainer(values, data, encoders, work, rng).masked(columns, 1, pace)
    filled = values.copy()
    filled[rows] = joint.draw_unknown(
        Conditionals(encoders, (), tuple(masked), ()), values[rows], rng, columns
    )
    return np.ascontiguousarray(filled[:, : data.dimension])


def target_laws(
    data: Rows, targets: Sequence[str], work: float, share: float, pace: Pace
) -> Conditionals:
    """Densities of the targets, given any of the other columns."""
    columns = [data.names.index(name) for name in dict.fromkeys(targets)]
    values, supports = data.recorded.copy(), [Support()] * data.dimension
    values[:, columns] = data.dequantised[:, columns]
    encoders = fit_encoders(values, data.relative_weights, supports, data.limits, exact=False)
    trainer = _trainer(values, data, encoders, work, data.rng(Purpose.TARGETS), columns)
    return Conditionals(encoders, (), tuple(trainer.focused(columns, share, pace)), ())
