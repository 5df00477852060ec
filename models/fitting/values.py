"""Estimate riders' values on every arc, using the fares that they paid as a proxy."""

import numpy as np

from ..arrays import Floats, sums
from ..city.network import DEFAULT_SPREAD
from .shrinkage import pooled_means
from .trips import Trips

_TRIPS_OF_PRIOR = 8  # Shrinkage constant: with this many trips, a group's own variance gets weight 0.5.


def fit_values(trips: Trips, by_distance: Floats, slots: int) -> tuple[Floats, Floats]:
    """Estimate the distribution of fares on each arc by hierarchical shrinkage.

    Args:
        trips: The trips.
        by_distance: The mean fare that distance alone predicts, shape (zones, zones).
        slots: The number of slots in a day.

    Returns:
        The mean and the standard deviation, each of shape (slots, zones, zones).
    """
    zones = len(by_distance)
    pair, arc = trips.pairs(zones), trips.arcs(zones)
    mean = np.tile(by_distance, (slots, 1, 1))
    for group, shape in (
        (trips.origin, (1, zones, 1)),
        (trips.destination, (1, 1, zones)),
        (pair, (1, zones, zones)),
        (trips.slot, (slots, 1, 1)),
        (arc, mean.shape),
    ):
        error = trips.fare / mean.ravel()[arc] - 1
        mean *= 1 + pooled_means(group, error, int(np.prod(shape))).reshape(shape)

    # These errors predate the correction by arc, which would fit away some of the true spread.
    squares = np.minimum(error**2, 4)
    overall = (squares.sum() + DEFAULT_SPREAD**2) / (len(trips) + 1)
    by_pair = _shrunk_variance(np.full(zones**2, overall), pair, squares)
    by_arc = _shrunk_variance(np.tile(by_pair, slots), arc, squares)
    return mean, mean * np.sqrt(by_arc).reshape(mean.shape)


def _shrunk_variance(broader: Floats, group: np.ndarray, squares: Floats) -> Floats:
    count = np.bincount(group, minlength=len(broader))
    return (sums(group, squares, len(broader)) + _TRIPS_OF_PRIOR * broader) / (count + _TRIPS_OF_PRIOR)
