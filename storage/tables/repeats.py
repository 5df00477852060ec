"""Finding the few repeated ids among millions."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...models.arrays import Ints
from .arrow import distinct, from_numpy, view

_WORD = 8  # bytes
_MOST_WORDS = 8
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def find_repeats(ids: pa.Array) -> tuple[Ints, Ints]:
    """The places of the texts that occur earlier too, and for each the place of its first occurrence.

    A hash table of all the texts would take several times their memory, so sorted fingerprints pick out
    the suspects, and only those are compared in full.
    """
    if not len(ids):
        return np.empty(0, int), np.empty(0, int)
    prints = _fingerprints(ids)
    order = np.argsort(prints)
    twins = np.flatnonzero(np.diff(prints[order]) == 0)
    suspect = np.zeros(len(ids), bool)
    suspect[order[twins]] = suspect[order[twins + 1]] = True
    place = np.flatnonzero(suspect)
    _, text = distinct(ids.take(from_numpy(place)))
    is_first = np.diff(np.maximum.accumulate(text), prepend=-1) > 0  # texts are numbered as they appear
    return place[~is_first], place[is_first][text[~is_first]]


def _fingerprints(ids: pa.Array) -> np.ndarray:
    """Equal texts get equal numbers, and different ones seldom do."""
    lengths = view(pc.binary_length(ids), np.int32)
    if lengths.min() < _WORD:
        ids = pc.ascii_lpad(ids, _WORD)
    _, offsets, data = ids.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(ids) + 1, 4 * ids.offset)
    word_at = np.ndarray(data.size - _WORD + 1, np.uint64, data, strides=(1,))
    prints = np.zeros(len(ids), np.uint64)
    for back in range(_WORD, min(lengths.max(), _WORD * _MOST_WORDS) + _WORD, _WORD):
        prints ^= prints >> np.uint64(32)
        prints += word_at[np.maximum(bounds[1:] - back, bounds[:-1])]
        prints *= _MIXER
    return prints
