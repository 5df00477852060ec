"""Array types and the few array idioms that the models share."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

LARGE = 200_000  # An array with this many entries is worth a second thread or a smaller type.
_BLOCK = 1 << 14  # entries, so that a formula's intermediate arrays stay in the processor's cache
_First = TypeVar("_First")
_Second = TypeVar("_Second")


def ranks(counts: Ints) -> Ints:
    """Each item's place within its group, for groups laid end to end: [2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def sums(group: Ints, amount: Floats | Ints, groups: int) -> Floats:
    """Return the total `amount` in each group, shape (groups,). `group` holds each entry's group number."""
    return np.bincount(group, amount, groups).astype(float, copy=False)


def with_bits(values: Floats, bits: int) -> Floats:
    """Round doubles to this many bits after the leading one, so that they compress better."""
    dropped = 52 - bits
    raw = np.ascontiguousarray(values, np.float64).view(np.int64) + (1 << dropped - 1)
    raw &= -1 << dropped
    return raw.view(np.float64)


def merged(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the sorted union of two arrays of indices, and the position in it of each entry of each."""
    present = np.zeros(max(first.max(initial=0), second.max(initial=0)) + 1, dtype=bool)
    present[first] = present[second] = True
    place = np.cumsum(present) - 1
    return np.flatnonzero(present), place[first], place[second]


def net_out(tail: Ints, head: Ints, amount: Floats | Ints, size: int) -> Floats:
    """Per node of a network: the amount on the edges that leave it, less that on those which reach it."""
    return sums(tail, amount, size) - sums(head, amount, size)


def blockwise(formula: Callable[..., tuple[NDArray[Any], ...]], *arrays: Any) -> tuple[NDArray[Any], ...]:
    """Evaluate an elementwise `formula(*arrays)` that returns a tuple of arrays.

    Large arrays are processed in blocks on two threads, which avoids large temporary arrays. Scalar arguments
    are passed to every block unchanged.
    """
    size = max(map(np.size, arrays))
    if size < LARGE:
        return formula(*arrays)

    def block(start: int) -> tuple[NDArray[Any], ...]:
        return formula(
            *(array[start : start + _BLOCK] if np.size(array) == size else array for array in arrays)
        )

    def fill(first: int) -> None:
        for start in range(first, size, 2 * _BLOCK):
            for result, part in zip(results, block(start), strict=True):
                result[start : start + _BLOCK] = part

    results = [np.empty(size, part.dtype) for part in block(0)]
    side_by_side(lambda: fill(0), lambda: fill(_BLOCK), size)
    return tuple(results)


def side_by_side(
    first: Callable[[], _First], second: Callable[[], _Second], size: int
) -> tuple[_First, _Second]:
    """Return the results of two independent functions. They use two threads if `size` is `LARGE`."""
    if size < LARGE:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(copy_context().run, second)  # NumPy keeps its error state there
        return first(), other.result()


def dot(left: Floats | Ints, right: Floats) -> float:
    """Return the dot product of two vectors. It avoids BLAS, whose sums depend on the thread count."""
    return float(np.einsum("i,i", left, right))
