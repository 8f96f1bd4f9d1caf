"""Gives the system back the memory that a large query or upload has freed."""

import ctypes
import sys

import pyarrow as pa

# glibc keeps what each thread has freed, so the peaks of several threads would add up.
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    pa.default_memory_pool().release_unused()
    if _trim:
        _trim(0)
