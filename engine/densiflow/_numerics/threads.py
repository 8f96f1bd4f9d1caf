"""One thread pool per process. Work is cut up without regard to the number of threads, so
results never depend on it."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from densiflow._numerics.watching import Stopwatch, checkpoint, is_watched

T = TypeVar("T")
R = TypeVar("R")

_CHUNK_COST = 4_000_000  # arithmetic steps that are worth a hand-over to another thread
_GOLDEN_RATIO = 0.6180339887498949  # its multiples spread evenly over 0 to 1
_inside = threading.local()


def _quota_in(folder: Path) -> float:
    with suppress(OSError, ValueError, ZeroDivisionError):  # "max" is no quota
        first_version = ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        names = ("cpu.max",) if (folder / "cpu.max").exists() else first_version
        quota, period = " ".join((folder / name).read_text() for name in names).split()
        if int(quota) > 0:
            return int(quota) / int(period)
    return math.inf


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that this process's control group and those above it allow."""
    quotas = [math.inf]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                # A container may have its own group mounted at the top, which is the last parent.
                top, group_path = root / "sys/fs/cgroup" / controllers, Path(group.lstrip("/"))
                quotas += [_quota_in(top / folder) for folder in (group_path, *group_path.parents)]
    return min(quotas)


def thread_count() -> int:
    """`DENSIFLOW_THREADS`, or the number of cores that this process may use."""
    setting = os.environ.get("DENSIFLOW_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


@cache
def _pool(_process: int, helpers: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(helpers, "densiflow")


class _Shared(Generic[T, R]):
    """Items that several threads take one at a time, until none is left or one has failed."""

    def __init__(self, function: Callable[[T], R], items: list[T]) -> None:
        self._function, self._items, self._threads = function, items, thread_count()
        order = list(range(len(items)))
        if is_watched():  # so that the first few speak for the rest
            order.sort(key=lambda k: k * _GOLDEN_RATIO % 1)
        self._waiting, self._stopwatch = deque(enumerate(order)), Stopwatch(len(items))
        self._results: dict[int, R] = {}
        self._failures: dict[int, BaseException] = {}

    def _next(self) -> tuple[int, int] | None:
        with suppress(IndexError):
            return self._waiting.popleft()
        return None

    def work(self) -> None:
        with without_threads():
            for begun, k in iter(self._next, None):
                try:
                    self._stopwatch.checkpoint(begun if begun >= self._threads else 0)
                    self._results[k] = self._function(self._items[k])
                except BaseException as error:
                    self._waiting.clear()
                    self._failures[k] = error

    def results(self) -> list[R]:
        if self._failures:
            first = self._failures[min(self._failures)]
            self._failures.clear()  # their tracebacks lead back here, and would keep the work alive
            raise first
        return [self._results[k] for k in range(len(self._items))]


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`map`, by the calling thread and whichever of the pool's are free.

    So a call never waits for another's work. A nested call runs where it is.
    """
    items = list(items)
    if len(items) < 2 or getattr(_inside, "pool", False):
        results = []
        for item in items:
            checkpoint()
            results.append(function(item))
        return results
    shared, helpers = _Shared(function, items), thread_count() - 1
    futures = [
        _pool(os.getpid(), helpers).submit(copy_context().run, shared.work)
        for _ in range(min(helpers, len(items) - 1))
    ]
    try:
        shared.work()
    finally:
        wait([future for future in futures if not future.cancel()])
    return shared.results()


@contextmanager
def without_threads() -> Iterator[None]:
    """For a process that is going to fork, and for work that is already shared out."""
    _inside.pool = True
    try:
        yield
    finally:
        _inside.pool = False


def in_chunks(function: Callable[[slice], object], count: int, cost: float) -> None:
    """Cover `range(count)` with slices, given the arithmetic steps that one item takes."""
    if count * cost <= _CHUNK_COST:
        checkpoint()
        function(slice(0, count))
        return
    size = max(_CHUNK_COST / cost, min(count / 32, 100 * _CHUNK_COST / cost))
    step = 128 * int(size / 128 + 1) if size > 64 else int(size) + 1
    in_parallel(function, [slice(start, start + step) for start in range(0, count, step)])


class _BlasLimit:
    """Holds BLAS to one thread while any fit runs: fits bring their own threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._controller: Any = None
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limit.restore_original_limits()


single_threaded_blas = _BlasLimit()
