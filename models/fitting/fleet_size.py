"""Size an inferred fleet so that it serves the recorded trips, as the real fleet did.

Records show the cars that had a rider, but not those that waited. Where trips are sparse, most cars must wait
for one to be near each rider, so the trips under way understate the fleet. That would favour high prices.
"""

import logging
from collections.abc import Callable
from datetime import date
from functools import cache

import numpy as np

from ..arrays import Ints
from ..city.demand import Demand
from ..city.network import City
from ..evaluation.todays_fares import ENOUGH_SERVED, ordinary_dispatch
from ..simulation.recorded import RecordedSimulator, todays_fares
from .days import as_date
from .trips import Trips

logger = logging.getLogger(__name__)

# A fleet that must grow is sized for this share. The margin is for later days, which its plan has not seen.
_TARGET_SERVED = 0.96
_PLAYED_DAYS = 30  # at most, spread evenly over the records
_DOUBLINGS = 6  # from at least one car for each zone. If that is too few, the cause is not the fleet's size.
_PRECISION = 0.05  # The search ends when it knows the size to this share, or to one driver.


def with_enough_drivers(city: City, demand: Demand, trips: Trips, resized: Callable[[int], City]) -> City:
    """Return the city with enough drivers to serve the recorded trips at today's fares.

    Args:
        city: The fitted city. It is returned as it is if it serves `ENOUGH_SERVED` of the trips.
        demand: Its demand, under which today's fares give the recorded number of trips.
        trips: The trips that it was fitted to.
        resized: Returns the city with a fleet of the given size.
    """
    days = np.unique(trips.day)
    days = days[np.linspace(0, len(days) - 1, min(len(days), _PLAYED_DAYS)).round().astype(int)]
    arc = city.find_arcs(trips.origin, trips.destination, trips.slot)
    played: dict[date, Ints] = {as_date(day): np.sort(arc[trips.day == day]) for day in days}

    @cache
    def served(drivers: int) -> float:
        tried = resized(drivers)
        riders, moves = (
            RecordedSimulator(tried, demand, played),
            ordinary_dispatch(tried, demand, todays_fares(city)),
        )
        return sum(riders.takings(day, moves, True).rides for day in played) / sum(map(len, played.values()))

    too_few = enough = int(city.drivers.sum())
    if served(enough) >= ENOUGH_SERVED:
        return city
    for _ in range(_DOUBLINGS):
        too_few, enough = enough, max(2 * enough, len(city.zones))
        if served(enough) >= _TARGET_SERVED:
            break
    else:
        logger.warning(
            f"Even {enough:,} drivers would serve only {served(enough):.0%} of the recorded trips. "
            "Gather the trips in larger zones, or give the fleet's size with --drivers."
        )
        return resized(enough) if served(enough) >= ENOUGH_SERVED else city
    while enough - too_few > max(_PRECISION * enough, 1):
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if served(middle) >= _TARGET_SERVED else (middle, enough)
    return resized(enough)
