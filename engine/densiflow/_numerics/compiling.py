"""Tells a program when it is about to wait for the compiler."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event


class _Once(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell, self._told = tell, threading.Lock()

    def on_start(self, _event: Any) -> None:
        if self._told.acquire(blocking=False):
            self._tell()

    def on_end(self, _event: Any) -> None:
        pass


def on_compiling(tell: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within it, `tell` is called before the first kernel that is not in the cache is compiled."""
    listening: AbstractContextManager[Any] = event.install_listener("numba:run_pass", _Once(tell))
    return listening
