"""Group looks into requests.

A look is one showing of a price. A rider may look at the price of one trip several times before answering,
and those looks make up one request.
"""

import numpy as np

from ..arrays import Bools, Floats, Ints
from .network import City

# An id with at least this many looks and this share of the day's looks is treated as a placeholder, because
# no single rider makes up so much of a market.
_MIN_PLACEHOLDER_LOOKS, _MIN_PLACEHOLDER_SHARE = 20, 0.05
# An id with more rides than this in a day is a placeholder too, even if its share of a large city is small.
_MAX_RIDES = 20
# Without times, looks in adjacent slots are joined if a slot is at most this many windows long. In longer
# slots few looks cross a boundary, and such a pair is more likely to be two requests.
_MAX_WINDOWS_PER_SLOT = 2


def shared_ids(rider: Ints, accepted: Bools) -> Bools:
    """Detect placeholder rider ids, which have too much activity to belong to one rider.

    Args:
        rider: A non-negative integer code for the id of each of the day's looks, shape (looks,).
        accepted: Whether each look was accepted, shape (looks,).

    Returns:
        Whether each look has a placeholder id, shape (looks,).
    """
    looks, rides = np.bincount(rider), np.bincount(rider, accepted)
    common = looks >= max(_MIN_PLACEHOLDER_LOOKS, _MIN_PLACEHOLDER_SHARE * len(rider))
    return (common | (rides > _MAX_RIDES))[rider]


def deciding_looks(
    city: City, rider: Ints, arc: Ints, minute: Floats, accepted: Bools, served: Bools, window: float
) -> Bools:
    """Select one look to represent each request.

    A rider's looks at one origin and destination form one request as long as each follows the previous one
    within the window. The accepted look represents the request, or the last look if none was accepted.
    Accepted looks that are more than a window apart are always separate rides. Among closer ones, the last
    that got a car is selected, or else the last of all.

    Args:
        city: The city that the arcs belong to.
        rider: An integer code for each look's rider. This and the other arrays have shape (looks,). Looks at
            the same time are taken in the order given.
        arc: The index of each look's arc.
        minute: The minutes since the service day began, or NaN if only the slot is known.
        accepted: Whether the look was accepted.
        served: Whether the rider is known to have got a car.
        window: The longest gap between successive looks of one request, in minutes.

    Returns:
        A mask of the selected looks, shape (looks,).
    """
    slot, untimed = city.slot[arc], np.isnan(minute)
    minute = np.where(untimed, (slot + 0.5) * city.slot_minutes, minute)
    zones = np.int64(len(city.zones))
    trip = (rider * zones + city.origin[arc]) * zones + city.destination[arc]
    order = np.lexsort((minute, trip))

    def are_close(earlier: Ints, later: Ints) -> Bools:
        close = minute[later] - minute[earlier] <= window + 1e-9  # seconds are inexact as minutes
        apart = slot[later] - slot[earlier]
        may_cross = ~accepted[earlier] & (city.slot_minutes <= _MAX_WINDOWS_PER_SLOT * window)
        close |= (untimed[earlier] | untimed[later]) & ((apart == 0) | ((apart == 1) & may_cross))
        return close & (trip[earlier] == trip[later])

    def number_runs(looks: Ints) -> Ints:
        """Label the sorted `looks` 0, 1, ..., so that consecutive close looks share a label."""
        return np.cumsum(np.append(False, ~are_close(looks[:-1], looks[1:])))[: len(looks)]

    deciding = np.zeros(len(arc), bool)
    request, is_accept = number_runs(order), accepted[order]
    declined = np.bincount(request, is_accept)[request] == 0
    deciding[order[declined & _ends_run(request)]] = True
    accepts = order[is_accept]
    ride = number_runs(accepts)
    deciding[accepts[np.lexsort((served[accepts], ride))][_ends_run(ride)]] = True
    return deciding


def _ends_run(run: Ints) -> Bools:
    """Mark the last element of each run of equal labels."""
    return np.diff(run, append=-1) != 0
