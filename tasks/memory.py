"""Keeping a large city's run small."""

import ctypes
import platform

import pyarrow as pa

from ..models.arrays import LARGE


def give_back_memory(arcs: int) -> None:
    """Return what is free to the system, before a step that needs room on both cores."""
    if arcs >= LARGE:
        pa.default_memory_pool().release_unused()
        if platform.libc_ver()[0] == "glibc":  # whose heaps keep what arrays of a few MB have freed
            ctypes.CDLL(None).malloc_trim(0)
