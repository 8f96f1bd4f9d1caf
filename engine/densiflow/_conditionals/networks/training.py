"""Trains many columns' networks in rounds. A column's folds stop together, at the round that was
best for all their held-out rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from densiflow._conditionals.networks.baseline import PREDICTORS, Moments, fit_baseline
from densiflow._conditionals.networks.descent import (
    Architecture,
    Examples,
    Penalties,
    batch_gradient,
    descend,
    total_loss,
)
from densiflow._conditionals.networks.layers import Layout, layers_of
from densiflow._conditionals.networks.network import Network, layout_of
from densiflow._marginals.encoders import (
    COMPONENT_SPACES,
    Cells,
    ColumnEncoder,
    LabelEncoder,
    NumberEncoder,
)
from densiflow._marginals.inputs import Inputs, inputs_of
from densiflow._numerics.threads import in_parallel
from densiflow._pace import Pace
from densiflow._types import Array, Array32, Indices, Mask

RATE = 0.02  # Adam's greatest step; it falls to zero by the last round
_DECAY_ROWS = 30.0  # the weight decay is this over the number of rows
_EPSILON_ROWS = 8.0  # Adam's epsilon is this over the rows, so few rows' noise is not amplified
_EPSILON_RANGE = 1e-3, 1e-2  # within which that is kept
_LASSO, _LASSO_ROWS = 0.4, 1000  # in standard errors of a gradient; it fades beyond so many rows
_FINE_LASSO = 0.3  # on a number's fine pieces, where it does not fade
_ROUNDS = 24  # each is judged on held-out rows
_PATIENCE = 4  # rounds without a gain, after which training stops
_BRAKE = 0.6  # a round that gains nothing slows the steps by this, and strengthens the lasso
_AVERAGED_ROUNDS = 0.7  # the span of the weights' running average
_FAIR_START = 0.25  # the least first weight of a component in the other spaces
_WARM_UP_STEPS = 20  # over which the rate rises, while Adam's moments are still noise
_BATCH_SIZES = {600: 32, 3000: 64, 100_000: 128, math.inf: 256}  # by the rows that a table is under
_FIRST_MEANS = np.array([0, 0, -0.7, 0.7, 0, 0, 0, 0])
_FIRST_SCALES = np.log([0.8, 1.5, 0.6, 0.6, 0.6, 1.3, 0.6, 1.3])


@dataclass(frozen=True, eq=False)
class Batch:
    """Encoded rows in a random order. Those of a fold beyond the last are never held out."""

    encoders: Sequence[ColumnEncoder]
    values: Array
    weights: Array
    folds: Indices

    @cached_property
    def encoded(self) -> tuple[Inputs, list[Cells]]:
        return inputs_of(self.encoders, self.values)

    def examples(self, target: int, whole_share: float, floor: float, *, blanks: bool) -> Examples:
        inputs, cells, encoder = self.encoded[0], self.encoded[1][target], self.encoders[target]
        if isinstance(encoder, LabelEncoder):
            broad = np.full(len(self.values), 1e-3 / encoder.point_count)
        else:
            broad = np.abs(special.ndtr(cells.high[0] / 1.3) - special.ndtr(cells.low[0] / 1.3))
        return Examples(inputs, cells, floor * broad + 1e-200, self.weights, whole_share, blanks)


@dataclass(frozen=True)
class TrainingSettings:
    """How long and how one column's networks are trained."""

    whole_share: float
    blanks: bool
    passes: float  # the most rows that each fold's network is shown
    rows: int  # that the table has for it
    rate: float = RATE


def _first_bias(
    flat: Array32, architecture: Architecture, examples: Examples, rows: Indices, *, smooth: bool
) -> None:
    """A few steps of EM on the weights of the points and the components, with nothing learned."""
    layout = architecture.layout
    bias, choices = layers_of(flat, layout).output_bias, layout.points + layout.components
    logits, known = bias[1 : 1 + choices], examples.cells.known[rows]
    bias[0] = special.logit(((~known).sum() + 0.01) / (len(rows) + 0.02))
    if not layout.components:
        counts = np.bincount(
            examples.cells.points[rows[known]], examples.weights[rows[known]], choices
        )
        logits[:] = np.log(counts + 0.3)
        return
    bias[1 + choices :] = np.r_[_FIRST_MEANS, _FIRST_SCALES]
    logits[: layout.points], some = -3, rows[known][:512]
    # A column's own shape favours the normal scores at first. If any value can occur, the other
    # spaces keep enough weight to learn, and may then overtake them.
    others = _FAIR_START if smooth else 0.005
    least = np.r_[np.full(layout.points, 1e-3), np.where(COMPONENT_SPACES == 0, 0.01, others)]
    for _ in range(6 if len(some) else 0):
        gradient = np.zeros_like(flat)
        batch_gradient(flat, architecture, examples, some, 1, gradient)
        shares = special.softmax(logits) - layers_of(gradient, layout).output_bias[1 : 1 + choices]
        logits[:] = np.log(np.maximum(shares, least))


def untrained(
    encoders: Sequence[ColumnEncoder],
    target: int,
    columns: Indices,
    width: int,
    moments: Moments,
    folds: int,
    rng: np.random.Generator,
    *,
    spares: bool,
) -> Network:
    """Its outputs are zero, so it starts from its baseline."""
    layout, size = layout_of(encoders, target, columns, width), PREDICTORS + 1
    weights = np.zeros((folds, layout.size), np.float32)
    for flat in weights:
        net = layers_of(flat, layout)
        embedding = net.embedding.reshape(-1, width)
        embedding[:] = rng.normal(size=embedding.shape) / math.sqrt(len(columns) + 1)
        for base, j in zip(layout.bases, columns, strict=True):
            if encoders[j].component_count:  # finer features start silent
                embedding[base : base + 3] *= 0.6
                embedding[base + 3 : base + encoders[j].slot_count] = 0
            elif encoders[j].slot_count > 16:
                embedding[base : base + encoders[j].slot_count] *= 0.1
        embedding[-1] = rng.normal(size=width) * 0.5
        net.hidden[:] = rng.normal(size=net.hidden.shape) / math.sqrt(width)
    baseline = (
        np.empty((folds, 0, PREDICTORS)),
        np.empty((folds, 0, size)),
        np.empty((folds, 0, size, size)),
    )
    if layout.components:
        baseline = fit_baseline(moments, target, columns, spares=spares)
    return Network(target, columns.astype(float), width, weights, *baseline)


def continued(new: Network, old: Network, encoders: Sequence[ColumnEncoder]) -> Network:
    """`new`, with the weights that `old` learned. It must read no column that `old` did not."""
    layout, before = new.layout(encoders), old.layout(encoders)
    bases = dict(zip(before.columns.tolist(), before.bases.tolist(), strict=True))
    slots = [bases[j] + np.arange(encoders[j].slot_count) for j in layout.columns.tolist()]
    kept = np.concatenate([*slots, [before.slots - 1]])
    embedding, rest = np.split(old.weights, [before.slots * old.width], axis=1)
    embedding = embedding.reshape(len(rest), -1, old.width)[:, kept].reshape(len(rest), -1)
    return replace(new, weights=np.hstack([embedding, rest]))


@dataclass(eq=False)
class _Column:
    network: Network
    settings: TrainingSettings
    layout: Layout
    rngs: list[np.random.Generator]
    best: Array32
    best_loss: float = math.inf
    rounds: int = 0
    stale: int = 0
    brake: float = 1.0
    fine: Mask = field(default_factory=lambda: np.empty(0, bool))
    states: list[Array32] = field(default_factory=list)

    @property
    def batch_size(self) -> int:
        return next(size for rows, size in _BATCH_SIZES.items() if self.settings.rows < rows)

    @property
    def steps(self) -> int:
        """In each round."""
        return max(round(self.settings.passes / _ROUNDS / self.batch_size), 4)

    def architecture(self, fold: int) -> Architecture:
        return Architecture(self.layout, *(part[fold] for part in self.network.baseline))

    def examples(self, batch: Batch) -> Examples:
        floor = min(1e-3, 1 / self.settings.rows)
        return batch.examples(
            self.network.target, self.settings.whole_share, floor, blanks=self.settings.blanks
        )

    def rows(self, batch: Batch, chosen: np.ndarray) -> Indices:
        return np.flatnonzero(
            chosen & (batch.encoded[1][self.network.target].known | self.settings.blanks)
        )

    def begin(self, batch: Batch) -> None:
        examples, self.fine = self.examples(batch), np.zeros(self.layout.slots, bool)
        for base, j in zip(self.layout.bases, self.layout.columns, strict=True):
            self.fine[base:][batch.encoders[j].fine_slots] = True
        encoder = batch.encoders[self.network.target]
        smooth = isinstance(encoder, NumberEncoder) and not (
            encoder.point_count or len(encoder.cycles) or len(encoder.masses)
        )
        for fold, flat in enumerate(self.best):
            net = layers_of(flat, self.layout)
            if not net.output.any():
                _first_bias(
                    flat,
                    self.architecture(fold),
                    examples,
                    np.flatnonzero(batch.folds != fold),
                    smooth=smooth,
                )
            self.states.append(np.array([flat, 0 * flat, 0 * flat, flat]))

    def train(self, fold: int, examples: Examples, rows: Indices, leg: int, legs: int) -> None:
        """One of a round's legs."""
        first, last = (self.rounds * self.steps + k * self.steps // legs for k in (leg, leg + 1))
        rng, steps, size = self.rngs[fold], last - first, self.batch_size
        if not len(rows) or not steps:
            return
        # Runs of neighbouring rows are quicker to fetch, and the rows are in a random order.
        starts = np.concatenate(
            [rng.permutation(len(rows) // 4 + 1) for _ in range(steps * size // len(rows) + 1)]
        )
        places = 4 * starts[: steps * size // 4, None] + np.arange(4) + rng.integers(len(rows))
        done = np.arange(first + 1, last + 1)
        rates = (
            self.settings.rate
            * self.brake
            * np.minimum(done / _WARM_UP_STEPS, 1)
            * np.sqrt(1 - 0.99**done)
        )
        rates *= np.minimum(1.5 * (1 - done / (_ROUNDS * self.steps + 1)), 1)
        noise = math.sqrt(size / self.settings.rows)  # of the whole table's gradient, to a batch's
        lasso = (
            np.where(
                self.fine, _FINE_LASSO, _LASSO * min(math.sqrt(_LASSO_ROWS / self.settings.rows), 1)
            )
            * noise
            / self.brake
        )
        averaging = min(1 / (_AVERAGED_ROUNDS * self.steps), 0.5)
        penalties = Penalties(
            _DECAY_ROWS / self.settings.rows,
            lasso,
            averaging,
            float(np.clip(_EPSILON_ROWS / self.settings.rows, *_EPSILON_RANGE)),
        )
        batches, seed = rows[places % len(rows)].reshape(steps, size), int(rng.integers(2**62))
        descend(
            self.states[fold], self.architecture(fold), examples, batches, rates, penalties, seed
        )

    def judge(self, loss: float) -> None:
        if loss < self.best_loss:
            self.best_loss, self.stale = loss, 0
            self.best = np.array([state[3] for state in self.states])
        else:
            self.stale += 1
            self.brake *= _BRAKE

    @property
    def finished(self) -> bool:
        return self.rounds >= _ROUNDS or self.stale >= _PATIENCE


def train(
    networks: Sequence[Network],
    all_settings: Sequence[TrainingSettings],
    stream: Iterator[Batch] | None,
    held: Batch,
    rng: np.random.Generator,
    pace: Pace,
    stage: str,
) -> list[Network]:
    """Rounds are judged on the held-out rows of `held`. They learn from its other rows; or, if
    there is a stream, from as many of its batches as they can pass over once."""
    columns = [
        _Column(
            net,
            settings,
            net.layout(held.encoders),
            rng.spawn(len(net.weights)),
            net.weights.copy(),
        )
        for net, settings in zip(networks, all_settings, strict=True)
    ]
    _ = held.encoded  # once, before the threads need it
    in_parallel(lambda column: column.begin(held), columns)
    active = sorted(columns, key=lambda column: -column.settings.passes * column.layout.size)
    shown = max(column.steps * column.batch_size for column in columns)
    legs = max(round(shown / len(held.values)), 1) if stream else 1

    def learn(batch: Batch, leg: int) -> None:
        def run(column: _Column) -> None:
            examples = column.examples(batch)
            in_parallel(
                lambda k: column.train(
                    k, examples, column.rows(batch, batch.folds != k), leg, legs
                ),
                range(len(column.states)),
            )

        _ = batch.encoded
        in_parallel(run, active)

    def judge(column: _Column) -> None:
        examples, most = column.examples(held), max(column.steps * column.batch_size // 3, 1000)

        def loss(fold: int) -> float:
            rows = column.rows(held, held.folds == fold)[:most]
            return total_loss(column.states[fold][3], column.architecture(fold), examples, rows)

        column.judge(sum(in_parallel(loss, range(len(column.states)))))

    for round_number in range(_ROUNDS + 1):
        pace.report(round_number / (_ROUNDS + 1), stage)
        for leg in range(legs if round_number else 0):
            learn(next(stream) if stream else held, leg)
        for column in active:
            column.rounds = round_number
        in_parallel(judge, active)
        active = [column for column in active if not column.finished]
        if not active or pace.out_of_time():
            break
    return [replace(column.network, weights=column.best) for column in columns]
