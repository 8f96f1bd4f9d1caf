"""What the engine raises, and what it reports without stopping."""

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field


class DensiflowError(Exception):
    """The root of every error raised on purpose. `code` is stable; the message is for people."""

    code = "error"


class DataError(DensiflowError, ValueError):
    """The rows cannot be fitted as they are."""

    code = "unfit-data"


class OptionError(DensiflowError, ValueError):
    """A method or one of its options is unknown or out of range."""

    code = "invalid-option"


class QueryError(DensiflowError, ValueError):
    """A question to a model is malformed or has no answer."""

    code = "invalid-query"


class UnreadableCellError(QueryError):
    """A cell of a query's rows is not of its column's type."""

    ADVICE = ' Mend it, or set `unreadable` to "unknown".'

    def __init__(self, cause: str) -> None:
        super().__init__(cause.removesuffix(self.ADVICE) + self.ADVICE)


class UnsupportedError(DensiflowError):
    """This kind of model cannot answer this kind of question."""

    code = "unsupported"


class ModelFileError(DensiflowError, ValueError):
    """The bytes are not a valid model."""

    code = "invalid-model-file"


class DensiflowWarning(UserWarning):
    """Carries a `Notice` out of a function that returns a bare array."""


class DataWarning(DensiflowWarning):
    """Something in a table was left out or guessed."""


_Details = Annotated[tuple[str, ...], Field(exclude_if=lambda details: not details)]


@dataclass(frozen=True)
class Notice:
    """Something that was left out, assumed or approximated."""

    code: str
    message: str
    columns: _Details = field(default=(), compare=False, repr=False)
    """The columns that it is about, if a program may need them to act on it."""
    values: _Details = field(default=(), compare=False, repr=False)
    """Likewise the cells, codes or sheets."""


def warn(notices: Iterable[Notice], category: type[DensiflowWarning]) -> None:
    """Emit them at the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "densiflow":
        frame, level = frame.f_back, level + 1
    for notice in notices:
        warnings.warn(notice.message, category, stacklevel=level)


def _shortened(text: str) -> str:
    """In the middle: a survey's columns differ only at their ends."""
    return text if len(text) <= 60 else f"{text[:30]}...{text[-27:]}"


def quoted(names: Iterable[object], most: int = 8) -> str:
    """Users' names for a message: escaped, and cut short when long or many."""
    shown = [repr(_shortened(text)) for text in map(str, names)]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
