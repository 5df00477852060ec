"""Detect rows of trip records that describe the same trip twice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Repeats:
    """The duplicate rows in a set of trip records.

    Attributes:
        by_id: The rows to drop because an earlier row has the same trip id, shape (rows,).
        across_exports: The rows without a usable id to drop because another export has an equal row, shape
            (rows,).
        changed: The number of rows in `by_id` that differ from the row that is kept.
        twins: The number of rows without an id that equal another row of their own export. They are kept.
        ids_reused: Whether different trips share ids, as when each file numbers its rows from 1.
    """

    by_id: Bools
    across_exports: Bools
    changed: int
    twins: int
    ids_reused: bool


def find_repeated_trips(
    trip_id: Ints, export: Ints, start: Floats, places: Sequence[np.ndarray], fare: Floats, seconds: Floats
) -> Repeats:
    """Find duplicate rows. Every array has shape (rows,), sorted so that equal rows are adjacent.

    Args:
        trip_id: An integer code for the trip's id, or -1 if it has none.
        export: The number of the export that the row came from.
        start: The pickup time, in seconds.
        places: The columns that locate the pickup and the drop-off.
        fare: The fare.
        seconds: The duration.

    Returns:
        The rows to drop, and counts to report to the user.
    """
    is_new = np.arange(len(start)) == 0
    for values in (start, *places, fare, seconds):
        is_new[1:] |= values[1:] != values[:-1]
    content = np.cumsum(is_new) - 1

    again, first = _repeated(trip_id)
    elsewhere = np.any([values[again] != values[first] for values in places], axis=0)
    differences = elsewhere.astype(int) + (start[again] != start[first]) + (fare[again] != fare[first])
    # A corrected row usually differs in one of place, time and fare. If many rows with the same id differ in
    # more, they are different trips.
    others = int((differences >= 2).sum())
    ids_reused = others > max(len(again) / 2, 0.02 * len(start))
    if ids_reused:
        again, first = _repeated(np.where(trip_id < 0, -1, content * (int(trip_id.max()) + 1) + trip_id))
    by_id = np.zeros(len(start), bool)
    by_id[again] = True

    # Among equal rows, prefer one with an id, and then the one from the earliest export.
    named = (trip_id >= 0) & (not ids_reused)
    rank = np.where(named, -1, export)
    best = np.minimum.reduceat(rank, np.flatnonzero(is_new))[content] if len(start) else rank
    own = np.zeros(len(start), bool)
    if named.any() and not named.all():  # equal rows of one export are two trips, even if one has no id
        keys = content * (int(export.max()) + 1) + export
        own[~named] = np.isin(keys[~named], keys[named])
    across = (rank != best) & ~own & ~by_id
    twins = int((~is_new & (trip_id < 0) & (export == np.roll(export, 1))).sum())
    return Repeats(by_id, across, int((content[again] != content[first]).sum()), twins, ids_reused)


def _repeated(keys: Ints) -> tuple[Ints, Ints]:
    """Return the indices of non-negative keys that occurred before, and those of their first occurrences."""
    keyed = np.flatnonzero(keys >= 0)
    _, first, group = np.unique(keys[keyed], return_index=True, return_inverse=True)
    is_again = first[group] != np.arange(len(keyed))
    return keyed[is_again], keyed[first[group[is_again]]]
