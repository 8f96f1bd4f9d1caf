"""Keeps compiled kernels on disk, as an aid that can never stop a program or change its answers.

numba's own cache watches a kernel's file alone, although the machine code also holds what the
kernel calls and the constants that it reads. It also raises when a file is damaged or unwritable.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

Function = Callable[..., Any]


@cache
def _file_digest(path: str) -> bytes:
    with suppress(OSError):  # inside an archive, which numba watches itself
        return hashlib.sha256(Path(path).read_bytes()).digest()
    return b""


def source_digest(function: Function) -> bytes:
    """Of its file at the first call. Call it on import: an upgrade may replace the file later."""
    return _file_digest(inspect.getfile(function))


def _names(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]


def _ingredients(value: Any, user: Function, seen: set[int]) -> Iterator[bytes]:
    """What compiling `user` takes from a value that it names."""
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, int | float | str | np.generic):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, user, seen)
    elif isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] == user.__module__.partition(".")[0]:
            for name in _names(user.__code__):
                if not isinstance(member := vars(value).get(name), ModuleType):
                    yield from _ingredients(member, user, seen)
    elif callable(value) and id(value) not in seen:
        seen.add(id(value))
        if inspect.isfunction(function := inspect.unwrap(value)):
            yield source_digest(function)
            for name in _names(function.__code__):
                yield from _ingredients(function.__globals__.get(name), function, seen)


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


class _Entries:
    """Each signature has its own index, so processes that compile at once cannot mix them up."""

    def __init__(self, folder: str, name: str, function: Function, options: bytes) -> None:
        self._folder, self._name, self._function, self._options = folder, name, function, options

    def _open(self, key: Any) -> tuple[Any, str]:
        stamp = _digest(self._options, *_ingredients(self._function, self._function, set()))
        name = f"{self._name}-{_digest(repr(key[:2]).encode())[:12]}"
        return IndexDataCacheFile(self._folder, name, stamp), stamp

    def load(self, key: Any) -> Any:
        file, stamp = self._open(key)
        saved_stamp, code = file.load(key) or (None, None)
        return code if saved_stamp == stamp else None  # a new index may lead to the old code

    def save(self, key: Any, code: Any) -> None:
        file, stamp = self._open(key)
        file.flush()  # or a damaged index would be read again
        file.save(key, (stamp, code))


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Function, options: bytes) -> None:
        super().__init__(function)
        options += repr(self._impl.locator.get_source_stamp()).encode()
        self._cache_file = _Entries(self.cache_path, self._impl.filename_base, function, options)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # a damaged file can raise anything
            # numba would first import all that it needs to compile, which takes a third of a
            # second. Code that is already compiled needs only the runtime.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def cache_for(function: Function, options: bytes) -> Any:
    """`options` stands for whatever else decides the machine code."""
    source_digest(function)
    try:
        return _Cache(function, options)
    except (RuntimeError, OSError):  # no folder is writable: compile in each process instead
        return NullCache()
