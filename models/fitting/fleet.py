"""Where and when drivers start, and when their shifts end."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.network import City
from ..city.shifts import evenly, shift_slots, staff
from .trips import Trips

_BUSY_SHARE = 0.75  # of the fleet at the peak; an assumption, since records show no idle car
_USUAL_HOURS = 8.0  # an ordinary working day
_REST_MINUTES = 4 * 60  # without a rider: longer than a meal or an airport queue, and shorter than a night


class Shifts(NamedTuple):
    """Which shifts `fit` is asked for."""

    recorded: bool = False  # those of the driver ids, if the records have them
    hours: float | None = None  # else of this length

    def basis(self, trips: Trips) -> str:
        if self.recorded and has_driver_ids(trips):
            return "shifts from driver ids"
        return f"{self.hours or _USUAL_HOURS:g}-hour shifts that cover the trips under way"


def has_driver_ids(trips: Trips) -> bool:
    return bool((trips.driver >= 0).mean() >= 0.5)


def fit_fleet(trips: Trips, duration: Ints, slots: int, days: int, drivers: int | None = None) -> Ints:
    """Slots x zones, for an average day. `drivers` sets the total and keeps the pattern.

    `duration` is slots x zones x zones.
    """
    zones = duration.shape[1]
    starts = _first_pickups(trips, slots, zones) if has_driver_ids(trips) else _needed(trips, duration, slots)
    total = max(round(starts.sum() / days), 1) if drivers is None else drivers
    # Rounding the running total keeps each slot's share, where rounding each state would lose quiet ones.
    running = np.cumsum(starts.ravel())
    return np.diff(np.round(running / running[-1] * total).astype(np.int64), prepend=0).reshape(slots, zones)


def with_shifts(city: City, trips: Trips, days: int, shifts: Shifts, drivers: int | None = None) -> City:
    """The city with an average day's shifts. `drivers` sets their number and keeps the pattern."""
    arrival = trips.slot + city.duration[city.find_arcs(trips.zone[:, 0], trips.zone[:, 1], trips.slot)]
    state, arrival = city.state(trips.zone[:, 0], trips.slot), np.minimum(arrival, city.slots)
    length = shift_slots(_USUAL_HOURS if shifts.hours is None else shifts.hours, city.slot_minutes)
    if shifts.recorded and has_driver_ids(trips):
        starts, ends = _worked(trips, state, arrival, _REST_MINUTES / city.slot_minutes)
        daily = max(round(len(starts) / (trips.driver >= 0).mean() / days), 1)
        chosen = np.lexsort((ends, starts))[
            evenly(np.ones(len(starts)), daily if drivers is None else drivers)
        ]
        return city.with_drivers(starts[chosen], ends[chosen])
    pickups = np.bincount(state, minlength=city.state_count).reshape(city.slots, -1) / days
    under_way = np.cumsum(pickups.sum(axis=1) - np.bincount(arrival, minlength=city.slots + 1)[:-1] / days)
    return city.with_drivers(*staff(np.maximum(under_way, 0.0) / _BUSY_SHARE, pickups, length, drivers))


def _worked(trips: Trips, state: Ints, arrival: Ints, rest: float) -> tuple[Ints, Ints]:
    """Each recorded shift's first pickup and last drop-off. A gap of `rest` slots parts two shifts."""
    named = np.flatnonzero(trips.driver >= 0)
    named = named[np.lexsort((trips.slot[named], trips.day[named], trips.driver[named]))]
    another = (np.diff(trips.driver[named]) != 0) | (np.diff(trips.day[named]) != 0)
    first = np.flatnonzero(np.append(True, another | (trips.slot[named[1:]] - arrival[named[:-1]] >= rest)))
    return state[named[first]], np.maximum.reduceat(arrival[named], first)


def _first_pickups(trips: Trips, slots: int, zones: int) -> Floats:
    """Drivers start at their first pickup of each day. The trips are in order of time."""
    named = trips.take(trips.driver >= 0)
    _, first = np.unique(named.day * (named.driver.max() + 1) + named.driver, return_index=True)
    starts = np.bincount(named.slot[first] * zones + named.zone[first, 0], minlength=slots * zones)
    return starts.reshape(slots, zones) * (len(trips) / len(named))


def _needed(trips: Trips, duration: Ints, slots: int) -> Floats:
    """Drivers join as the count of trips under way reaches a new peak, where that slot's pickups are."""
    zones, (origin, destination) = duration.shape[1], trips.zone.T
    pickups = sums(trips.slot * zones + origin, np.ones(len(trips)), slots * zones).reshape(slots, zones)
    arrivals = np.bincount(trips.slot + duration[trips.slot, origin, destination], minlength=slots)[:slots]
    begun = pickups.sum(axis=1)
    joining = np.diff(np.maximum.accumulate(np.cumsum(begun - arrivals)), prepend=0) / _BUSY_SHARE
    return pickups * (joining / np.maximum(begun, 1))[:, None]
