"""Finding the rows in which a rider looks again at the price of the same request."""

import numpy as np
import pyarrow as pa

from ...models.arrays import Bools, Ints
from ...models.city.looks import deciding_looks, shared_ids
from ...models.city.network import City
from ..tables.arrow import as_mask, find_repeats, from_numpy, matches
from ..tables.faults import Warn
from ..tables.text import shown
from .part import Part

# Words for an unknown rider.
_NO_ID = r"(?i)^\W*(|guest|anon|anonymous|unknown|undefined|nil|n/a|missing|redacted|walk.?in|true|false)\W*$"
_ZERO_ID = r"^(-1|[0-]+)$"
_MAX_ZERO_LOOKS = 5  # riders may be numbered from 0, so such an id is a placeholder only if it is frequent


def repeated_looks(
    parts: list[Part], kept: Bools, served: Ints | None, city: City, window: float, warn: Warn
) -> Ints:
    """Return the indices of the rows to drop because another row represents the same request.

    Args:
        parts: The day's files, whose rows are indexed consecutively.
        kept: A mask of the rows that are valid so far.
        served: How many riders of each row got a car, if the files say.
        city: The city whose arcs the rows name.
        window: The longest gap between successive looks of one request, in minutes.
        warn: The callback that receives a warning about an id that seems to be a placeholder.
    """
    pieces, start = [], 0
    for part in parts:
        table = part.table
        if "rider_id" in table:
            ids = table.ids("rider_id")
            # A row that counts several quotes is not one rider's look.
            named = kept[start : start + len(table)] & (part.requests == 1) & as_mask(ids.is_valid())
            rows = np.flatnonzero(named & ~matches(ids, _NO_ID))
            minute = np.full(len(rows), np.nan) if part.minute is None else part.minute[rows]
            pieces.append(
                (ids.take(from_numpy(rows)), rows + start, part.arc[rows], minute, part.accepts[rows])
            )
        start += len(table)
    if not pieces:
        return np.empty(0, int)
    texts, *columns = zip(*pieces, strict=True)
    ids, (row, arc, minute, accepts) = pa.concat_arrays(texts), map(np.concatenate, columns)

    again, first = find_repeats(ids)
    rider = np.arange(len(ids))
    rider[again] = first
    looks, accepted = np.bincount(rider)[rider], accepts > 0
    if (shared := shared_ids(rider, accepted)).any():
        warn(
            "shared ids",
            f"rider_id {shown(ids[int(shared.argmax())].as_py())} is on {looks[shared.argmax()]:,} quotes of "
            "one day, too many for one rider, so each of them counts as a request. Leave the id blank where "
            "the rider is not known.",
        )
    frequent = np.flatnonzero(looks > _MAX_ZERO_LOOKS)
    shared[frequent] |= matches(ids.take(from_numpy(frequent)), _ZERO_ID)
    several = np.flatnonzero((looks > 1) & ~shared)
    row = row[several]
    got_car = np.zeros(len(row), bool) if served is None else served[row] > 0
    deciding = deciding_looks(
        city, rider[several], arc[several], minute[several], accepted[several], got_car, window
    )
    return row[~deciding]
