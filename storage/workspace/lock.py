"""The lock that allows one run at a time in a folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...models.errors import FairfareError

logger = logging.getLogger(__name__)

_TIMEOUT_MINUTES = 60  # long enough for a large city's day, and short enough to report a stuck run


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock for the duration of the block, waiting for another run if necessary.

    The operating system releases the lock even if the process is killed.

    Raises:
        FairfareError: Another run still holds the lock after an hour.
    """
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        logger.warning(f"Another run is using {folder}; waiting for it to end.")
        try:
            lock.acquire(timeout=60 * _TIMEOUT_MINUTES, poll_interval=0.2)
        except Timeout as error:
            raise FairfareError(
                f"Another run has been using {folder} for over {_TIMEOUT_MINUTES} minutes. "
                "Let it end or stop it, then run this command again."
            ) from error
    try:
        yield
    finally:
        lock.release()
