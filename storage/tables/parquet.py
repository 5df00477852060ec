"""Parquet files. The fields of a struct are columns whose names are joined by dots, as in `pickup.zone`."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...models.errors import InputError
from .arrow import as_floats, from_numpy, from_texts, joined
from .header import Cells, Wanted
from .source import check_bytes, check_rows
from .text import shown

_EXACT_IN_FLOAT32 = 2**24  # Above this, a 32-bit float rounds a whole number.
_KEPT_TYPES = (pa.types.is_integer, pa.types.is_float64, pa.types.is_timestamp, pa.types.is_duration)


def read_parquet(path: Path, data: bytes, wanted: Wanted) -> Cells:
    """Return the wanted columns of the Parquet file whose content is `data`."""
    try:
        return _read(path, pq.ParquetFile(pa.BufferReader(data)), wanted)
    except (pa.ArrowException, OSError):
        suffix = path.suffix or "otherwise"
        named = "" if suffix.lower() == ".parquet" else f", though it is named {suffix}"
        raise InputError(
            f"{path}: this is a Parquet file that is cut off or damaged{named}. Copy or export it again."
        ) from None


def _read(path: Path, file: pq.ParquetFile, wanted: Wanted) -> Cells:
    metadata, header = file.metadata, _header(file.schema_arrow)
    check_rows(path, metadata.num_rows)
    check_bytes(
        path, sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    )
    columns, headings = {}, {}
    for column, index in wanted.find(path, header).items():
        table = file.read([header[index]], use_threads=False)
        while any(map(pa.types.is_struct, table.schema.types)):
            table = table.flatten()
        cells = joined(table.column(0))
        try:
            columns[column], headings[column] = _plain(cells), header[index]
        except pa.ArrowException:
            if column not in wanted.incidental:
                raise InputError(
                    f"{path}: column {shown(header[index])} holds {cells.type}. Export it as text or numbers."
                ) from None
    return Cells(columns, headings, header, np.arange(1, metadata.num_rows + 1))


def _header(schema: pa.Schema) -> list[str]:
    """Return the headings. A struct's later fields come last, so that other columns keep their positions."""

    def leaves(field: pa.Field) -> list[str]:
        is_nested = pa.types.is_struct(field.type) and field.type.num_fields
        return [name for inner in field.flatten() for name in leaves(inner)] if is_nested else [field.name]

    names = [leaves(field) for field in schema]
    return [first for first, *_ in names] + [name for _, *later in names for name in later]


def _plain(cells: pa.Array) -> pa.Array:
    """Integers, doubles, timestamps and durations stay as they are; anything else is read as its text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if any(is_kept(cells.type) for is_kept in _KEPT_TYPES):
        return cells
    if isinstance(cells, pa.ExtensionArray):
        cells = cells.storage
    if pa.types.is_fixed_size_binary(cells.type) and cells.type.byte_width == 16:  # a UUID
        return from_texts([(cell or b"").hex() for cell in cells.to_pylist()])
    texts = cells.cast(pa.string())  # so that a 32-bit 8.3 is 8.3, not 8.30000019
    if pa.types.is_float32(cells.type) and (inexact := np.abs(as_floats(cells)) > _EXACT_IN_FLOAT32).any():
        # Written in full, such a time or id would not show that its last digits are lost.
        short = from_texts([f"{value:.5E}" for value in as_floats(cells)[inexact]])
        return pc.replace_with_mask(texts, from_numpy(inexact), short)
    if pa.types.is_decimal(cells.type):  # Trailing zeros come from the column's scale, so 41.000 becomes 41.
        return pc.replace_substring_regex(texts, r"\.0*$|(\.\d*[1-9])0+$", r"\1")
    return texts
