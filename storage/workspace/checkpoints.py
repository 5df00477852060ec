"""A cache of the learner's accumulated evidence, so that an update processes only the newest days.

Checkpoints only save time. Deleting them changes no result.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ...models.errors import InputError
from .documents import load_arrays, save_arrays
from .folder import Workspace

_KEPT = 3  # With three checkpoints, a correction to either of the last two days is as quick as a new day.
_LARGE_BYTES = 10_000_000  # Above this size, one checkpoint fewer is kept to save disk space.


def load_checkpoint(workspace: Workspace, key: str) -> dict[str, NDArray[Any]] | None:
    """Return the arrays saved under `key`, or None if there are none. A damaged checkpoint is deleted."""
    path = _path(workspace, key)
    if path.exists():
        try:
            return load_arrays(path)
        except InputError:
            path.unlink()
    return None


def save_checkpoint(workspace: Workspace, key: str, evidence: dict[str, NDArray[Any]]) -> None:
    """Save the arrays of `evidence` under `key`, and delete all but the most recently saved checkpoints."""
    path = _path(workspace, key)
    with suppress(OSError):  # a full disk must not fail a run that has published its plan
        if not path.exists():
            save_arrays(path, evidence)
        path.touch()
        kept = _KEPT - 1 if path.stat().st_size > _LARGE_BYTES else _KEPT
        for old in sorted(path.parent.glob("*.parquet"), key=lambda one: one.stat().st_mtime_ns)[:-kept]:
            old.unlink()


def _path(workspace: Workspace, key: str) -> Path:
    return workspace.store / "evidence" / f"{key}.parquet"
