"""Writing a copy of a user's table, in which a cell changes only if a spreadsheet would run it.

`write_table` does not suit a copy, because it would escape a negative number that is held as text, and it
visits each distinct text in Python.
"""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...models.errors import InputError
from ..atomic import new_file
from ..tables.arrow import as_floats, from_numpy, from_texts, joined, matches
from ..tables.write import write_parquet

_BATCH = 1 << 16  # Rows that are formatted at once. Their text takes a few MB.
_FORMULA = r"^[=+\-@\t\r\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]"
_FORMULA_BYTES = np.isin(np.arange(256), list(b"=+-@\t\r\xef"))  # the first bytes of those characters
_NUMBER = r"^[-+]?[0-9.,]+([eE][-+]?[0-9]+)?$"
# Spreadsheets in some languages split on semicolons and tabs, so these need quotes too.
_NEEDS_QUOTES = '",;\t\r\n'
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".json", ".jsonl", ".ndjson", ".zip", ".zst", ".bz2")


def check_copy(path: Path, *, force: bool) -> None:
    """Raise `InputError` unless `write_copy` may write this file. `force` allows replacing it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out the name of a file, such as priced.csv.")
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path}: this format cannot be written. End the name in .csv, .csv.gz or .parquet.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Give --out another name, or add --force to replace it.")


def write_copy(path: Path, table: pa.Table) -> None:
    """Write a table atomically: as Parquet for `.parquet`, compressed CSV for `.gz`, and otherwise CSV."""
    with new_file(path) as draft:
        if is_typed(path):
            if len(set(table.column_names)) < table.num_columns:
                raise InputError(
                    f"{path}: Parquet needs a different name for each column. Write CSV instead."
                )
            write_parquet(draft, [table])
            return
        with pa.output_stream(str(draft), "gzip" if path.suffix.lower() == ".gz" else None) as file:
            file.write(_lines([from_texts([name]) for name in table.column_names]))
            for start in range(0, len(table), _BATCH):
                file.write(_lines([joined(column) for column in table.slice(start, _BATCH).columns]))


def is_typed(path: Path) -> bool:
    """Return whether `write_copy` keeps the columns' types in this file, rather than writing text."""
    return path.suffix.lower() == ".parquet"


def _lines(columns: list[pa.Array]) -> pa.Buffer:
    """Return one or more rows as CSV."""
    comma, newline, nothing = from_texts([",", "\n", ""])
    *cells, last = (_safe(_as_text(column)) for column in columns)
    last = pc.binary_join_element_wise(last, nothing, newline, null_handling="replace")
    return _content(pc.binary_join_element_wise(*cells, last, comma, null_handling="replace"))[0]


def _as_text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except pa.ArrowException:  # Parquet may hold lists, structs and bytes.
        return from_texts(
            ["" if cell is None else json.dumps(cell, default=str) for cell in cells.to_pylist()]
        )


def _safe(cells: pa.Array) -> pa.Array:
    """Escape formulas and add quotes where needed. A look at the bytes spares most columns both steps."""
    buffer, starts = _content(cells)
    if not buffer.size:
        return cells
    text, (apostrophe, quote, nothing) = buffer.to_pybytes(), from_texts(["'", '"', ""])
    if _FORMULA_BYTES[np.frombuffer(text, np.uint8).take(starts, mode="clip")].any() and not _are_numbers(
        cells
    ):
        formula = matches(cells, _FORMULA) & ~matches(cells, _NUMBER)
        cells = pc.if_else(
            from_numpy(formula), pc.binary_join_element_wise(apostrophe, cells, nothing), cells
        )
    if any(mark.encode() in text for mark in _NEEDS_QUOTES):
        quoted = pc.binary_join_element_wise(quote, pc.replace_substring(cells, '"', '""'), quote, nothing)
        cells = pc.if_else(from_numpy(matches(cells, f"[{_NEEDS_QUOTES}]")), quoted, cells)
    return cells


def _are_numbers(cells: pa.Array) -> bool:
    """Return whether all cells are finite numbers. This is several times faster than a regular expression."""
    try:
        return bool(np.isfinite(as_floats(cells)).all())
    except pa.ArrowInvalid:
        return False


def _content(cells: pa.Array) -> tuple[pa.Buffer, np.ndarray]:
    """Return the bytes of a text array that has at least one cell, and where in them each cell starts."""
    _, offsets, data = cells.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return (data or pa.py_buffer(b""))[bounds[0] : bounds[-1]], bounds[:-1] - bounds[0]
