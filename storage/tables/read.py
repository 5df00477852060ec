"""Reading a table from a file of any supported format."""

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
from .header import Cells, Choose, Either, Wanted
from .source import is_json, is_parquet, is_workbook, read_bytes
from .table import Table
from .text import shown


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = (), **options: Any) -> Table:
    """Return the single table in a file. The arguments and errors are those of `read_tables`."""
    return only_table(read_tables(path, required, optional, **options))


def only_table(tables: Iterable[Table]) -> Table:
    """Return the only one of `tables`, or raise `InputError` if several sheets of a workbook hold one."""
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
    either: Sequence[Either] = (),
    remedy: str | None = None,
    incidental: Collection[str] = (),
    constants: Mapping[str, str] | None = None,
    warn: Warn = warn_now,
) -> Iterator[Table]:
    """Read columns from a CSV, JSON Lines or Parquet file, or from the sheets of a workbook.

    Args:
        path: The file, which may be compressed.
        required: The columns that must be present.
        optional: The columns to read if they are present.
        zones: The zone ids that the file may use.
        names: For some columns, the possible headings in order of preference, or the position counted from 1.
        choose: A callback that picks among `names` once the header is known.
        either: Requirements that any one of several groups of optional columns meets.
        remedy: The advice in the error message for a missing column.
        incidental: Columns to skip without an error if they are duplicated or of an unreadable type.
        constants: A value, by heading, with which to fill a column that the file lacks.
        warn: The callback that receives warnings.

    Yields:
        One table, or one for each sheet that has the required columns.

    Raises:
        InputError: The file cannot be read, or lacks a required column.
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
    wanted = replace(
        wanted,
        required=[column for column in required if column not in given],
        either=[
            replace(need, groups=[[one for one in group if one not in given] for group in need.groups])
            for need in either
        ],
    )
    for source, cells in _read_cells(path, wanted, zones, warn).items():
        for column in given.keys() - cells.columns.keys():
            everywhere = from_numpy(np.zeros(len(cells.rows), np.int8))
            cells.columns[column] = from_texts([constants[given[column]]]).take(everywhere)
            cells.headings[column] = given[column]
        # Otherwise Arrow keeps the parser's memory while NumPy allocates more.
        pa.default_memory_pool().release_unused()
        yield Table(path, source, cells, zones, warn)


def _read_cells(path: Path, wanted: Wanted, zones: Sequence[str], warn: Warn) -> dict[str, Cells]:
    """Return each table's cells, by its name in messages. The format is detected from the content."""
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
    # A guessed encoding matters only if a used column has non-ASCII text. If the zones are known, a wrong
    # guess shows up later as an unknown zone.
    used = [column for name, column in cells.columns.items() if name not in wanted.incidental]
    for column in (one for one in used if code_page and pa.types.is_string(one.type)):
        if len(affected := np.flatnonzero(matches(column, r"[^\x00-\x7f]"))):
            where, text = f"{path}, row {cells.rows[affected[0]]}", shown(column[affected[0]].as_py())
            message = (
                f"{where}: the file is not UTF-8. Read in the encoding {code_page}, it has {text} here; "
                "if that is wrong, save it as UTF-8."
            )
            if code_page == UNKNOWN:
                message = (
                    f"{where}: {text} is in an encoding that cannot be identified. Save the file as UTF-8."
                )
                if not zones:
                    raise InputError(message)
            warn("encoding", message)
            break
    return {str(path): cells}
