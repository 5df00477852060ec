"""A day of a plan in continuous time, with pickups, cancellations and interrupted moves.

It shares none of the planner's assumptions about time, so it shows how pay fares on a real street.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairfare.models.arrays import Floats, Ints
from fairfare.models.city.network import City

_SPREAD = 0.2  # The standard deviation of the log of a trip's length, around that of its arc.
_LOCAL = 0.5  # A pickup within a zone is on average this share of a trip within it.


@dataclass(frozen=True)
class Street:
    """How the street departs from the plan.

    Attributes:
        max_pickup_minutes: A rider is lost if no free car can arrive within this time.
        cancel_share: The share of riders who have gone when their car arrives.
    """

    max_pickup_minutes: float = 10.0
    cancel_share: float = 0.1


class Driven(NamedTuple):
    """The completed trips, shape (trips,), with times in minutes since the day began.

    `last_empty_km`, shape (drivers,), is each driver's empty driving after their last trip.
    """

    driver: Ints
    arc: Ints
    start: Floats
    minutes: Floats
    km: Floats
    fare: Floats
    empty_km: Floats
    last_empty_km: Floats


def drive_day(
    city: City,
    price: Floats,
    share: Floats,
    riders: Ints,
    on_duty: tuple[Floats, Floats],
    street: Street,
    rng: np.random.Generator,
) -> Driven:
    """Send the nearest free car to each rider, at the moment at which they ask.

    Args:
        city: The network and the fleet.
        price: The mean fare on each arc, shape (arcs,). A trip's own fare is in proportion to its length.
        share: The share of its origin's free cars that set out along each arc in mid-slot, shape (arcs,).
        riders: The arc of each rider who accepts.
        on_duty: The minute at which each driver starts, and that at which they end, shape (drivers,).
        street: The rules for pickups.
        rng: The source of all randomness.
    """
    zones, slot_minutes = len(city.zones), city.slot_minutes
    arc_minutes = 1.0 * slot_minutes * city.duration
    away, away_km = np.full((2, zones, zones), np.inf)
    away[city.destination, city.origin], away_km[city.destination, city.origin] = arc_minutes, city.km
    for table in (away, away_km):
        table[np.diag_indices(zones)] *= _LOCAL
    zone, free_at, ends = city.starts % zones, on_duty[0].astype(float), on_duty[1]
    empty_km, trips = np.zeros(len(zone)), []
    # A car that is repositioning can be called from halfway on, and the rest of its move is then not driven.
    arrives, km_a_minute = np.zeros((2, len(zone)))

    asks = slot_minutes * (city.slot[riders] + rng.random(len(riders)))
    times = np.append(asks, slot_minutes * (np.arange(city.slots) + 0.5))
    for event in np.argsort(times):
        now = times[event]
        free = np.flatnonzero((free_at <= now) & (now < ends))
        if event >= len(riders):
            slot = event - len(riders)
            for car in free[arrives[free] <= now]:
                state = slot * zones + zone[car]
                arcs = slice(city.first_arc[state], city.first_arc[state + 1])
                move = arcs.start + np.searchsorted(np.cumsum(share[arcs]), rng.random(), "right")
                if move < arcs.stop and now + arc_minutes[move] < ends[car]:
                    zone[car], free_at[car] = city.destination[move], now + arc_minutes[move] / 2
                    arrives[car], km_a_minute[car] = (
                        now + arc_minutes[move],
                        city.km[move] / arc_minutes[move],
                    )
                    empty_km[car] += city.km[move]
            continue
        arc = riders[event]
        luck = rng.uniform(0.2, 1.2, len(free))
        wait = away[city.origin[arc], zone[free]] * luck
        wait[now + wait >= ends[free]] = np.inf
        if not len(free) or wait.min() > street.max_pickup_minutes:
            continue
        car, pickup = free[nearest := wait.argmin()], now + wait.min()
        empty_km[car] += away_km[city.origin[arc], zone[car]] * luck[nearest]
        empty_km[car] -= km_a_minute[car] * max(arrives[car] - now, 0.0)
        zone[car], free_at[car], arrives[car] = city.origin[arc], pickup, 0.0
        if rng.random() < street.cancel_share:
            continue
        length = rng.lognormal(-(_SPREAD**2) / 2, _SPREAD)
        minutes = length * arc_minutes[arc]
        trips.append((car, arc, pickup, minutes, length * city.km[arc], length * price[arc], empty_km[car]))
        zone[car], free_at[car], empty_km[car] = city.destination[arc], pickup + minutes, 0.0
    driver, arcs_driven, *figures = np.array(trips).reshape(-1, 7).T
    start, minutes, km, fare, before = figures
    return Driven(driver.astype(int), arcs_driven.astype(int), start, minutes, km, fare, before, empty_km)
