"""Keeps the API's memory small, and its pauses for garbage collection short."""

import ctypes
import gc
import sys

import pyarrow as pa

from densiflow.hosting import thread_count

_M_ARENA_MAX = -8  # in glibc's malloc.h
_THRESHOLDS, _NEVER = gc.get_threshold(), 2**30
_libc = ctypes.CDLL(None) if sys.platform == "linux" else None


def share_heaps() -> None:
    """glibc makes up to eight for each core, and never trims the last 64 MB of one."""
    if _libc and hasattr(_libc, "mallopt"):
        _libc.mallopt(_M_ARENA_MAX, thread_count())


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed, so the peaks of several threads would add up."""
    pa.default_memory_pool().release_unused()
    if _libc and hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)


def postpone_full_collections() -> None:
    """Each would walk all the objects of a heavy query, and stop every thread for 0.1 s."""
    gc.set_threshold(*_THRESHOLDS[:2], _NEVER)


def resume_full_collections() -> None:
    gc.set_threshold(*_THRESHOLDS)
