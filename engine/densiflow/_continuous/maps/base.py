"""What every map offers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from densiflow._numerics.compile import TileKernel
from densiflow._numerics.gradients import Step
from densiflow._numerics.tiles import Operation, Program, pack
from densiflow._part import Part
from densiflow._types import Array

FAR = 1e100
"""Coordinates beyond this count as infinite: their squares come close to overflowing."""


@dataclass(frozen=True, eq=False)
class Map(Part):
    """A bijection. A subclass gives its tile kernels and the parameters that they read."""

    kernels: ClassVar[tuple[TileKernel, TileKernel]]  # forward, inverse
    backward: ClassVar[TileKernel]  # see `gradients`

    def parameters(self) -> Array:
        raise NotImplementedError

    @property
    def scratch_rows(self) -> int:
        return 0

    @property
    def cost(self) -> int:
        """Rough arithmetic steps per point, beyond one for each parameter."""
        return 30 * self.dimension

    def operations(self, *, inverse: bool = False) -> list[Operation]:
        return [Operation(self.kernels[inverse], self.parameters(), self.scratch_rows, self.cost)]

    def gradient_steps(self) -> list[Step]:
        [forward] = self.operations()
        return [Step(forward, replace(forward, kernel=self.backward))]

    @cached_property
    def _forward(self) -> Program:
        return Program(self.dimension, self.operations())

    @cached_property
    def _inverse(self) -> Program:
        return Program(self.dimension, self.operations(inverse=True))

    def forward(self, x: Array) -> tuple[Array, Array]:
        """The images of the rows of `x`, and the log-determinant of the Jacobian at each."""
        return self._forward.move(x)

    def inverse(self, y: Array) -> Array:
        return self._inverse.move(y)[0]

    def _arrays(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.type is Array}


@dataclass(frozen=True, eq=False)
class ColumnMap(Map):
    """Increases each column on its own, so marginals, conditions and boxes pass through it."""

    def select(self, columns: Sequence[int]) -> Self:
        """The same map on some of its columns."""
        chosen = {name: array[list(columns)] for name, array in self._arrays().items()}
        return replace(self, **chosen)

    def edges(self, x: Array) -> Array:
        """Images of the ends of intervals, which may be infinite."""
        infinite = np.isinf(x)
        y = np.where(infinite, x, self.forward(np.where(infinite, 0.0, x))[0])
        return np.where(np.abs(y) < FAR, y, np.copysign(np.inf, np.where(np.isnan(y), x, y)))


@dataclass(frozen=True, eq=False)
class Run(Map):
    """Many small maps of one family. The first axis of each array counts the steps.

    The kernels read the number of steps, `variant`, and then one record for each step: its
    entries of each array, in the order of the fields.
    """

    @property
    def variant(self) -> int:
        return 0

    @property
    def steps(self) -> int:
        return len(next(iter(self._arrays().values())))

    @property
    def cost(self) -> int:
        return 50 * self.steps

    def _records(self) -> Array:
        return np.hstack([array.reshape(self.steps, -1) for array in self._arrays().values()])

    def parameters(self) -> Array:
        return pack(self.steps, self.variant, self._records())

    def _backward_records(self) -> Array:
        return self._records()

    def gradient_steps(self) -> list[Step]:
        """Each small map is a step, so that its input is kept."""

        def operation(kernel: TileKernel, record: Array) -> Operation:
            parameters = pack(1, self.variant, record)
            return Operation(kernel, parameters, self.scratch_rows, self.cost // self.steps)

        pairs = zip(self._records(), self._backward_records(), strict=True)
        return [Step(operation(self.kernels[0], f), operation(self.backward, b)) for f, b in pairs]

    def first(self, steps: int) -> Self:
        return replace(self, **{name: array[:steps] for name, array in self._arrays().items()})
