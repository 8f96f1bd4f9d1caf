"""The base of everything that a model file holds."""

from dataclasses import dataclass, fields
from functools import cache
from typing import ClassVar, NoReturn

import numpy as np

from densiflow._errors import ModelFileError
from densiflow._types import Array, Array32

_DIGITS = {str(digit): digit for digit in range(10)}


@cache
def _array_fields(part_class: type) -> list[tuple[str, type]]:
    """A search builds thousands of parts, so this is worked out once for each class."""
    arrays = (field for field in fields(part_class) if field.type in (Array, Array32))
    return [(field.name, np.float64 if field.type is Array else np.float32) for field in arrays]


@dataclass(frozen=True, eq=False)
class Part:
    """An immutable record of arrays, strings and other parts.

    Compiled kernels check no indices, so `check` runs on construction: a part that exists is safe
    to hand to them, wherever it came from.
    """

    kind: ClassVar[str]
    stored_names: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Fields that have another name in the file, each with that name."""

    def __post_init__(self) -> None:
        own_class: type = type(self)
        for name, dtype in _array_fields(own_class):
            value = getattr(self, name)
            if not isinstance(value, np.ndarray):
                self._refuse(f"{name} must be an array")
            value = np.array(value, dtype=dtype, order="C")
            if not np.isfinite(value).all():
                self._refuse(f"{name} must be finite")
            object.__setattr__(self, name, value)
        self.check()

    def check(self) -> None:
        raise NotImplementedError

    @property
    def dimension(self) -> int:
        raise NotImplementedError

    def _refuse(self, problem: str) -> NoReturn:
        raise ModelFileError(f"Invalid {self.kind}: {problem}.")

    def require(self, condition: object, problem: str) -> None:
        if not condition:
            self._refuse(problem)

    def require_shapes(self, **shapes: str) -> None:
        """Each letter names a positive size, the same wherever it occurs; a digit is itself."""
        sizes = _DIGITS.copy()
        for name, letters in shapes.items():
            shape = getattr(self, name).shape
            fits = len(shape) == len(letters) and all(
                sizes.setdefault(letter, size) == size > 0
                for letter, size in zip(letters, shape, strict=True)
            )
            if not fits:
                self._refuse(f"{name} has the wrong shape, {shape}")

    def require_probabilities(self, weights: Array) -> None:
        valid = (weights > 0).all() and abs(weights.sum() - 1) < 1e-9
        self.require(valid, "weights must be positive and sum to 1")

    def require_whole(self, values: Array, low: int, high: int, name: str) -> None:
        valid = (values == np.round(values)) & (low <= values) & (values <= high)
        self.require(valid.all(), f"{name} must be whole numbers from {low} to {high}")
