"""Conversions between Arrow and NumPy, and helpers for Arrow's text arrays.

The conversions work on buffers, because PyArrow's own import pandas, which takes half a second.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...models.arrays import Bools, Floats, Ints

EXACT_INTEGERS = 2**53  # Above this, a double rounds a whole number, which would make two ids equal.
_WORD, _MOST_WORDS = 8, 8  # A text's hash is made from at most its last 8 words, each of 8 bytes.
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # the golden ratio's bits, as in Fibonacci hashing


def as_floats(array: pa.Array) -> Floats:
    """Return a copy of the array as floats, with NaN for null."""
    values = view(array.cast(pa.float64(), safe=False), np.float64).copy()
    if array.null_count:
        values[as_mask(array.is_null())] = np.nan
    return values


def as_mask(array: pa.Array) -> Bools:
    """Return a boolean array that has no nulls as a NumPy mask."""
    return view(array.cast(pa.uint8()), np.bool_)


def matches(cells: pa.Array, pattern: str) -> Bools:
    """Return a mask of the cells in which the regular expression is found. A null never matches."""
    return as_mask(pc.match_substring_regex(cells, pattern)) & as_mask(cells.is_valid())


def whole_numbers_as_text(cells: pa.Array) -> pa.Array:
    """Return the cells as text, in which a float that is exactly a whole number has no exponent."""
    if not pa.types.is_floating(cells.type):
        return cells.cast(pa.string())
    values = as_floats(cells)
    whole = (np.floor(values) == values) & (np.abs(values) < EXACT_INTEGERS)
    digits = from_numpy(np.where(whole, values, 0).astype(np.int64)).cast(pa.string())
    return digits if whole.all() else pc.if_else(from_numpy(whole), digits, cells.cast(pa.string()))


def distinct(cells: pa.Array) -> tuple[pa.Array, Ints]:
    """Return the distinct values in order of first appearance, and each cell's index into them."""
    encoded = pc.dictionary_encode(cells, null_encoding="encode")
    return encoded.dictionary, view(encoded.indices, np.int32)


def find_repeats(ids: pa.Array) -> tuple[Ints, Ints]:
    """Find the entries of a text array, which must have no nulls, that repeat an earlier entry.

    Arrow's hash table of all the texts would take several times their memory, and its sort would take four
    times as long. Instead, sorted hashes select the candidates, and only those are compared in full.

    Returns:
        The indices of the repeats, and for each of them the index of the text's first occurrence.
    """
    if not len(ids):
        return np.empty(0, int), np.empty(0, int)
    hashes = _hashes(ids)
    order = np.argsort(hashes)
    collisions = np.flatnonzero(np.diff(hashes[order]) == 0)
    is_candidate = np.zeros(len(ids), bool)
    is_candidate[order[collisions]] = is_candidate[order[collisions + 1]] = True
    indices = np.flatnonzero(is_candidate)
    _, text = distinct(ids.take(from_numpy(indices)))
    is_first = np.diff(np.maximum.accumulate(text), prepend=-1) > 0  # texts are numbered as they appear
    return indices[~is_first], indices[is_first][text[~is_first]]


def _hashes(ids: pa.Array) -> np.ndarray:
    """Return a 64-bit hash of each text."""
    index = np.int64 if pa.types.is_large_string(ids.type) else np.int32
    lengths = view(pc.binary_length(ids), index)
    if lengths.min() < _WORD:
        ids = pc.ascii_lpad(ids, _WORD)
    _, offsets, data = ids.buffers()
    bounds = np.frombuffer(offsets, index, ids.offset + len(ids) + 1)[ids.offset :]
    word_at = np.ndarray(data.size - _WORD + 1, np.uint64, data, strides=(1,))
    hashes = np.zeros(len(ids), np.uint64)
    for back in range(_WORD, min(lengths.max(), _WORD * _MOST_WORDS) + _WORD, _WORD):
        hashes ^= hashes >> np.uint64(32)
        hashes += word_at[np.maximum(bounds[1:] - back, bounds[:-1])]
        hashes *= _MIXER
    return hashes


def from_numpy(values: NDArray[Any]) -> pa.Array:
    """Return a one-dimensional numeric or boolean array as an Arrow array, with null for NaN."""
    values = np.ascontiguousarray(values)
    if values.dtype.kind == "b":
        return pa.Array.from_buffers(pa.bool_(), len(values), [None, _bits(values)])
    valid = _bits(~np.isnan(values)) if values.dtype.kind == "f" else None
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)]
    )


def from_texts(texts: Sequence[str]) -> pa.Array:
    """Return the texts as an Arrow string array."""
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(encoded), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))


def joined(column: pa.ChunkedArray) -> pa.Array:
    """Return the chunks of a column as one array, even if there are no chunks."""
    return column.combine_chunks() if column.num_chunks else pa.nulls(0, column.type)


def _bits(mask: Bools) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))


def view(array: pa.Array, dtype: type) -> NDArray[Any]:
    """Return a NumPy view, without copying, of an array that has no nulls and whose type is `dtype`."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)
