"""What stands for one column's law given other columns: a network, or anything else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from densiflow._conditionals.laws import LabelLaw, Law
from densiflow._conditionals.number_law import NumberLaw
from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder, NumberEncoder
from densiflow._marginals.inputs import Inputs, inputs_of
from densiflow._part import Part
from densiflow._rules.base import Allowed
from densiflow._types import Array, Indices, Mask


class PartialRows:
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

    def take(self, rows: Indices) -> "PartialRows":
        return PartialRows(self._encoders, self.values[rows], self.inputs.take(rows))


class LawRequest(NamedTuple):
    rows: PartialRows
    known: Mask  # (rows, columns): the cells that the law may depend on
    folds: Indices  # (groups, rows): whose fit answers for each row. The law is the groups' mean
    allowed: Allowed | None  # what the rules leave to the column
    is_chained: bool  # whether it is a factor of the joint law


@dataclass(frozen=True, eq=False)
class ColumnConditional(Part):
    """To add a kind, subclass this and list it in `_model/file.py`."""

    target: int

    @property
    def fold_count(self) -> int | None:
        """None if it learned nothing that a held-out row could have taught it."""
        return None

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        self.require(
            type(self.target) is int and 0 <= self.target < len(encoders), "no such column"
        )

    def bound_to(self, encoders: Sequence[ColumnEncoder]) -> Callable[[LawRequest], Law]:
        """What answers requests. Whatever follows from the encoders alone is worked out here."""
        raise NotImplementedError


def mixture_law(encoder: ColumnEncoder, parameters: Array, allowed: Allowed | None) -> Law:
    """`parameters` is (groups, size, rows): the chance of a blank, and then weights, means and
    scales as in `encoder.marginal`."""
    if isinstance(encoder, NumberEncoder):
        return NumberLaw(encoder, parameters, allowed)
    assert isinstance(encoder, LabelEncoder)
    return LabelLaw(encoder, parameters, allowed)
