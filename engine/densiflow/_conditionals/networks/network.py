"""One column's networks: one for each fold, which did not see that fold's rows.

Each is a mixture density network (Bishop, 1994, "Mixture density networks"): from the known cells x
it gives the weights, means and scales of

    p(y | x) = sum_k w_k(x) N(t_k(y); m_k(x), s_k(x)) |t_k'(y)|,

where t_k is one of the encoder's three spaces. It is trained with cells hidden at random, so that
one network serves any set of known cells, as in Uria, Murray and Larochelle (2014), "A deep and
tractable density estimator". `layers.py` has the architecture, and `mixtures.py` the likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from densiflow._conditionals.base import ColumnConditional, LawRequest, LawWriter
from densiflow._conditionals.networks.answering import FoldRecord, NetworkRecord, write_laws
from densiflow._conditionals.networks.baseline import MOST_PREDICTORS, Baseline, regressions
from densiflow._conditionals.networks.effects import Effects, EffectTable
from densiflow._conditionals.networks.layout import (
    BLOCK,
    Layout,
    for_kernels,
    layout_of,
    stored_size,
)
from densiflow._conditionals.networks.workspace import Room, workspace
from densiflow._marginals.encoders import ColumnEncoder, Encoders, LabelEncoder
from densiflow._marginals.spaces import SPACES
from densiflow._numerics.packed import Packed
from densiflow._types import Array, Array32


@dataclass(frozen=True, eq=False)
class Network(ColumnConditional):
    kind = "network"
    columns: Array  # those that it embeds
    width: int
    weights: Array32  # (folds, size)
    predictors: Array  # (folds, SPACES, count), or -1: its baseline. A category has no spaces
    means: Array  # of those, and last of the target
    covariances: Array
    effects: Effects | None = None
    doubts: Array = field(default_factory=lambda: np.empty((0, SPACES)))
    """For each column that it reads, what a new label adds to its variance. If this is empty, as
    it is before format 4, nothing that is new widens the law."""

    def check(self) -> None:
        self.require(type(self.target) is int and type(self.width) is int, "a size is not whole")
        self.require(self.width >= 0 and self.width % BLOCK == 0, "its width is not allowed")
        self.require_shapes(weights="fs")
        self.require(self.columns.ndim == 1 and np.abs(self.weights).max() < 1e4, "invalid weights")
        self.require(isinstance(self.effects, Effects | None), "its effects are invalid")
        lead, count = (
            (len(self.weights), SPACES if self.means.size else 0),
            self.predictors.shape[-1],
        )
        shapes = self.predictors.shape, self.means.shape, self.covariances.shape
        fits = shapes == ((*lead, count), (*lead, count + 1), (*lead, count + 1, count + 1))
        fits = fits and count <= MOST_PREDICTORS
        self.require(fits and np.isfinite(self._regressions).all(), "its baseline is invalid")
        fits = self.doubts.shape in ((0, SPACES), (len(self.reads) * bool(self.means.size), SPACES))
        self.require(fits and (self.doubts >= 0).all(), "its doubts are invalid")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        columns = np.append(self.columns, [float(self.target), *self.reads])
        self.require_whole(columns, 0, len(encoders) - 1, "columns")
        has_its_baseline = bool(self.means.size) == bool(encoders[self.target].component_count)
        size = stored_size(encoders, self.target, self.columns.astype(np.int64), self.width)
        fits = set(self.predictors.ravel().tolist()) <= {-1, *self.columns.tolist()}
        if self.effects:
            source = encoders[self.effects.column]
            labels = len(source.probabilities) if isinstance(source, LabelEncoder) else 0
            fits = fits and self.effects.counts.shape == (len(self.weights), labels)
        fits = fits and self.weights.shape[1] == size
        self.require(has_its_baseline and fits, "it does not match its columns")

    @property
    def fold_count(self) -> int:
        return len(self.weights)

    @cached_property
    def reads(self) -> list[int]:
        embedded = [int(j) for j in self.columns]
        is_apart = self.effects and self.effects.column not in embedded
        return [*embedded, self.effects.column] if self.effects and is_apart else embedded

    def layout(self, encoders: Encoders) -> Layout:
        columns, reads = self.columns.astype(np.int64), np.array(self.reads, np.int64)
        return layout_of(encoders, self.target, columns, reads, self.width)

    @cached_property
    def _regressions(self) -> Array:
        if not self.means.size:
            return np.empty((self.fold_count, 0))
        return regressions(self.predictors >= 0, self.means, self.covariances)

    @cached_property
    def baselines(self) -> list[Baseline]:
        """Each fold's."""
        places = {-1: -1} | {j: place for place, j in enumerate(self.reads)}
        effects = self.effects.table(places[self.effects.column]) if self.effects else EffectTable()
        return [
            Baseline(
                predictors.shape[-1],
                np.array([places[j] for j in predictors.ravel().tolist()], np.int64),
                table.ravel(),
                effects,
            )
            for predictors, table in zip(self.predictors, self._regressions, strict=True)
        ]

    def _record(self, encoders: Encoders) -> NetworkRecord:
        layout = self.layout(encoders)
        folds = map(FoldRecord, for_kernels(self.weights, layout), self.baselines)
        return NetworkRecord(layout, Packed(FoldRecord, folds), self.doubts.ravel())

    @classmethod
    def writer(cls, conditionals: Sequence[Self], encoders: Encoders) -> LawWriter:
        records = Packed(NetworkRecord, (network._record(encoders) for network in conditionals))
        room = Room.for_all((record.layout for record in records), training=False)
        places = np.full(len(encoders), -1)
        places[[network.target for network in conditionals]] = np.arange(len(conditionals))

        def write(request: LawRequest, parameters: Array) -> None:
            write_laws(records, places, encoders.packed, request, workspace(room), parameters)

        return write
