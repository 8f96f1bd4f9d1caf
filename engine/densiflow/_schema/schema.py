"""A model's columns."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Schema:
    names: tuple[str, ...]
    by: str | None
    classes: tuple[str, ...]

    @classmethod
    def untyped(cls, names: Sequence[str], by: str | None, classes: Sequence[str]) -> "Schema":
        return cls(tuple(names), by, tuple(classes))
