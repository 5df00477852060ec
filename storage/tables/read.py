"""The way in for every table."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...models.errors import InputError
from .arrow import matches
from .cells import Cells
from .delimited import read_delimited
from .encoding import UNKNOWN, to_utf8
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
    del data
    pa.default_memory_pool().release_unused()  # or the parser's memory stays beside NumPy's
    if guessed:
        _report_guess(path, cells, guessed, bool(zones))
    return Table(path, cells, zones)


def _report_guess(path: Path, cells: Cells, code_page: str, has_zones: bool) -> None:
    """A guessed encoding matters only for columns that are used. Known zones catch a wrong guess anyway."""
    for column in cells.columns.values():
        if len(affected := np.flatnonzero(matches(column, r"[^\x00-\x7f]"))):
            where, text = f"{path}, row {cells.rows[affected[0]]}", shown(column[affected[0]].as_py())
            if code_page != UNKNOWN:
                logger.warning(
                    f"{where}: the file is not UTF-8. Read in the encoding {code_page}, it has {text} here; "
                    "if that is wrong, save it as UTF-8."
                )
                return
            message = f"{where}: {text} is in an encoding that cannot be told. Save the file as UTF-8."
            if not has_zones:
                raise InputError(message)
            logger.warning(message)
            return
