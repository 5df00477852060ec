"""The table that `fairfare lift` writes."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..models.errors import InputError
from .atomic import new_file
from .quotes.copy import check_copy
from .tables import read_table, write_table


def write_lifts(path: Path, columns: Mapping[str, Any]) -> None:
    """Write the table atomically. It may replace an earlier result, but no other file."""
    check_copy(path, force=True)
    if path.exists() and path.stat().st_size and not _is_ours(path):
        raise InputError(f"{path} exists, and is not an earlier result of lift. Give --out another name.")
    with new_file(path) as draft:
        write_table(draft, columns)


def _is_ours(path: Path) -> bool:
    with suppress(InputError):
        read_table(path, ("metric", "lift", "low", "high"))
        return True
    return False
