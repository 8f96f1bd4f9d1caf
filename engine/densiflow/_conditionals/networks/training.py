"""Trains many columns' networks in rounds. A column's folds stop together, at the round that was
best for all their held-out rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from densiflow._conditionals.networks.batch import Batch
from densiflow._conditionals.networks.descent import (
    DIFFERENTIATE,
    JUDGE,
    LEARN,
    Steps,
    Trainee,
    sweep,
)
from densiflow._conditionals.networks.heads import Outcomes
from densiflow._conditionals.networks.layout import for_kernels, for_storing
from densiflow._conditionals.networks.network import Network
from densiflow._conditionals.networks.workspace import Room, workspace
from densiflow._marginals.encoders import COMPONENT_SPACES, ColumnEncoder, NumberEncoder
from densiflow._numerics.lanes import aligned_singles
from densiflow._numerics.packed import Packed
from densiflow._numerics.precision import coarsened
from densiflow._numerics.threads import in_parallel
from densiflow._pace import Pace
from densiflow._types import Indices

# Adam's greatest step, by rows. It falls to zero in a run. A long table needs a smaller one again,
# since its laws can be far narrower than the steps' noise.
_RATES = (2000, 5000, 15_000, 40_000), (0.025, 0.038, 0.038, 0.02)
EXTRA_ROWS = 300  # in each epoch, since a short table needs more steps than its rows would give
_DECAY_ROWS = 30.0  # the weight decay is this over the number of rows
_EPSILON_ROWS = 3.0  # Adam's epsilon is this over the rows, so few rows' noise is not amplified
_EPSILON_RANGE = 1e-3, 1e-2  # within which that is kept
_LASSO, _LASSO_ROWS = 0.2, 4000  # in standard errors of a gradient; it fades beyond so many rows
_FINE_LASSO = 0.3  # on a number's fine pieces, where it does not fade
_ROUNDS = 24, 72  # the fewest and the most that are planned; each is judged on held-out rows
_ROUND_EPOCHS = 1.7
_PATIENCE = 3  # rounds without a gain, after which training stops
_LEAST_GAIN, _GAIN_ROWS = 5e-4, 1000  # nats a row, that count as a gain; less on more rows
_BRAKE = 0.6  # a round that gains nothing slows the steps by this, and strengthens the lasso
_AVERAGED_ROUNDS = (50_000, 150_000), (1.2, 0.5)  # the span of the weights' average, by rows
_COARSENING_LOSS = 1e-3  # nats a row, that a file of half the size is worth
_COARSE_ROWS = 50_000  # a longer table is learned so closely that it keeps the finer weights
_FAIR_START = 0.25  # the least first weight of a component in the other spaces
_EM_ROWS = 256, 256, 256, 512, 512, 8192  # in each step towards the components' first weights
_COLUMNS_AT_ONCE = 100  # since training takes five times the memory of the weights
_JUDGED_ROWS = 1000  # of each fold; more only if they are few beside a round's
_BATCH_SIZES = {600: 32, 3000: 64, 100_000: 128, math.inf: 256}  # by the rows that a table is under
_FIRST_MEANS = np.array([0, 0, -0.7, 0.7, 0, 0, 0, 0])
_FIRST_SCALES = np.log([0.8, 1.5, 0.6, 0.6, 0.6, 1.3, 0.6, 1.3])


@dataclass(frozen=True)
class TrainingSettings:
    """How long and how one column's networks are trained."""

    whole_share: float
    blanks: bool
    passes: float  # the most rows that each fold's network is shown
    rows: int  # that the table has for it
    rate_share: float = 1.0

    @property
    def rounds(self) -> int:
        return int(np.clip(self.passes / (_ROUND_EPOCHS * (self.rows + EXTRA_ROWS)), *_ROUNDS))


def _takes_any_value(encoder: ColumnEncoder) -> bool:
    assert isinstance(encoder, NumberEncoder)
    return not (encoder.point_count or len(encoder.cycles) or len(encoder.masses))


class _Lesson:
    """One column of one batch, and each fold's share of its rows."""

    def __init__(self, batch: Batch, network: Network, settings: TrainingSettings) -> None:
        floor, folds = min(1e-3, 1 / settings.rows), network.fold_count
        outcomes = batch.outcomes(network.target, folds, floor, learns_blanks=settings.blanks)
        self.batch, self.outcomes = batch, Packed(Outcomes, [outcomes])
        counts = outcomes.known | settings.blanks
        self.held_out = [np.flatnonzero(counts & (batch.folds == fold)) for fold in range(folds)]
        self.taught = [np.flatnonzero(counts & (batch.folds != fold)) for fold in range(folds)]


class _Column:
    """One column's networks, while they are trained."""

    def __init__(
        self, network: Network, settings: TrainingSettings, held: Batch, seed: int
    ) -> None:
        self._network, self._settings, self._seed = network, settings, seed
        self.folds = range(network.fold_count)
        self.batch_size = next(size for rows, size in _BATCH_SIZES.items() if settings.rows < rows)
        self.steps = max(
            round(settings.passes / settings.rounds / self.batch_size), 4
        )  # in each round
        self.layout = network.layout(held.encoders)
        self._room = Room.for_all([self.layout], training=True)
        self.held = self.lesson(held)
        most = max(self.steps * self.batch_size // 3, _JUDGED_ROWS)
        self._judged = [rows[:most] for rows in self.held.held_out]

        self._best = for_kernels(network.weights, self.layout)
        self._best_loss, self._stale, self._brake = math.inf, 0, 1.0
        self._least_gain = _LEAST_GAIN * min(_GAIN_ROWS / settings.rows, 1)
        state = aligned_singles(4 * self._best.size).reshape(4, *self._best.shape)
        weights, momentum, squares, self._averages = state
        self._averages[:] = self._best
        is_fine = np.concatenate(
            [np.empty(0, bool), *(held.encoders[int(j)].is_fine for j in network.columns)]
        )
        of_folds = zip(network.baselines, weights, momentum, squares, self._averages, strict=True)
        self._trainees = Packed(
            Trainee,
            (
                Trainee(self.layout, own, is_fine, settings.whole_share, *rest)
                for own, *rest in of_folds
            ),
        )
        if not self._best[:, self.layout.output_at :].any():
            self._start_from_the_marginal()
        weights[:] = self._averages

    def lesson(self, batch: Batch) -> _Lesson:
        return _Lesson(batch, self._network, self._settings)

    def _sweep(self, fold: int, lesson: _Lesson, rows: Indices, steps: Steps) -> float:
        inputs, work = lesson.batch.inputs, workspace(self._room)
        return sweep(self._trainees, fold, lesson.outcomes, inputs, rows, steps, work)

    def _start_from_the_marginal(self) -> None:
        layout, outcomes = self.layout, self.held.outcomes[0]
        biases, choices = (
            self._averages[:, layout.output_bias_at :],
            layout.points + layout.components,
        )
        biases[:, 0] = math.log(((~outcomes.known).sum() + 0.01) / (outcomes.known.sum() + 0.01))
        if layout.components:
            biases[:, 1 + choices : layout.outputs] = np.concatenate([_FIRST_MEANS, _FIRST_SCALES])
            self._weigh_components(biases[:, 1 : 1 + choices])
            return
        for fold in self.folds:
            rows = np.flatnonzero(outcomes.known & (self.held.batch.folds != fold))
            counts = np.bincount(outcomes.points[rows], outcomes.weights[rows], choices)
            biases[fold, 1 : 1 + choices] = np.log(counts + 0.3)

    def _weigh_components(self, logits: np.ndarray) -> None:
        """A few steps of EM on the weights of the points and the components."""
        layout, known = self.layout, np.flatnonzero(self.held.outcomes[0].known)
        # A column's own shape favours the normal scores at first. If any value can occur, the other
        # spaces keep enough weight to learn, and may then overtake them.
        is_smooth = _takes_any_value(self.held.batch.encoders[self._network.target])
        of_components = np.where(COMPONENT_SPACES == 0, 0.01, _FAIR_START if is_smooth else 0.005)
        least = np.concatenate([np.full(layout.points, 1e-3), of_components])
        logits[:, : layout.points] = -3
        gradient = workspace(self._room)[0].gradient[: layout.size]
        for most in _EM_ROWS if len(known) else ():
            rows = np.resize(known, -(-min(most, len(known)) // 8) * 8)
            self._sweep(0, self.held, rows, Steps(DIFFERENTIATE))
            weights = np.exp(logits[0])
            shares = weights / weights.sum() - gradient[layout.output_bias_at + 1 :][: len(least)]
            logits[:] = np.log(np.maximum(shares, least))
            gradient[:] = 0

    def learn(self, fold: int, lesson: _Lesson, first: int, stop: int) -> None:
        """The steps with these numbers."""
        count = self._settings.rows
        noise = math.sqrt(self.batch_size / count)  # of the whole table's gradient, to a batch's
        steps = Steps(
            LEARN,
            seed=self._seed + (fold << 32),
            first=first,
            stop=stop,
            batch_size=self.batch_size,
            total=self._settings.rounds * self.steps,
            rate=self._settings.rate_share * float(np.interp(count, *_RATES)) * self._brake,
            decay=_DECAY_ROWS / count,
            lasso=_LASSO * min(math.sqrt(_LASSO_ROWS / count), 1) * noise / self._brake,
            fine_lasso=_FINE_LASSO * noise / self._brake,
            averaging=min(1 / (float(np.interp(count, *_AVERAGED_ROUNDS)) * self.steps), 0.5),
            epsilon=min(max(_EPSILON_ROWS / count, _EPSILON_RANGE[0]), _EPSILON_RANGE[1]),
        )
        if len(rows := lesson.taught[fold]):
            self._sweep(fold, lesson, rows, steps)

    def loss(self, fold: int) -> float:
        return self._sweep(fold, self.held, self._judged[fold], Steps(JUDGE))

    def judge(self, loss: float) -> None:
        gain = (self._best_loss - loss) / max(sum(map(len, self._judged)), 1)
        if gain > 0:
            self._best_loss, self._best[:] = loss, self._averages
        if gain > self._least_gain:
            self._stale = 0
        else:
            self._stale, self._brake = self._stale + 1, self._brake * _BRAKE

    @property
    def is_finished(self) -> bool:
        return self._stale >= _PATIENCE

    def trained(self) -> Network:
        """With weights of about eight bits, or of sixteen where that makes a difference."""
        exact = for_storing(self._best, self.layout)
        weights = coarsened(exact)
        self._averages[:] = for_kernels(weights, self.layout)
        loss = sum(map(self.loss, self.folds)) - self._best_loss
        is_harmless = loss <= _COARSENING_LOSS * sum(map(len, self._judged))
        if not is_harmless or self._settings.rows > _COARSE_ROWS:
            weights = exact.astype(np.float16)
        return replace(self._network, weights=weights)


def _train_together(
    networks: Sequence[Network],
    all_settings: Sequence[TrainingSettings],
    stream: Iterator[Batch] | None,
    held: Batch,
    rng: np.random.Generator,
    pace: Pace,
    stage: str,
) -> list[Network]:
    _ = held.inputs  # once, before the threads need them
    plans = zip(
        networks, all_settings, rng.integers(2**62, size=len(networks)).tolist(), strict=True
    )
    columns = in_parallel(lambda plan: _Column(plan[0], plan[1], held, plan[2]), plans)
    active = sorted(columns, key=lambda column: -column.steps * column.layout.size)
    shown = max(column.steps * column.batch_size for column in columns)
    legs = max(round(shown / len(held.values)), 1) if stream else 1

    def learn(batch: Batch, leg: int) -> None:
        def run(column: _Column) -> None:
            lesson = column.held if batch is held else column.lesson(batch)
            first, stop = (k * column.steps // legs for k in (leg, leg + 1))
            in_parallel(lambda fold: column.learn(fold, lesson, first, stop), column.folds)

        _ = batch.inputs
        in_parallel(run, active)

    rounds = all_settings[0].rounds
    for round_number in range(rounds + 1):
        pace.report(round_number / (rounds + 1), stage)
        for leg in range(legs if round_number else 0):
            learn(next(stream) if stream else held, (round_number - 1) * legs + leg)
        in_parallel(
            lambda column: column.judge(sum(in_parallel(column.loss, column.folds))), active
        )
        active = [column for column in active if not column.is_finished]
        if not active or pace.out_of_time():
            break
    return in_parallel(_Column.trained, columns)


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
    trained: list[Network] = []
    groups = math.ceil(len(networks) / _COLUMNS_AT_ONCE)
    for k in range(groups):
        some = slice(k * len(networks) // groups, (k + 1) * len(networks) // groups)
        own = pace.part(k / groups, (k + 1) / groups, time_share=1 / (groups - k))
        trained += _train_together(
            networks[some], all_settings[some], stream, held, rng, own, stage
        )
    return trained
