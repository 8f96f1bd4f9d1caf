"""A set of columns' networks with their encoders and rules, and the rows that are put to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from densiflow._conditionals.laws import LabelLaw, Law
from densiflow._conditionals.networks.layers import Layout
from densiflow._conditionals.networks.network import Network
from densiflow._conditionals.number_law import NumberLaw
from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder, NumberEncoder
from densiflow._marginals.inputs import Inputs, inputs_of
from densiflow._numerics.threads import in_parallel, single_threaded_blas
from densiflow._numerics.watching import checkpoint
from densiflow._part import Part
from densiflow._rules.base import Allowed, Rule
from densiflow._types import Array, Indices, Mask

R = TypeVar("R")

_BLOCK_ROWS, _BLOCK_VALUES = 2048, 2_000_000


class Partial:
    """Encoded rows that are known in part, kept in step with their inputs."""

    def __init__(
        self, encoders: Sequence[ColumnEncoder], values: Array, inputs: Inputs | None = None
    ) -> None:
        self._encoders, self.values = encoders, values.copy()
        self.inputs = inputs_of(encoders, values)[0] if inputs is None else inputs

    def __len__(self) -> int:
        return len(self.values)

    def put(self, j: int, values: Array) -> None:
        self.values[:, j] = values
        self.inputs.put(j, self._encoders[j], values)

    def take(self, rows: Indices) -> "Partial":
        return Partial(self._encoders, self.values[rows], self.inputs.take(rows))


@dataclass(frozen=True, eq=False)
class Conditionals(Part):
    kind = "conditionals"
    stored_names = (("encoders", "axes"),)
    encoders: tuple[ColumnEncoder, ...]
    rules: tuple[Rule, ...]
    masked: tuple[Network, ...]  # each reads any of the other columns
    chained: tuple[Network, ...]  # in the order of the joint law, each reading those before it

    def check(self) -> None:
        kinds = (
            (self.encoders, ColumnEncoder),
            (self.rules, Rule),
            (self.masked, Network),
            (self.chained, Network),
        )
        for parts, kind in kinds:
            valid = isinstance(parts, tuple) and all(isinstance(part, kind) for part in parts)
            self.require(valid, "a part is of the wrong kind")
        networks = (*self.masked, *self.chained)
        self.require(len({len(net.weights) for net in networks}) == 1, "its folds differ")
        for check in [r.check_against for r in self.rules] + [n.check_against for n in networks]:
            check(self.encoders)
        self.require(
            sorted(self.order) in ([], list(range(len(self.encoders)))), "its order is invalid"
        )

    @property
    def dimension(self) -> int:
        return len(self.encoders)

    @property
    def folds(self) -> int:
        return len((self.masked or self.chained)[0].weights)

    @cached_property
    def order(self) -> list[int]:
        return [network.target for network in self.chained]

    @cached_property
    def _networks(self) -> dict[tuple[int, bool], tuple[Network, Layout]]:
        return {
            (network.target, chained): (network, network.layout(self.encoders))
            for chained, networks in ((False, self.masked), (True, self.chained))
            for network in networks
        }

    @cached_property
    def _rules(self) -> list[list[Rule]]:
        return [
            [rule for rule in self.rules if j in rule.indices] for j in range(len(self.encoders))
        ]

    def answers(self, j: int) -> bool:
        return (j, False) in self._networks

    def every_fold(self, rows: int) -> Indices:
        return np.arange(self.folds).repeat(rows).reshape(self.folds, rows)

    def law(
        self,
        j: int,
        rows: Partial,
        folds: Indices | None = None,
        shown: Mask | None = None,
        *,
        chained: bool = False,
    ) -> Law:
        """Of column j, given the other known cells, or only those of them that are `shown`.

        `folds` is (groups, rows); by default each fold is a group.
        """
        checkpoint()
        known = rows.inputs.known & (True if shown is None else shown)
        known[:, j] = False
        (network, layout), encoder, allowed = self._networks[j, chained], self.encoders[j], None
        outputs = network.laws(
            layout, rows.inputs, known, self.every_fold(len(rows)) if folds is None else folds
        )
        if not chained and (alone := ~known[:, layout.columns].any(axis=1)).any():
            outputs[:, 1:, alone] = encoder.marginal[:, None]
        if self._rules[j]:
            allowed, values = Allowed(len(rows)), np.where(known, rows.values, np.nan)
            for rule in self._rules[j]:
                rule.restrict(j, values, self.encoders, allowed)
        if isinstance(encoder, NumberEncoder):
            return NumberLaw(encoder, outputs, allowed)
        assert isinstance(encoder, LabelEncoder)
        return LabelLaw(encoder, outputs, allowed)

    def broken(self, values: Array) -> Mask:
        found = np.zeros(len(values), bool)
        for rule in self.rules:
            found |= rule.broken(values)
        return found

    @cached_property
    def _block(self) -> int:
        widest = max(
            len(a.probabilities) if isinstance(a, LabelEncoder) else 1 for a in self.encoders
        )
        return max(min(_BLOCK_ROWS, _BLOCK_VALUES // (widest * self.folds)), 16)

    def in_blocks(self, function: Callable[[slice], R], count: int) -> list[R]:
        """Blocks are the same for any number of threads."""
        blocks = [slice(k, min(k + self._block, count)) for k in range(0, count, self._block)]

        def run(block: slice) -> R:
            with np.errstate(all="ignore"):
                return function(block)

        with single_threaded_blas():
            return in_parallel(run, blocks)
