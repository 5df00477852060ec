"""The way in for every table."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .arrow import matches
from .cells import Cells
from .delimited import read_delimited
from .encoding import to_utf8
from .header import Wanted
from .source import is_parquet, read_bytes
from .table import Table
from .text import shown

logger = logging.getLogger(__name__)


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    zones: Sequence[str] = (),
    names: Mapping[str, Sequence[str] | int] | None = None,
    remedy: str | None = None,
) -> Table:
    """Read these columns from CSV, gzip or Parquet, told apart by content.

    `zones` are the ids that the file may use. `names` gives a column other names, or its place from 1, and
    `remedy` is the advice for a missing one.
    """
    wanted = Wanted(
        {column: (names or {}).get(column, (column,)) for column in (*required, *optional)},
        required,
        remedy or f"The table needs a header row with {', '.join(required)}.",
    )
    data = read_bytes(path)
    if is_parquet(data):
        from .parquet import read_parquet  # only when needed: it is slow to import

        return Table(path, read_parquet(path, data, wanted), zones)
    data, guessed = to_utf8(path, data, zones)
    cells = read_delimited(path, data, wanted)
    if guessed:
        _warn_of_guess(path, cells, guessed)
    return Table(path, cells, zones)


def _warn_of_guess(path: Path, cells: Cells, code_page: str) -> None:
    for column in cells.columns.values():
        if len(affected := np.flatnonzero(matches(column, r"[^\x00-\x7f]"))):
            first = affected[0]
            logger.warning(
                f"{path} is not UTF-8. Read in the encoding {code_page}, row {cells.rows[first]} has "
                f"{shown(column[first].as_py())}; if that is wrong, save the file as UTF-8."
            )
            return
