"""A cached property for the objects that one query makes.

Before Python 3.12, `functools.cached_property` holds one lock for all the instances of a class, so
a small query would wait while a large one computed its own value.
"""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

R = TypeVar("R")


def unshared_property(function: Callable[[Any], R]) -> "functools.cached_property[R]":
    cached = functools.cached_property(function)
    vars(cached)["lock"] = nullcontext()
    return cached
