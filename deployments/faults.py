"""Plain words for the ways in which a Prefect server fails a run."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from ..models.errors import FairfareError

_LITTLE_ROOM = 4 * 2**20  # bytes; SQLite's journal grows to about this


@contextmanager
def server_faults_explained(folder: Path) -> Iterator[None]:
    """The local server keeps its records in the folder, so it is the first to meet a full disk."""
    try:
        yield
    except Exception as error:
        fault = error if isinstance(error, httpx.HTTPError) else error.__cause__
        if not isinstance(fault, httpx.HTTPError):
            raise
        if shutil.disk_usage(folder).free < _LITTLE_ROOM:
            raise FairfareError(f"The disk that holds {folder} is full. Make room, and run again.") from error
        if fault is not error:
            raise
        answer = (
            f"status {fault.response.status_code}"
            if isinstance(fault, httpx.HTTPStatusError)
            else "no answer"
        )
        raise FairfareError(
            f"The Prefect server failed the run ({answer}). Nothing is lost: see its log, and run again."
        ) from error
