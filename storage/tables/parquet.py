"""Parquet files."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...models.errors import InputError
from ...models.limits import MAX_ROWS
from .arrow import joined
from .cells import Cells
from .header import Wanted
from .source import check_bytes
from .text import shown


def read_parquet(path: Path, data: bytes, wanted: Wanted) -> Cells:
    try:
        return _read(path, pq.ParquetFile(pa.BufferReader(data)), wanted)
    except (pa.ArrowException, OSError):
        named = (
            "" if path.suffix.lower() == ".parquet" else f", though it is named {path.suffix or 'otherwise'}"
        )
        raise InputError(
            f"{path}: this is a Parquet file that is cut off or damaged{named}. Copy or export it again."
        ) from None


def _read(path: Path, file: pq.ParquetFile, wanted: Wanted) -> Cells:
    facts, header = file.metadata, file.schema_arrow.names
    if facts.num_rows > MAX_ROWS:
        raise InputError(
            f"{path}: {facts.num_rows:,} rows are past the limit of {MAX_ROWS:,}. Split the file."
        )
    check_bytes(path, sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups)))
    headings = {column: header[place] for column, place in wanted.find(path, header).items()}
    table = file.read(list(dict.fromkeys(headings.values())), use_threads=False)
    columns = {column: _plain(path, name, joined(table[name])) for column, name in headings.items()}
    return Cells(columns, headings, np.arange(1, facts.num_rows + 1))


def _plain(path: Path, name: str, cells: pa.Array) -> pa.Array:
    """Integers, doubles and timestamps stay as they are; anything else is read as its text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if (
        pa.types.is_integer(cells.type)
        or pa.types.is_float64(cells.type)
        or pa.types.is_timestamp(cells.type)
    ):
        return cells
    try:
        return cells.cast(pa.string())  # so that a 32-bit 8.3 is 8.3, not 8.30000019
    except pa.ArrowException:
        raise InputError(
            f"{path}: column {shown(name)} holds {cells.type}. Export it as text or numbers."
        ) from None
