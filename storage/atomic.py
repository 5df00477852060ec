"""Writing files and folders atomically, so that a crash or a power cut leaves each whole or absent."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

DRAFT_PREFIX = ".draft-"


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a draft path to write; on success it replaces `path` in one step."""
    draft = _draft_beside(path)
    try:
        yield draft
        _sync(draft)
        draft.replace(path)
        _sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def new_folder(path: Path, *, replace: bool = False) -> Iterator[Path]:
    """Yield a draft folder to fill; on success it becomes `path`, which must be empty unless `replace`."""
    draft, old = _draft_beside(path), _draft_beside(path)
    draft.mkdir()
    try:
        yield draft
        for entry in [*draft.rglob("*"), draft]:
            _sync(entry)
        if path.is_dir() and replace:
            path.rename(old)
        elif path.is_dir():
            path.rmdir()
        draft.rename(path)
        _sync(path.parent)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _draft_beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.parent / f"{DRAFT_PREFIX}{uuid.uuid4().hex[:8]}-{path.name}"


def _sync(path: Path) -> None:
    if os.name == "nt" and path.is_dir():  # Windows cannot open a folder
        return
    handle = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        _flush(handle)
    finally:
        os.close(handle)


def _flush(handle: int) -> None:
    """Write an open file or folder through to permanent storage."""
    if sys.platform == "darwin":  # There, fsync leaves the data in the drive's own cache.
        import fcntl

        with suppress(OSError):  # Some file systems, such as network drives, support only fsync.
            fcntl.fcntl(handle, fcntl.F_FULLFSYNC)
            return
    os.fsync(handle)
