"""Estimate where and when drivers start, and when their shifts end."""

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.network import City
from ..city.shifts import evenly, shift_slots, staff
from .trips import Trips

# The share of the fleet that has a rider at the peak. It is assumed, since records show no idle cars.
_BUSY_SHARE = 0.75
_USUAL_HOURS = 8.0  # an ordinary working day
# A gap this long between trips ends a shift. It is longer than a meal or an airport queue, and shorter than a
# night.
_REST_MINUTES = 4 * 60


def has_driver_ids(trips: Trips) -> bool:
    """Return whether at least half of the trips name their driver."""
    return bool((trips.driver >= 0).mean() >= 0.5)


def fit_fleet(trips: Trips, duration: Ints, slots: int, days: int, drivers: int | None = None) -> Ints:
    """Estimate how many drivers start in each state on an average day.

    Args:
        trips: The trips, in order of time.
        duration: Travel times in slots, shape (slots, zones, zones).
        slots: The number of slots in a day.
        days: The number of days that the trips cover.
        drivers: The size of the fleet, if it is known. The starts are scaled to it.

    Returns:
        Whole numbers of drivers, shape (slots, zones).
    """
    zones = duration.shape[1]
    starts = _first_pickups(trips, slots, zones) if has_driver_ids(trips) else _joining(trips, duration)
    total = max(round(starts.sum() / days), 1) if drivers is None else drivers
    # Rounding the running total keeps each slot's share, where rounding each state would lose quiet ones.
    running = np.cumsum(starts.ravel())
    return np.diff(np.round(running / running[-1] * total).astype(np.int64), prepend=0).reshape(slots, zones)


def with_shifts(
    city: City, trips: Trips, days: int, *, use_ids: bool, hours: float | None, drivers: int | None
) -> tuple[City, str]:
    """Replace the city's fleet by the shifts of an average day.

    Args:
        city: The city that was fitted to the trips.
        trips: The trips.
        days: The number of days that the trips cover.
        use_ids: Whether to sample the shifts that drivers really worked, if the trips have driver ids.
            Otherwise shifts are generated to cover the trips under way.
        hours: The length of a generated shift, or None for an ordinary working day.
        drivers: The number of shifts, or None to estimate it.

    Returns:
        The new city, and a phrase that tells the user where its shifts came from.
    """
    arrival = trips.slot + city.duration[city.find_arcs(trips.origin, trips.destination, trips.slot)]
    state, arrival = city.state(trips.origin, trips.slot), np.minimum(arrival, city.slots)
    hours = _USUAL_HOURS if hours is None else hours
    length = shift_slots(hours, city.slot_minutes)
    if use_ids and has_driver_ids(trips):
        starts, ends = _recorded_shifts(trips, state, arrival, _REST_MINUTES / city.slot_minutes)
        daily = max(round(len(starts) / (trips.driver >= 0).mean() / days), 1)
        sample = evenly(np.ones(len(starts)), daily if drivers is None else drivers)
        chosen = np.lexsort((ends, starts))[sample]
        return city.with_drivers(starts[chosen], ends[chosen]), "shifts from driver ids"
    pickups = np.bincount(state, minlength=city.state_count).reshape(city.slots, -1) / days
    under_way = np.cumsum(pickups.sum(axis=1) - np.bincount(arrival, minlength=city.slots + 1)[:-1] / days)
    starts, ends = staff(np.maximum(under_way, 0.0) / _BUSY_SHARE, pickups, length, drivers)
    return city.with_drivers(starts, ends), f"{hours:g}-hour shifts that cover the trips under way"


def _recorded_shifts(trips: Trips, state: Ints, arrival: Ints, rest: float) -> tuple[Ints, Ints]:
    """Return each shift's first state and last arrival slot. A gap of `rest` slots separates two shifts."""
    named = np.flatnonzero(trips.driver >= 0)
    named = named[np.lexsort((trips.slot[named], trips.day[named], trips.driver[named]))]
    another = (np.diff(trips.driver[named]) != 0) | (np.diff(trips.day[named]) != 0)
    first = np.flatnonzero(np.append(True, another | (trips.slot[named[1:]] - arrival[named[:-1]] >= rest)))
    return state[named[first]], np.maximum.reduceat(arrival[named], first)


def _first_pickups(trips: Trips, slots: int, zones: int) -> Floats:
    """Count drivers' first pickups of each day by slot and zone, scaled up for trips without a driver id."""
    named = trips.take(trips.driver >= 0)
    _, first = np.unique(named.day * (named.driver.max() + 1) + named.driver, return_index=True)
    starts = np.bincount(named.slot[first] * zones + named.zone[first, 0], minlength=slots * zones)
    return starts.reshape(slots, zones) * (len(trips) / len(named))


def _joining(trips: Trips, duration: Ints) -> Floats:
    """Infer starts by slot and zone, summed over all days, when there are no driver ids.

    Drivers join whenever the number of trips under way reaches a new peak. They are spread over the zones in
    proportion to that slot's pickups.
    """
    (slots, zones, _), (origin, destination) = duration.shape, trips.zone.T
    pickups = sums(trips.slot * zones + origin, np.ones(len(trips)), slots * zones).reshape(slots, zones)
    arrivals = np.bincount(trips.slot + duration[trips.slot, origin, destination], minlength=slots)[:slots]
    begun = pickups.sum(axis=1)
    joining = np.diff(np.maximum.accumulate(np.cumsum(begun - arrivals)), prepend=0) / _BUSY_SHARE
    return pickups * (joining / np.maximum(begun, 1))[:, None]
