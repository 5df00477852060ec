"""The folder that a command's `--out` names."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..models.errors import InputError
from .atomic import new_folder


def check_output(path: Path, ours: Collection[str], *, force: bool) -> None:
    """Refuse a folder that holds anything, unless forced, and then one with files not among `ours`."""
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
    """Yield a draft folder to fill; on success it takes the place of `path`."""
    check_output(path, ours, force=force)
    with new_folder(path.resolve(), replace=force) as draft:
        yield draft
