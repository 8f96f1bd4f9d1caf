"""What stands for one column's law given other columns: a network, or anything else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from densiflow._marginals.asked import Asked
from densiflow._marginals.encoders import ColumnEncoder, Encoders
from densiflow._marginals.inputs import Inputs
from densiflow._part import Part
from densiflow._types import Array, Indices


class LawRequest(NamedTuple):
    asked: Asked
    inputs: Inputs
    folds: Indices  # as in `Folds`
    is_held_out: bool  # whether those are the rows' own folds, whose rows must then go unused
    is_chained: bool  # whether the laws are factors of the joint law


LawWriter = Callable[[LawRequest, Array], None]
"""Writes each cell's parameters, as `mixtures.py` lays them out, into (groups, size). It passes
over the cells of columns that are not its own."""


@dataclass(frozen=True, eq=False)
class ColumnConditional(Part):
    """To add a kind, subclass this and list it in `_model/file.py`."""

    target: int

    @property
    def fold_count(self) -> int | None:
        """None if it learned nothing that a held-out row could have taught it."""
        return None

    @property
    def reads(self) -> list[int]:
        """The columns on which its law depends."""
        return []

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        self.require(
            type(self.target) is int and 0 <= self.target < len(encoders), "no such column"
        )

    @classmethod
    def writer(cls, conditionals: Sequence[Self], encoders: Encoders) -> LawWriter:
        """One for all of a model's conditionals of this kind, so that a row costs one call."""
        raise NotImplementedError
