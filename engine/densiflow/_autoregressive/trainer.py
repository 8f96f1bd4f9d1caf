"""Plans and runs the training: masked networks, an order, and then a copy tuned on that order.

Work is planned in arithmetic steps and never by the clock, so a seed gives one model.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from densiflow._autoregressive.order import constrained, searched
from densiflow._conditionals.base import PartialRows
from densiflow._conditionals.columns import Conditionals
from densiflow._conditionals.networks.baseline import Moments, fit_moments
from densiflow._conditionals.networks.network import Network
from densiflow._conditionals.networks.training import (
    Batch,
    TrainingSettings,
    continued,
    train,
    untrained,
)
from densiflow._data.stream import Stream
from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder
from densiflow._pace import Pace
from densiflow._rules.base import Rule
from densiflow._rules.labels import Determines
from densiflow._types import Array, Indices

_FEATURES = 160  # of a wide table, a network reads the columns most related to its own
_SECONDS = 54.0  # of one core, as `_cost` reckons them, for a table of up to `_LONG` rows
_BATCH_CELLS = 1_250_000  # two encoded batches are alive at once, at about 110 bytes a cell
_LONG, _GROWTH = 50_000, 0.3  # beyond, the work grows as this power of the rows
_WHOLE_SHARE, _TARGET_WHOLE_SHARE = 0.5, 0.8  # of rows that are shown with nothing hidden
_EPOCHS, _TARGET_EPOCHS = 40, 200  # the most
_NARROW = 32  # units in a layer, on a table too short to teach more
_WIDE = 64  # units
_WIDE_ROWS = 1000  # from which a network is wide
_TARGET_WIDENING = 2  # one column can afford more
_TUNING_RATE = 0.015  # below the usual, since a chained network starts from a trained one
_FEW_VALUES = 32  # a number with no more is learned value by value, as a label is
_TELLING = 5.0  # standard errors of a correlation between a column's blanks and another column


def fold_count(rows: int) -> int:
    """Small tables need nearly all their rows in each network, and gain most from averaging."""
    return 5 if rows <= 12_000 else 4 if rows <= 40_000 else 2


def batch_rows(columns: int) -> int:
    return max(_BATCH_CELLS // columns, _LONG)


class StreamedBatches(NamedTuple):
    """Rows that are not in memory."""

    rows: int
    batches: int
    read: Callable[[int], tuple[Array, Array, Indices]]  # a batch's values, weights and folds

    @classmethod
    def of(
        cls, stream: Stream, read: Callable[[int], tuple[Array, Array, Indices]]
    ) -> "StreamedBatches":
        return cls(stream.count, len(stream), read)


def _cost(network: Network, encoders: Sequence[ColumnEncoder]) -> float:
    """The seconds in which one row passes through all its folds and back, on a core of 2022."""
    layout = network.layout(encoders)
    products = layout.width * (
        3 * layout.features + layout.width + layout.outputs + layout.slots / 20
    )
    return len(network.weights) * (products * 7e-11 + 2e-7 + 3e-8 * layout.components)


def _related(batch: Batch) -> tuple[Array, list[int]]:
    """How strongly each pair of columns is related; and those whose blanks depend on others."""
    inputs, n = batch.encoded[0].take(slice(20_000)), len(batch.encoders)
    summaries, owners = inputs.summaries(batch.encoders)
    strengths = np.zeros((n, n))
    np.maximum.at(
        strengths, np.ix_(owners, owners), np.abs(summaries.T @ summaries) / len(summaries)
    )
    blanks = (inputs.known - inputs.known.mean(axis=0)) / (inputs.known.std(axis=0) + 1e-9)
    errors = np.abs(blanks.T @ summaries) / math.sqrt(len(summaries))
    often = (~inputs.known).sum(axis=0) >= 20
    telling = np.flatnonzero(often & (errors.max(axis=1, initial=0) > _TELLING))
    return strengths, sorted(telling.tolist(), key=lambda j: -inputs.known[:, j].sum())


@dataclass
class Trainer:
    held: Batch
    """Rows to judge by; for a table that is not long, all of them."""
    rows: int
    folds: int
    effort: float
    rng: np.random.Generator
    stream: Iterator[Batch] | None = None

    @classmethod
    def of(
        cls,
        encoders: Sequence[ColumnEncoder],
        values: Array,
        weights: Array,
        folds: Indices,
        count: int,
        effort: float,
        rng: np.random.Generator,
        more: StreamedBatches | None = None,
    ) -> "Trainer":
        """From rows in a random order. A long table is encoded a batch at a time."""
        held_batches, mean = math.ceil(len(values) / batch_rows(len(encoders))), weights.mean()
        rows, batches = (
            len(values) + (more.rows if more else 0),
            held_batches + (more.batches if more else 0),
        )

        def batch(k: int) -> Batch:
            part = slice(k * len(values) // held_batches, (k + 1) * len(values) // held_batches)
            read = (
                more.read(k - held_batches)
                if more and k >= held_batches
                else (values[part], weights[part], folds[part])
            )
            return Batch(encoders, read[0], read[1] / mean, read[2])

        held = batch(0)
        stream = (batch(k) if k else held for k in itertools.cycle(range(batches)))
        return cls(held, rows, count, effort, rng, stream if batches > 1 else None)

    def __post_init__(self) -> None:
        inputs, cells = self.held.encoded
        self._encoders = tuple(self.held.encoders)
        self._strengths, self._telling_blanks = _related(self.held)
        numeric = np.flatnonzero([encoder.component_count for encoder in self._encoders])
        widths = np.array([(cells[j].high - cells[j].low)[:, :100_000] for j in numeric])
        self._moments: Moments = fit_moments(
            numeric,
            inputs.places[:100_000, numeric],
            widths.reshape(len(numeric), 3, min(len(inputs.known), 100_000)).transpose(2, 0, 1),
            inputs.known[:100_000, numeric],
            self.held.weights,
            np.minimum(self.held.folds, self.folds),
            self.folds,
        )
        self._seconds = _SECONDS * self.effort * max(self.rows / _LONG, 1) ** _GROWTH

    def _inputs(self, target: int) -> Indices:
        ranked = [j for j in np.argsort(-self._strengths[target], kind="stable") if j != target]
        used = np.cumsum([self._encoders[j].feature_count for j in ranked])
        count = min(int(used.searchsorted(_FEATURES, "right")), max(self.rows // 6, 8))
        return np.sort(np.array(ranked[:count], np.int64))

    def _untrained(self, target: int, columns: Indices, width: int, *, spares: bool) -> Network:
        return untrained(
            self._encoders,
            target,
            columns,
            width,
            self._moments,
            self.folds,
            self.rng,
            spares=spares,
        )

    def _train(
        self,
        networks: list[Network],
        settings: TrainingSettings,
        seconds: float,
        pace: Pace,
        stage: str,
    ) -> list[Network]:
        if not networks:
            return []
        affordable = seconds / sum(_cost(network, self._encoders) for network in networks)
        passes, blanks = min(settings.passes, affordable), np.isnan(self.held.values).sum(axis=0)
        all_settings = [
            replace(settings, passes=passes, blanks=settings.blanks and bool(blanks[net.target]))
            for net in networks
        ]
        return train(networks, all_settings, self.stream, self.held, self.rng, pace, stage)

    @property
    def _width(self) -> int:
        return _NARROW if self.rows < _WIDE_ROWS else _WIDE

    def _passes(self, epochs: float) -> float:
        return epochs * math.sqrt(self.effort) * (self.rows + 300)

    def masked(
        self, targets: Sequence[int], share: float, pace: Pace, whole_share: float = _WHOLE_SHARE
    ) -> list[Network]:
        networks = [self._untrained(j, self._inputs(j), self._width, spares=True) for j in targets]
        settings = TrainingSettings(whole_share, False, self._passes(_EPOCHS), self.rows)
        return self._train(networks, settings, share * self._seconds, pace, "learning each column")

    def focused(self, targets: Sequence[int], share: float, pace: Pace) -> list[Network]:
        """Wider networks, trained for longer, and mostly on whole rows."""
        networks = [
            self._untrained(j, self._inputs(j), _TARGET_WIDENING * self._width, spares=True)
            for j in targets
        ]
        settings = TrainingSettings(
            _TARGET_WHOLE_SHARE, False, self._passes(_TARGET_EPOCHS), self.rows
        )
        return self._train(networks, settings, share * self._seconds, pace, "learning the target")

    def _has_few_values(self, j: int) -> bool:
        """So that, drawn freely, it gets one that the data has."""
        is_label = isinstance(self._encoders[j], LabelEncoder)
        return is_label or len(np.unique(self.held.values[:, j])) <= _FEW_VALUES

    def order(self, masked: Sequence[Network], rules: Sequence[Rule], pace: Pace) -> list[int]:
        """A column whose blanks depend on others comes after them, or it would bias them. It even
        follows a column of few values that it determines, since the rule then narrows its own
        values."""
        model = Conditionals(self._encoders, tuple(rules), tuple(masked), ())
        rows = PartialRows(self._encoders, self.held.values, self.held.encoded[0])
        order = searched(model, rows, self.held.folds, pace, thorough=self.rows >= _LONG)
        order = [j for j in order if j not in self._telling_blanks] + self._telling_blanks
        precedences = [
            (before, after)
            for rule in rules
            for before, after in rule.precedences
            if not (
                isinstance(rule, Determines)
                and before in self._telling_blanks
                and self._has_few_values(after)
            )
        ]
        return constrained(order, precedences)

    def chained(
        self,
        masked: Sequence[Network],
        order: list[int],
        share: float,
        pace: Pace,
        epochs: float = _EPOCHS,
    ) -> list[Network]:
        networks = []
        for place, j in enumerate(order):
            columns = np.intersect1d(masked[j].columns, order[:place]).astype(np.int64)
            new = self._untrained(j, columns, masked[j].width, spares=False)
            networks.append(continued(new, masked[j], self._encoders))
        settings = TrainingSettings(1.0, True, self._passes(epochs), self.rows, rate=_TUNING_RATE)
        return self._train(
            networks, settings, share * self._seconds, pace, "learning the joint law"
        )
