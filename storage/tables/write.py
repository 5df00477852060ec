"""Writing tables that read back exactly and are safe to open in a spreadsheet."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...models.arrays import Ints
from .arrow import distinct, from_numpy, from_texts, joined
from .text import escape

# Rows per batch, and batches in memory. They limit the text that waits for a slow disk to a few MB.
_BATCH, _BATCHES_AT_ONCE = 1 << 13, 32
_SAMPLED = 50_000  # This many rows are checked for repeated values. A wrong guess only costs disk space.


def labels(texts: Sequence[str], index: Ints) -> pa.Array:
    """Return a dictionary-encoded text column whose row `i` is `texts[index[i]]`."""
    return pa.DictionaryArray.from_arrays(from_numpy(index.astype(np.int32)), from_texts(texts))


def to_arrow(columns: Mapping[str, Any]) -> pa.Table:
    """Build an Arrow table from named NumPy arrays, Arrow arrays or lists. NaN in an array becomes null."""
    return pa.Table.from_arrays([_array(values) for values in columns.values()], list(columns))


def write_table(path: Path, columns: Mapping[str, Any] | pa.Table) -> None:
    """Write a table, in the format that the file's extension selects.

    Args:
        path: The file. `.parquet` selects Parquet, `.gz` compressed CSV, and anything else CSV in UTF-8.
        columns: An Arrow table, or columns by name as `to_arrow` takes them.
    """
    table = columns if isinstance(columns, pa.Table) else to_arrow(columns)
    if path.suffix.lower() == ".parquet":
        write_parquet(path, [table])
        return
    arrays, needs_quotes = [], False
    for column in table.columns:
        cells = joined(column)
        if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
            texts, index = distinct(cells)
            cells = pa.DictionaryArray.from_arrays(from_numpy(index), texts)
        if pa.types.is_dictionary(cells.type):
            safe = [escape(text or "") for text in cells.dictionary.cast(pa.string()).to_pylist()]
            # Spreadsheets in some languages split on semicolons, which would start a new cell.
            needs_quotes |= not set('",;\t\r\n').isdisjoint("".join(safe))
            cells = pa.DictionaryArray.from_arrays(cells.indices, from_texts(safe))
        arrays.append(cells)
    table = pa.Table.from_arrays(arrays, table.column_names)

    def format_batch(start: int) -> pa.Buffer:
        text = pa.BufferOutputStream()
        options = pyarrow.csv.WriteOptions(
            include_header=start == 0,
            batch_size=_BATCH,
            quoting_style="needed" if needs_quotes else "none",
            quoting_header="none",
        )
        pyarrow.csv.write_csv(table.slice(start, _BATCH), text, options)
        return text.getvalue()

    with (
        pa.output_stream(str(path), compression="gzip" if path.suffix.lower() == ".gz" else None) as file,
        ThreadPoolExecutor(2) as pool,  # Formatting the numbers takes longer than writing them.
    ):
        starts = range(0, max(len(table), 1), _BATCH)
        for first in range(0, len(starts), _BATCHES_AT_ONCE):
            file.writelines(pool.map(format_batch, starts[first : first + _BATCHES_AT_ONCE]))


def write_parquet(path: Path, parts: Iterable[pa.Table]) -> None:
    """Write one or more tables with the same schema as one Parquet file, in widely supported encodings."""
    import pyarrow.parquet as pq  # only when needed: it is slow to import

    parts = iter(parts)
    first = next(parts)
    repeating = [name for name in first.column_names if has_repeats(first[name])]
    with pq.ParquetWriter(path, first.schema, compression="zstd", use_dictionary=repeating) as writer:
        for part in chain([first], parts):
            writer.write_table(part)


def has_repeats(column: pa.Array | pa.ChunkedArray) -> bool:
    """Return whether dictionary encoding may pay off, which it does not for mostly distinct floats."""
    if not pa.types.is_floating(column.type):
        return True
    sample = column[:_SAMPLED]
    return 2 * len(sample.unique()) <= len(sample)


def _array(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if not isinstance(values, np.ndarray) and all(isinstance(value, str) for value in values):
        return from_texts(list(values))
    array = np.asarray(values)
    return from_numpy(array) if array.dtype.kind in "biuf" else pa.array(array.tolist())
