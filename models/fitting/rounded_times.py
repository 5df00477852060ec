"""Detect and undo the rounding of pickup times, which some publishers apply for privacy."""

import numpy as np

from ..arrays import Floats

FINEST_STEP = 300  # seconds
_STEPS = (3600, 1800, 900, 600, FINEST_STEP)
# The fewest times that show rounding. If times are given to the minute, this many all fall on a step by
# chance about once in ten million.
_MIN_TIMES = 10
_NEARLY_ALL = 0.95  # a few rows may have been entered by hand
_GOLDEN = (5**0.5 - 1) / 2  # Multiples of the golden ratio, modulo 1, fill the unit interval evenly.


def rounding_step(seconds: Floats, total: int) -> int:
    """Find the step that pickup times were rounded to.

    Args:
        seconds: The times. Those that are not multiples of `FINEST_STEP` may be left out.
        total: The number of times, including any that were left out.

    Returns:
        The longest step, in seconds, that divides nearly all of the times, or 0 if there is none.
    """
    seconds = seconds[seconds % FINEST_STEP == 0]
    if len(seconds) < _MIN_TIMES or not np.ptp(seconds):
        return 0
    return next((step for step in _STEPS if (seconds % step == 0).sum() >= _NEARLY_ALL * total), 0)


def spread(seconds: Floats, step: int) -> Floats:
    """Spread equal, rounded times evenly over the step that begins at them.

    Adjacent rows end up far apart in time, so any ordering by zone or fare is broken up.

    Args:
        seconds: The rounded times in ascending order, shape (trips,).
        step: The rounding step, in seconds.

    Returns:
        The new time of each trip, in whole seconds, shape (trips,).
    """
    stamps, first, count = np.unique(seconds, return_index=True, return_counts=True)
    group = np.repeat(np.arange(len(stamps)), count)
    rank = np.arange(len(seconds)) - first[group]
    phase = (stamps // step * _GOLDEN % 1)[group]  # so that lone trips get different offsets
    place = np.empty(len(seconds))
    place[np.argsort(group + (rank * _GOLDEN + phase) % 1, kind="stable")] = rank + phase
    return seconds + np.floor(place / count[group] * step)
