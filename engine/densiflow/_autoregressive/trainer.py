"""Plans and runs the training: masked networks, an order, and then a copy tuned on that order.

Work is planned in arithmetic steps and never by the clock, so a seed gives one model.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from densiflow._autoregressive.order import constrained, searched
from densiflow._autoregressive.relevance import Relevance
from densiflow._conditionals.columns import Cells, Conditionals
from densiflow._conditionals.networks.batch import Batch
from densiflow._conditionals.networks.network import Network
from densiflow._conditionals.networks.regressions import Moments, fit_moments
from densiflow._conditionals.networks.starting import (
    MANY_LABELS,
    ROWS_TO_EMBED,
    continued,
    untrained,
)
from densiflow._conditionals.networks.training import EXTRA_ROWS, TrainingSettings, train
from densiflow._data.stream import Stream
from densiflow._marginals.encoders import ColumnEncoder, Encoders, LabelEncoder
from densiflow._pace import Pace
from densiflow._rules.base import Rule
from densiflow._rules.lookup import Determines
from densiflow._types import Array, Indices, Mask

_FEATURES = 160  # the most that a network reads
_INPUTS_PER_ROOT = 0.4  # the most columns that it reads, for the root of the rows
_LEAST_INPUTS, _INPUT_ROWS = 4, 200  # it reads so many even if none tells, and one more for so many
_STAND_INS = 4  # columns, for when those that tell most are hidden
_SECONDS, _LONG = 40.0, 50_000  # of one core, as `_cost` reckons them, for a table of so many rows
_GROWTH = 0.4, 0.3  # the work grows as these powers of the rows: up to that many, and beyond
_WIDE_TABLE, _WIDENING = 40, 0.75  # beyond so many columns, it also grows as this power of those
_BATCH_CELLS = 1_250_000  # two encoded batches are alive at once, at about 110 bytes a cell
_WHOLE_SHARE, _TARGET_WHOLE_SHARE = 0.5, 0.8  # of rows that are shown with nothing hidden
_EPOCHS, _TARGET_EPOCHS = 80, 200  # the most
_SHORT = 2500  # rows
_VAST = 150_000  # rows, too many to overfit. So any of them can tell close orders apart
_MOST_ORDERING = 5.0  # times the usual rows, that do so
_VERY_WIDE = 200  # columns
_WIDTHS = {_SHORT: 16, 100_000: 32, math.inf: 64}  # units in a layer, by the most rows
_TARGET_WIDENING = 2  # one column can afford more
_TUNING_RATE = 0.7  # of the usual, since a chained network starts from a trained one
_FEW_VALUES = 32  # a number with no more is learned value by value, as a label is
_PROBE_ROWS, _RARELY_FREE = 500, 0.002  # see `_fixed_in`
_EFFECT_CANDIDATES = 20  # categories


def fold_count(rows: int, columns: int) -> int:
    """Small tables need nearly all their rows in each network, and gain most from averaging."""
    return 5 if rows <= _SHORT and columns <= _VERY_WIDE else 3 if rows <= 25_000 else 2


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


def _cost(network: Network, encoders: Encoders) -> float:
    """The seconds in which one row passes through all its folds and back, on a core of 2022."""
    layout = network.layout(encoders)
    products = layout.width * (
        3 * len(layout.features)
        + layout.width
        + layout.outputs
        + layout.bias_at / max(layout.width, 1) / 20
    )
    return len(network.weights) * (products * 7e-11 + 2e-7 + 3e-8 * layout.components)


@dataclass
class Trainer:
    held: Batch
    """Rows to judge by; for a table that is not long, all of them."""
    rows: int
    folds: int
    effort: float
    rng: np.random.Generator
    stream: Iterator[Batch] | None = None
    rules: tuple[Rule, ...] = ()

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
        rules: tuple[Rule, ...] = (),
    ) -> "Trainer":
        """From rows in a random order. A long table is encoded a batch at a time."""
        packed = Encoders(encoders)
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
            return Batch(packed, read[0], read[1] / mean, read[2])

        held = batch(0)
        stream = (batch(k) if k else held for k in itertools.cycle(range(batches)))
        return cls(held, rows, count, effort, rng, stream if batches > 1 else None, rules)

    def __post_init__(self) -> None:
        inputs, self._encoders = self.held.inputs, self.held.encoders
        self._relevance = Relevance(self.held)
        self._telling_blanks = self._relevance.telling_blanks
        numeric = np.flatnonzero(self._encoders.is_number)
        of_numbers = map(self.held.intervals, numeric.tolist())
        widths = np.array([own.high[:100_000] - own.low[:100_000] for own in of_numbers])
        self._moments: Moments = fit_moments(
            numeric,
            inputs.places[:100_000, numeric],
            widths.reshape(len(numeric), min(len(inputs.known), 100_000), 3).swapaxes(0, 1),
            inputs.known[:100_000, numeric],
            self.held.weights,
            np.minimum(self.held.folds, self.folds),
            self.folds,
        )
        breadth = max(len(self._encoders) / _WIDE_TABLE, 1) ** _WIDENING
        length = (self.rows / _LONG) ** _GROWTH[self.rows > _LONG]
        self._seconds = _SECONDS * self.effort * breadth * length

    def _inputs(self, target: int, candidates: Indices, *, spares: bool) -> Indices:
        most = max(int(_INPUTS_PER_ROOT * math.sqrt(self.rows)), _LEAST_INPUTS)
        least = _LEAST_INPUTS + self.rows // _INPUT_ROWS
        telling, others = self._relevance.ranked(target, candidates, most)
        if spares and telling and len(telling) < most:
            rest = np.setdiff1d(candidates, telling)
            stand_ins = self._relevance.ranked(
                target, rest, min(most - len(telling), _STAND_INS)
            ).telling
            telling, others = telling + stand_ins, [j for j in others if j not in stand_ins]
        ranked = np.array(telling + others[: max(least - len(telling), 0)], np.int64)
        used = np.diff(self._encoders.feature_starts)[ranked].cumsum()
        return np.sort(ranked[used <= _FEATURES])

    def _determiners(self, target: int) -> Indices:
        """Its network need not read them: where one is known, a rule answers."""
        lookups = (rule for rule in self.rules if isinstance(rule, Determines) and rule.is_strict)
        sources = [rule.sources for rule in lookups if rule.target == target]
        is_number = self._encoders.is_number
        return np.array([j for j, *more in sources if not (more or is_number[j])], np.int64)

    def _fixed_in(self, order: list[int]) -> Mask:
        """The columns that the rules fix in nearly every new row, from those before them. A label
        that only one row has stands for a new one."""
        values = self.held.values[:_PROBE_ROWS].copy()
        for j in np.flatnonzero(~self._encoders.is_number):
            known = self.held.values[self.held.inputs.known[:, j], j].astype(np.int64)
            values[np.isin(values[:, j], np.flatnonzero(np.bincount(known) == 1)), j] = np.nan
        model = Conditionals(tuple(self._encoders), self.rules, (), ())
        cells = Cells.where(np.ones(values.shape, bool))
        exact = model.asked(model.inputs(values), cells, np.argsort(order))[0].cells["exact"]
        is_free = np.isnan(exact).reshape(len(order), -1).mean(axis=1) > _RARELY_FREE
        return np.asarray(~is_free & self.held.inputs.known.all(axis=0))

    def _effect_candidates(self, candidates: Indices, embedded: Indices) -> list[int]:
        """Effects come from the held rows alone. So where there are other rows, and enough to
        embed a category, it is left to the network."""
        labels = self._encoders.label_counts
        chosen = candidates[labels[candidates] > MANY_LABELS]
        if self.stream:
            is_learned = np.isin(chosen, embedded) & (self.rows >= ROWS_TO_EMBED * labels[chosen])
            chosen = chosen[~is_learned]
        return sorted(chosen.tolist(), key=lambda j: j not in embedded)[:_EFFECT_CANDIDATES]

    def _untrained(self, target: int, candidates: Indices, width: int, *, spares: bool) -> Network:
        if self.held.inputs.known[:, target].all():  # or they may tell when it is blank
            candidates = np.setdiff1d(candidates, self._determiners(target))
        columns = self._inputs(target, candidates, spares=spares)
        return untrained(
            self.held,
            self._moments,
            target,
            columns,
            self._effect_candidates(candidates, columns),
            width,
            self.folds,
            self.rng,
            spares=spares,
        )

    def _others(self, target: int) -> Indices:
        return np.delete(np.arange(len(self._encoders)), target)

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
        return next(width for rows, width in _WIDTHS.items() if self.rows <= rows)

    def _passes(self, epochs: float) -> float:
        return epochs * math.sqrt(self.effort) * (self.rows + EXTRA_ROWS)

    def masked(
        self, targets: Sequence[int], share: float, pace: Pace, whole_share: float = _WHOLE_SHARE
    ) -> list[Network]:
        networks = [self._untrained(j, self._others(j), self._width, spares=True) for j in targets]
        settings = TrainingSettings(whole_share, True, self._passes(_EPOCHS), self.rows)
        return self._train(networks, settings, share * self._seconds, pace, "learning each column")

    def focused(self, targets: Sequence[int], share: float, pace: Pace) -> list[Network]:
        """Wider networks, trained for longer, and mostly on whole rows."""
        networks = [
            self._untrained(j, self._others(j), _TARGET_WIDENING * self._width, spares=True)
            for j in targets
        ]
        settings = TrainingSettings(
            _TARGET_WHOLE_SHARE, False, self._passes(_TARGET_EPOCHS), self.rows
        )
        return self._train(networks, settings, share * self._seconds, pace, "learning the target")

    def learning_from(self, values: Array) -> "Trainer":
        """With some of its rows' cells unknown. It keeps the inputs' ranking and the baselines,
        which whole rows show far better."""
        trainer = copy.copy(self)
        trainer.held = Batch(self._encoders, values, self.held.weights, self.held.folds)
        return trainer

    def reading(
        self, candidates: Mapping[int, Indices], share: float, pace: Pace, *, is_masked: bool
    ) -> list[Network]:
        """A network for each of these columns, with inputs from among its own candidates."""
        networks = [
            self._untrained(j, own, self._width, spares=is_masked) for j, own in candidates.items()
        ]
        whole_share = _TARGET_WHOLE_SHARE if is_masked else 1.0
        settings = TrainingSettings(whole_share, not is_masked, self._passes(_EPOCHS), self.rows)
        return self._train(networks, settings, share * self._seconds, pace, "learning the groups")

    def _has_few_values(self, j: int) -> bool:
        """So that, drawn freely, it gets one that the data has."""
        is_label = isinstance(self._encoders[j], LabelEncoder)
        return is_label or len(np.unique(self.held.values[:, j])) <= _FEW_VALUES

    def order(self, masked: Sequence[Network], pace: Pace) -> list[int]:
        """A column whose blanks depend on others comes after them, or it would bias them. It even
        follows a column of few values that it determines, since the rule then narrows its own
        values."""
        model = Conditionals(tuple(self._encoders), self.rules, tuple(masked), ())
        is_vast = self.rows >= _VAST
        order = searched(
            model,
            self.held.inputs,
            self.held.folds % self.folds if is_vast else self.held.folds,
            pace,
            thorough=self.rows >= _LONG,
            effort=min(self.rows / _LONG, _MOST_ORDERING) if is_vast else 1.0,
        )
        order = [j for j in order if j not in self._telling_blanks] + self._telling_blanks
        precedences = [
            (before, after)
            for rule in self.rules
            if rule.is_strict or rule.most_offers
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
        networks, is_fixed = [], self._fixed_in(order)
        for place, j in enumerate(order):
            before = np.array([] if is_fixed[j] else order[:place], np.int64)
            new = self._untrained(j, before, self._width, spares=False)
            networks.append(continued(new, masked[j], self._encoders))
        settings = TrainingSettings(
            1.0, True, self._passes(epochs), self.rows, rate_share=_TUNING_RATE
        )
        return self._train(
            networks, settings, share * self._seconds, pace, "learning the joint law"
        )
