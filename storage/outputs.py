"""Checking and writing the folder given by a command's `--out` option."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..models.errors import InputError
from .atomic import new_folder


def check_output(path: Path, ours: Collection[str], *, force: bool) -> None:
    """Raise `InputError` unless the output folder can be written without losing the user's files.

    Args:
        path: The output folder, which need not exist.
        ours: The names that the command writes. A folder with any other entry is always refused.
        force: Whether an earlier output may be replaced.
    """
    if not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"{path} is a file. Give --out the name of a new folder.")
    if path.resolve() == Path.cwd():
        raise InputError(f"{path} is the current folder. Give --out the name of a new folder.")
    held = sorted(entry.name for entry in path.iterdir())
    if others := [name for name in held if name not in ours]:
        raise InputError(
            f"{path} holds {others[0]}, which would be lost. Give --out the name of a new folder."
        )
    if held and not force:
        raise InputError(f"{path} exists. Give --out another name, or add --force to replace it.")


@contextmanager
def output_folder(path: Path, ours: Collection[str], *, force: bool) -> Iterator[Path]:
    """Apply `check_output`, and yield a draft folder that replaces `path` if the block succeeds."""
    check_output(path, ours, force=force)
    with new_folder(path.resolve(), replace=force) as draft:
        yield draft
