"""JSON Lines files: one object on each line, whose keys are the headings.

A row's number is that of its line. The keys of a nested object are joined by dots, as in `pickup.zone`.
"""

import io
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from ...models.errors import InputError
from .arrow import EXACT_INTEGERS, as_floats, from_numpy, from_texts, joined
from .header import Cells, Wanted
from .source import check_rows
from .text import shown

_SAMPLED_LINES = 100  # This finds nearly every key that holds text. Missing one only costs time.
_ONE_PER_LINE = "Write one object on each line"


class _IrregularError(Exception):
    """Arrow cannot read the file, or would change its values."""


def read_json_lines(path: Path, data: bytes, wanted: Wanted) -> Cells:
    """Split UTF-8 text into cells. Empty lines are dropped, and lines without an object are reported."""
    if data.lstrip().startswith(b"["):
        raise InputError(f"{path}, line 1: this is a JSON array, not JSON Lines. {_ONE_PER_LINE}.")
    lines = data.count(b"\n") + (not data.endswith(b"\n"))
    check_rows(path, lines, "lines")
    try:
        return _read_with_arrow(path, data, wanted, lines)
    except (_IrregularError, pa.ArrowException, UnicodeError):
        return _read_line_by_line(path, data, wanted)


def _read_with_arrow(path: Path, data: bytes, wanted: Wanted, lines: int) -> Cells:
    """Read a file quickly, provided that every line is an object and each key has a single type."""
    if not data.startswith(b"{") or data.count(b"\n{") + 1 != lines:
        raise _IrregularError
    table = pyarrow.json.read_json(
        pa.BufferReader(data),
        pyarrow.json.ReadOptions(use_threads=False),
        pyarrow.json.ParseOptions(explicit_schema=_sampled_schema(data)),
    )
    if table.num_rows != lines:
        raise _IrregularError
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    header = table.column_names
    indices = wanted.find(path, header)
    columns = {column: _plain(joined(table.column(index))) for column, index in indices.items()}
    headings = {column: header[index] for column, index in indices.items()}
    return Cells(columns, headings, header, np.arange(1, lines + 1))


def _sampled_schema(data: bytes) -> pa.Schema:
    """Infer types from the first lines. Without a schema, Arrow parses times and drops their offsets."""
    sample: dict[str, Any] = {}
    for line, _ in zip(io.BytesIO(data), range(_SAMPLED_LINES), strict=False):
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            raise _IrregularError from None
        for key, value in record.items():
            if sample.get(key) is None or isinstance(value, float):
                sample[key] = value
    return pa.schema(_fields(sample))


def _fields(record: dict[str, Any]) -> list[tuple[str, pa.DataType]]:
    types = {str: pa.string(), bool: pa.bool_(), int: pa.int64(), float: pa.float64()}
    return [
        (key, pa.struct(_fields(value)) if isinstance(value, dict) else types[type(value)])
        for key, value in record.items()
        if not isinstance(value, list | None)
    ]


def _plain(cells: pa.Array) -> pa.Array:
    """Return numbers unchanged and anything else as text, unless Arrow may have altered the values."""
    if pa.types.is_timestamp(cells.type):
        raise _IrregularError
    if pa.types.is_floating(cells.type) and (np.abs(as_floats(cells)) > EXACT_INTEGERS).any():
        raise _IrregularError
    is_number = pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
    return cells if is_number else cells.cast(pa.string())


def _read_line_by_line(path: Path, data: bytes, wanted: Wanted) -> Cells:
    """Read any file, slowly, keeping every value as the text that the file has."""
    decoder = json.JSONDecoder(object_pairs_hook=_flat, parse_int=str, parse_float=str, parse_constant=str)
    rows: list[int] = []
    unreadable: dict[int, str] = {}
    texts: dict[str, list[str]] = defaultdict(list)
    for number, line in _lines(data):
        try:
            record = _decode(decoder, line)
        except ValueError as error:
            if rows and not line.endswith("\n") and line.startswith("{") and not line.rstrip().endswith("}"):
                raise InputError(
                    f"{path}, line {number}: the file ends in the middle of this line, so it is cut off or "
                    "still being written. Supply the whole file."
                ) from None
            unreadable[number] = f"line {number} {error}"
            continue
        for key, text in record.items():
            cells = texts[key]
            if len(cells) < len(rows):
                cells += [""] * (len(rows) - len(cells))
            cells.append(text)
        rows.append(number)
    if not rows:
        cause = next(iter(unreadable.values()), f"the file is empty. {_ONE_PER_LINE}")
        raise InputError(f"{path}: {cause}.")
    header = list(texts)
    headings = {column: header[index] for column, index in wanted.find(path, header).items()}
    columns = {column: _column(texts[heading], len(rows)) for column, heading in headings.items()}
    return Cells(columns, headings, header, np.array(rows), unreadable=unreadable)


def _lines(data: bytes) -> Iterator[tuple[int, str]]:
    """Yield the non-empty lines with their numbers. Concatenated files may have byte order marks inside."""
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(data), "utf-8"), start=1):
        if not re.fullmatch(r"[\s\0\x1a\ufeff]*|```\w*\s*", line):
            yield number, line.lstrip("\ufeff \t")


def _decode(decoder: json.JSONDecoder, line: str) -> dict[str, str]:
    """Return a line's cells by heading. A `ValueError`'s message completes a sentence about the line."""
    try:
        # Lines that were copied out of an array end with a comma.
        record = decoder.decode(line.rstrip().removesuffix(","))
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at character {error.pos + 1}"
        raise ValueError(f"is not valid JSON ({cause}). {_ONE_PER_LINE}") from None
    except RecursionError:
        raise ValueError("is nested too deeply. Write flat objects") from None
    if not isinstance(record, dict):
        raise ValueError(f"is not a JSON object. {_ONE_PER_LINE}")
    return record


def _flat(pairs: list[tuple[str, Any]]) -> dict[str, str]:
    record, seen = {}, set()
    for key, value in pairs:
        if key in seen:
            raise ValueError(f"has the key {shown(key)} twice. Keep one")
        seen.add(key)
        if isinstance(value, str):
            record[key] = value
        elif isinstance(value, dict):
            record |= {f"{key}.{inner}": text for inner, text in value.items()}
        else:
            record[key] = "" if value is None else json.dumps(value)
    return record


def _column(texts: list[str], rows: int) -> pa.Array:
    """Return a text column of length `rows`, in which absent and empty values are null."""
    filled = np.zeros(rows, bool)
    filled[: len(texts)] = np.fromiter(map(bool, texts), bool, len(texts))
    _, offsets, data = from_texts(texts + [""] * (rows - len(texts))).buffers()
    return pa.StringArray.from_buffers(rows, offsets, data, from_numpy(filled).buffers()[1])
