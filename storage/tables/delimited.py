"""CSV files: finding the separator and the header, and splitting the rows into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...models.errors import InputError
from .arrow import from_numpy, joined, matches
from .header import Cells, Wanted
from .source import check_rows

_SEPARATORS = ",;\t|"
_BLANK_CELL = r"^[\s\x00\x1a\x{a0}]*$"
TOP_LINES, _TOP_BYTES = 100, 1 << 18  # The header is searched for within these limits.
_BLOCK_BYTES = 1 << 24  # Arrow parses blocks of this size, so no row can be longer.


@dataclass(frozen=True)
class _Dialect:
    separator: str
    header: list[str]
    lines_above: int  # lines before the first row of data
    start: int  # the byte at which the data starts


class _NeedsRewriteError(Exception):
    """Arrow cannot parse the rows until `_rewrite` has converted them to strict CSV."""


def read_delimited(source: object, data: bytes, wanted: Wanted) -> Cells:
    """Split UTF-8 text into cells. Empty rows are dropped, and rows of the wrong width are reported."""
    lines = (data.count(b"\n") or data.count(b"\r")) + (not data.endswith((b"\n", b"\r")))
    check_rows(source, lines)
    dialect = _find_dialect(source, data, wanted)
    indices = wanted.find(source, dialect.header)
    try:
        quoted = b'"' in data
        last_line = data[data.rfind(b"\n", 0, -1) + 1 :]
        if quoted and (f'{dialect.separator} "'.encode() in data or last_line.count(b'"') % 2):
            raise _NeedsRewriteError
        table, ragged = _split(source, pa.py_buffer(data)[dialect.start :], dialect, indices)
        if quoted and dialect.lines_above + table.num_rows + len(ragged) != lines:
            raise _NeedsRewriteError  # a cell spans lines, or a stray quote has swallowed some
    except _NeedsRewriteError:
        table, ragged = _split(source, _rewrite(source, data, dialect), dialect, indices, last_try=True)

    rows = np.arange(table.num_rows + len(ragged)) + dialect.lines_above + 1
    if len(rows) and not data.endswith((b"\n", b"\r")) and 0 < ragged.get(rows[-1], 0) < len(dialect.header):
        raise InputError(
            f"{source}, row {rows[-1]}: the file ends in the middle of this row, so it is cut off or still "
            "being written. Supply the whole file."
        )
    rows = np.delete(rows, np.fromiter(ragged, int) - dialect.lines_above - 1)
    pieces = {column: table[str(index)] for column, index in indices.items()}
    del table  # so that each column's pieces are freed as soon as they are joined
    columns = {column: joined(pieces.pop(column)) for column in indices}
    if len(empty := _empty_rows([columns[name] for name in indices if name not in wanted.incidental])):
        kept = np.delete(np.arange(len(rows)), empty)
        rows, columns = rows[kept], {name: cells.take(from_numpy(kept)) for name, cells in columns.items()}
    headings = {column: dialect.header[index] for column, index in indices.items()}
    dropped = len(empty) + sum(not count for count in ragged.values())
    unfilled = (
        max(dropped - _count_blank_lines(data, dialect), 0) if len(empty) and dialect.start < len(data) else 0
    )
    ragged = {row: count for row, count in ragged.items() if count}
    return Cells(columns, headings, dialect.header, rows, dialect.separator, ragged, unfilled)


def find_header(source: object, data: bytes, wanted: Wanted) -> tuple[int, dict[str, int]]:
    """Return the number of lines above the first row of data, and the index of each wanted column."""
    dialect = _find_dialect(source, data, wanted)
    return dialect.lines_above, wanted.find(source, dialect.header)


def _find_dialect(source: object, data: bytes, wanted: Wanted) -> _Dialect:
    """Find the separator and the header.

    The header is the first line with the most wanted names. If no line has any, it is the first line with the
    most common number of cells, weighted in favour of wide rows. If that line is data, the file has no
    header, and its columns are named by their positions.
    """
    top = data[:_TOP_BYTES].splitlines(keepends=True)[:TOP_LINES]
    lines = [line.decode(errors="replace") for line in top]
    rows = {
        (number, separator): cells
        for number, line in enumerate(lines)
        for separator in _SEPARATORS
        if (separator == "," or separator in line) and any(cells := _split_line(line, separator))
    }
    if not rows:
        raise InputError(f"{source}: the file is empty. Export it again, with a header row.")
    shapes = Counter((separator, len(cells)) for (_, separator), cells in rows.items())

    def score(key: tuple[int, str]) -> tuple[int, int]:
        names, width = wanted.count(rows[key]), len(rows[key])
        return names, 0 if names else shapes[key[1], width] * (width - 1)

    number, separator = max(rows, key=score)
    header = rows[number, separator]
    above = number + 1
    if wanted.by_position and _is_data(header):
        # The first rows may have the wrong width. They are faults, and must not be skipped like a title.
        above = min(line for (line, used), cells in rows.items() if used == separator and _is_data(cells))
        header = [str(at) if cell or at in wanted.names.values() else "" for at, cell in enumerate(header, 1)]

    # Some programs end every row but the header with a separator.
    body = [cells for (line, used), cells in rows.items() if used == separator and line >= above]
    widths = Counter(len(header) if any(cells[len(header) :]) else len(cells) for cells in body)
    unnamed = [""] * (max(widths, key=widths.__getitem__, default=0) - len(header))
    return _Dialect(separator, header + unnamed, above, sum(map(len, top[:above])))


def _is_data(cells: list[str]) -> bool:
    """Return whether a row has several cells, of which one is a number or a time."""
    return len(cells) > 1 and any(re.fullmatch(r"[-\d.,:/ TZ+]+", cell) for cell in cells)


def _split_line(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line.strip()]


def _split(
    source: object, body: pa.Buffer, dialect: _Dialect, indices: dict[str, int], last_try: bool = False
) -> tuple[pa.Table, dict[int, int]]:
    """Parse the wanted columns as text.

    Returns:
        The columns, and the number of cells in each row of the wrong width, by row number. The number is 0
        for an empty row.
    """
    ragged: dict[int, int] = {}

    def on_invalid_row(row: pyarrow.csv.InvalidRow) -> str:
        cells = _split_line(row.text, dialect.separator)
        empty = not any(cells) or cells[0].startswith("```")
        if not empty and not last_try and _fits(cells, dialect.header):
            return "error"
        ragged[dialect.lines_above + row.number] = 0 if empty else row.actual_columns
        return "skip"

    names = [str(index) for index in sorted(set(indices.values()))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body if body.size else b"\n"),
            pyarrow.csv.ReadOptions(
                column_names=[str(index) for index in range(len(dialect.header))],
                use_threads=False,  # with threads, Arrow does not number the rows that it skips
                block_size=_BLOCK_BYTES,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_invalid_row,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string()), include_columns=names
            ),
        )
    except pa.ArrowInvalid:
        if last_try:
            raise InputError(f"{source}: a row is too long to be part of a table. Export it again.") from None
        raise _NeedsRewriteError from None
    return table, ragged


def _fits(cells: list[str], header: list[str]) -> bool:
    """Return whether a row has a cell for every named column, and no more cells than the header.

    Even an empty extra cell disqualifies the row, because it may result from an unquoted decimal comma.
    """
    return len(cells) <= len(header) and not any(header[len(cells) :])


def _rewrite(source: object, data: bytes, dialect: _Dialect) -> pa.Buffer:
    """Return the data rows as strict CSV, using Python's slower but more tolerant parser."""
    width, out = len(dialect.header), io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    csv.writer(out, delimiter=dialect.separator).writerows(
        cells + [""] * (width - len(cells)) if _fits(cells, dialect.header) else cells
        for cells in _records(source, data, dialect)
    )
    return pa.py_buffer(out.detach().getvalue())


def _records(source: object, data: bytes, dialect: _Dialect) -> Iterator[list[str]]:
    lines = islice(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""), dialect.lines_above, None)
    space_after_quote = re.compile(f'(?<=[^{dialect.separator} ]") +(?=[{dialect.separator}\r\n]|$)')
    trimmed = (space_after_quote.sub("", line) if '" ' in line else line for line in lines)
    row = dialect.lines_above
    try:
        for cells in csv.reader(trimmed, delimiter=dialect.separator, skipinitialspace=True, strict=True):
            row += 1
            yield cells
    except csv.Error:
        raise InputError(
            f"{source}, row {row + 1}: a quotation mark opens a cell and does not close it. "
            "Close or remove it; if the file is cut off, supply the whole file."
        ) from None


def _count_blank_lines(data: bytes, dialect: _Dialect) -> int:
    """Count the lines of data that hold only separators, quotes and white space, or a Markdown fence."""
    end = b"\n" if b"\n" in data else b"\r"
    blank = rb'%b(?:[%b" \t\0\x1a\xc2\xa0]*|```\w*)(?=[\r\n]|(?<![\r\n])\Z)'
    return len(re.compile(blank % (end, dialect.separator.encode())).findall(data, max(dialect.start - 1, 0)))


def _empty_rows(columns: list[pa.Array]) -> np.ndarray:
    """Return the indices of the rows that are blank in all of these columns."""
    if not columns:
        return np.empty(0, int)
    empty = np.flatnonzero(matches(columns[0], _BLANK_CELL))
    for cells in columns[1:]:
        empty = empty[matches(cells.take(from_numpy(empty)), _BLANK_CELL)]
    return empty
