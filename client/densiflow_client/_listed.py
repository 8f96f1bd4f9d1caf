"""A list that can stand for the library's tuple."""

from typing import Any, TypeVar

T = TypeVar("T")


class Listed(list[T]):
    """It equals a tuple of the same items, is added to one, and hashes as one does.

    It cannot be a tuple, since programs select a data frame's columns with it.
    """

    def __eq__(self, other: object) -> bool:
        return super().__eq__(list(other) if isinstance(other, tuple) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return Listed(item) if isinstance(index, slice) else item

    def __add__(self, other: Any) -> Any:
        return tuple(self) + other if isinstance(other, tuple) else list(self) + other

    def __radd__(self, other: Any) -> Any:
        return other + tuple(self) if isinstance(other, tuple) else NotImplemented
