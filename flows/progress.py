"""Progress reports from a long flow. They use a context variable, since a parameter cannot be a function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, int, int], None]  # what is running, days done, days in all

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Send the progress of flows that run inside this block to the `watcher`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report_progress(label: str, done: int, total: int) -> None:
    """Tell the current watcher, if there is one, that `done` of `total` days or trials are finished."""
    if watcher := _watcher.get():
        watcher(label, done, total)
