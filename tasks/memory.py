"""Limiting the memory that a large city's run takes."""

import ctypes
import platform

import pyarrow as pa

from ..models.arrays import LARGE


def give_back_memory(arcs: int) -> None:
    """Return freed memory to the operating system, if a city with this many arcs is large."""
    if arcs >= LARGE:
        pa.default_memory_pool().release_unused()
        if platform.libc_ver()[0] == "glibc":  # Its heaps keep the memory of freed arrays of a few MB.
            ctypes.CDLL(None).malloc_trim(0)
