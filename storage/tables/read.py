"""The way in for every table."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...models.errors import InputError
from .arrow import from_numpy, from_texts, matches
from .delimited import read_delimited
from .encoding import UNKNOWN, to_utf8
from .faults import Warn, warn_now
from .header import Cells, Choose, Wanted
from .source import is_json, is_parquet, is_workbook, read_bytes
from .table import Table
from .text import shown


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = (), **options: Any) -> Table:
    """The one table in a file. The options are those of `read_tables`."""
    return only_table(read_tables(path, required, optional, **options))


def only_table(tables: Iterable[Table]) -> Table:
    """The table, unless several sheets of a workbook hold one."""
    first, *others = tables
    if others:
        raise InputError(f"{first.source} and {others[0].source} both hold the table. Keep one sheet.")
    return first


def read_tables(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    zones: Sequence[str] = (),
    names: Mapping[str, Sequence[str] | int] | None = None,
    choose: Choose | None = None,
    remedy: str | None = None,
    incidental: Collection[str] = (),
    constants: Mapping[str, str] | None = None,
    warn: Warn = warn_now,
) -> Iterator[Table]:
    """These columns of a CSV, JSON Lines or Parquet file, or of each sheet of a workbook that has them.

    `zones` are the ids that the file may use. `names` gives a column other names, or its place from 1, and
    `remedy` is the advice for a missing one. `incidental` columns are passed over if they cannot be read.
    `constants` holds, by heading, the one value of a column that the file lacks. `choose` picks among the
    `names` once the header is known.
    """
    wanted = Wanted(
        {column: (names or {}).get(column, (column,)) for column in (*required, *optional)},
        required,
        remedy or f"The table needs a header row with {', '.join(required)}.",
        incidental,
        choose,
    )
    constants = constants or {}
    given = {column: heading for heading in constants if (column := wanted.column_named(heading))}
    wanted = replace(wanted, required=[column for column in required if column not in given])
    for source, cells in _read_cells(path, wanted, zones, warn).items():
        for column in given.keys() - cells.columns.keys():
            everywhere = from_numpy(np.zeros(len(cells.rows), np.int8))
            cells.columns[column] = from_texts([constants[given[column]]]).take(everywhere)
            cells.headings[column] = given[column]
        pa.default_memory_pool().release_unused()  # or the parser's memory stays beside NumPy's
        yield Table(path, source, cells, zones, warn)


def _read_cells(path: Path, wanted: Wanted, zones: Sequence[str], warn: Warn) -> dict[str, Cells]:
    """The cells by what messages call their source. The format is told by content, not by name."""
    data = read_bytes(path)
    if is_parquet(data):
        from .parquet import read_parquet  # only when needed: it is slow to import

        return {str(path): read_parquet(path, data, wanted)}
    if is_workbook(data):
        from .workbook import read_workbook

        return read_workbook(path, data, wanted, warn)
    data, code_page = to_utf8(path, data, zones)
    if is_json(path, data):
        from .json_lines import read_json_lines

        cells = read_json_lines(path, data, wanted)
    else:
        cells = read_delimited(path, data, wanted)
    # A guessed encoding matters only for columns that are used. Known zones catch a wrong guess anyway.
    used = [column for name, column in cells.columns.items() if name not in wanted.incidental]
    for column in (one for one in used if code_page and pa.types.is_string(one.type)):
        if len(affected := np.flatnonzero(matches(column, r"[^\x00-\x7f]"))):
            where, text = f"{path}, row {cells.rows[affected[0]]}", shown(column[affected[0]].as_py())
            message = (
                f"{where}: the file is not UTF-8. Read in the encoding {code_page}, it has {text} here; "
                "if that is wrong, save it as UTF-8."
            )
            if code_page == UNKNOWN:
                message = f"{where}: {text} is in an encoding that cannot be told. Save the file as UTF-8."
                if not zones:
                    raise InputError(message)
            warn("encoding", message)
            break
    return {str(path): cells}
