"""Keeping Python's garbage collector out of the way of Pyomo."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would otherwise scan a growing model's small objects repeatedly.

    Pyomo's own `PauseGC` raises an error when two threads use it at once.
    """
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()
