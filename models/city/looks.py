"""Telling requests from looks: a rider may see the price of one trip several times before answering."""

import numpy as np

from ..arrays import Bools, Floats, Ints
from .network import City

# An id with this many looks and this share of the day's is a placeholder: no rider is so much of a market.
_MIN_PLACEHOLDER_LOOKS, _MIN_PLACEHOLDER_SHARE = 20, 0.05
_MAX_RIDES = 20  # of one rider in a day; this finds a placeholder that is a small share of a large city
# Without times, looks in adjacent slots are joined if a slot is at most this many windows long. In longer
# slots few looks cross a boundary, and such a pair is more likely to be two requests.
_MAX_WINDOWS_PER_SLOT = 2


def shared_ids(rider: Ints, accepted: Bools) -> Bools:
    """For each look, whether its id is too busy to be one rider's.

    Args:
        rider: A number for the id of each of the day's looks, from 0.
        accepted: Whether each look was accepted.
    """
    looks, rides = np.bincount(rider), np.bincount(rider, accepted)
    common = looks >= max(_MIN_PLACEHOLDER_LOOKS, _MIN_PLACEHOLDER_SHARE * len(rider))
    return (common | (rides > _MAX_RIDES))[rider]


def deciding_looks(
    city: City, rider: Ints, arc: Ints, minute: Floats, accepted: Bools, served: Bools, window: float
) -> Bools:
    """Mark the one look that stands for each request.

    A rider's looks at one origin and destination are one request while each follows the one before within
    the window. The accepted look stands for it, or else the last. Accepts that are more than a window apart
    are separate rides, whatever lies between them. Of closer ones, the last that got a car stands.

    Args:
        city: The city whose arcs the looks name.
        rider: A number for each look's rider. Looks at the same time are taken in the order given.
        arc: Each look's arc.
        minute: Its time since the service day began, or NaN if only its slot is known.
        accepted: Whether it was accepted.
        served: Whether it is known to have got a car.
        window: The longest gap between successive looks of one request, in minutes.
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
        """Number the runs of close looks among these, from 0."""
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
    return np.diff(run, append=-1) != 0
