"""CSV files: splitting the rows into cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...models.errors import InputError
from ...models.limits import MAX_ROWS
from .arrow import from_numpy, joined, matches
from .cells import Cells
from .header import Wanted
from .layout import Layout, find_layout, split_line

_BLOCK_BYTES = 1 << 24  # also the longest row


class _NeedsRewriteError(Exception):
    """The rows can be read, but not by Arrow as they stand."""


def read_delimited(path: Path, data: bytes, wanted: Wanted) -> Cells:
    """Split UTF-8 text into cells. Empty rows are dropped; rows of the wrong length are listed."""
    lines = (data.count(b"\n") or data.count(b"\r")) + (not data.endswith((b"\n", b"\r")))
    if lines > MAX_ROWS:
        raise InputError(f"{path}: {lines:,} rows are past the limit of {MAX_ROWS:,}. Split the file.")
    layout = find_layout(path, data, wanted)
    places = wanted.find(path, layout.header)
    try:
        quoted = b'"' in data
        last_line = data[data.rfind(b"\n", 0, -1) + 1 :]
        if quoted and (f'{layout.separator} "'.encode() in data or last_line.count(b'"') % 2):
            raise _NeedsRewriteError
        table, ragged = _split(path, pa.py_buffer(data)[layout.start :], layout, places)
        if quoted and layout.lines_above + table.num_rows + len(ragged) != lines:
            raise _NeedsRewriteError  # a cell spans lines, or a stray quote has swallowed some
    except _NeedsRewriteError:
        table, ragged = _split(path, _rewrite(path, data, layout), layout, places, last_try=True)

    rows = np.arange(table.num_rows + len(ragged)) + layout.lines_above + 1
    if len(rows) and not data.endswith((b"\n", b"\r")) and 0 < ragged.get(rows[-1], 0) < len(layout.header):
        raise InputError(
            f"{path}, row {rows[-1]}: the file ends in the middle of this row, so it is cut off or still "
            "being written. Supply the whole file."
        )
    rows = np.delete(rows, np.fromiter(ragged, int) - layout.lines_above - 1)
    pieces = {column: table[str(place)] for column, place in places.items()}
    del table  # so that each column's pieces are freed as soon as they are joined
    columns = {column: joined(pieces.pop(column)) for column in places}
    if len(empty := _empty_rows(list(columns.values()))):
        kept = np.delete(np.arange(len(rows)), empty)
        rows, columns = rows[kept], {name: cells.take(from_numpy(kept)) for name, cells in columns.items()}
    headings = {column: layout.header[place] for column, place in places.items()}
    ragged = {row: count for row, count in ragged.items() if count}
    return Cells(columns, headings, rows, layout.separator, ragged, len(layout.header))


def _split(
    path: Path, body: pa.Buffer, layout: Layout, places: dict[str, int], last_try: bool = False
) -> tuple[pa.Table, dict[int, int]]:
    """The wanted columns as text, and the count of cells in each row that does not fit (0 if empty)."""
    ragged: dict[int, int] = {}

    def note(row: pyarrow.csv.InvalidRow) -> str:
        cells = split_line(row.text, layout.separator)
        empty = not any(cells) or cells[0].startswith("```")
        if not empty and not last_try and _fits(cells, layout.header):
            return "error"
        ragged[layout.lines_above + row.number] = 0 if empty else row.actual_columns
        return "skip"

    names = [str(place) for place in sorted(set(places.values()))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body if body.size else b"\n"),
            pyarrow.csv.ReadOptions(
                column_names=[str(place) for place in range(len(layout.header))],
                use_threads=False,  # with threads, Arrow does not number the rows that it skips
                block_size=_BLOCK_BYTES,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=note,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string()), include_columns=names
            ),
        )
    except pa.ArrowInvalid:
        if last_try:
            raise InputError(f"{path}: a row is too long to be part of a table. Export it again.") from None
        raise _NeedsRewriteError from None
    return table, ragged


def _fits(cells: list[str], header: list[str]) -> bool:
    """Whether a row lacks only unnamed columns. An extra cell, even empty, may come of an unquoted 12,5."""
    return len(cells) <= len(header) and not any(header[len(cells) :])


def _rewrite(path: Path, data: bytes, layout: Layout) -> pa.Buffer:
    """The same rows in strict CSV, by way of Python's slower but more careful reader."""
    width, out = len(layout.header), io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    csv.writer(out, delimiter=layout.separator).writerows(
        cells + [""] * (width - len(cells)) if _fits(cells, layout.header) else cells
        for cells in _records(path, data, layout)
    )
    return pa.py_buffer(out.detach().getvalue())


def _records(path: Path, data: bytes, layout: Layout) -> Iterator[list[str]]:
    lines = islice(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""), layout.lines_above, None)
    space_after_quote = re.compile(f'(?<=[^{layout.separator} ]") +(?=[{layout.separator}\r\n]|$)')
    trimmed = (space_after_quote.sub("", line) if '" ' in line else line for line in lines)
    row = layout.lines_above
    try:
        for cells in csv.reader(trimmed, delimiter=layout.separator, skipinitialspace=True, strict=True):
            row += 1
            yield cells
    except csv.Error:
        raise InputError(
            f"{path}, row {row + 1}: a quotation mark opens a cell and does not close it. "
            "Close or remove it; if the file is cut off, supply the whole file."
        ) from None


def _empty_rows(columns: list[pa.Array]) -> np.ndarray:
    if not columns:
        return np.empty(0, int)
    empty = np.flatnonzero(matches(columns[0], r"^[\s\x00\x1a\x{a0}]*$"))
    for cells in columns[1:]:
        empty = empty[matches(cells.take(from_numpy(empty)), r"^[\s\x00\x1a\x{a0}]*$")]
    return empty
