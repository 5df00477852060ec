"""From trips in zones to a city and its demand."""

import numpy as np

from ..city import City, Prior
from ..demand import Demand
from .days import Window
from .fleet import fit_fleet
from .gaps import value_line
from .pooling import significant
from .rates import fit_rates
from .travel import fit_distances, fit_seconds
from .trips import Trips
from .values import fit_values
from .zones import Zones

_COST_SHARE = 0.15  # of the fare per km: about fuel and wear, in any currency


def estimate_city(
    trips: Trips,
    zones: Zones,
    window: Window,
    days: int,
    *,
    cost_per_km: float | None = None,
    drivers: int | None = None,
) -> tuple[City, Demand, float]:
    """A city in which every pair can be driven, its demand on an average day, and the cost per km used."""
    slots, count = window.slots, len(zones.ids)
    km = np.round(fit_distances(trips, zones.positions), 2)
    duration = np.maximum(np.round(fit_seconds(trips, km) / (60 * window.slot_minutes)), 1).astype(np.int64)
    trip_km = km[trips.zone[:, 0], trips.zone[:, 1]]
    if cost_per_km is None:
        cost_per_km = float(f"{_COST_SHARE * trips.fare.sum() / trip_km.sum():.2g}")
    figures = np.array([*value_line(trip_km, trips.fare), len(trips) / days])
    prior = Prior(*significant(figures, 5).tolist())
    mean, sd = fit_values(trips, prior.mean_value(km), slots)
    rate = fit_rates(trips, km, slots, days)

    slot, origin, destination = np.indices((slots, count, count)).reshape(3, -1)
    city = City(
        zones=tuple(zones.ids),
        slots=slots,
        origin=origin,
        destination=destination,
        slot=slot,
        duration=duration[origin, destination],
        cost=significant(cost_per_km * km, 7)[origin, destination],
        km=km[origin, destination],
        drivers=fit_fleet(trips, duration, slots, days, drivers),
        slot_minutes=window.slot_minutes,
        day_start=f"{window.start // 60:02}:{window.start % 60:02}",
        prior=prior,
        positions=None if np.isnan(zones.positions).all() else zones.positions,
    )
    return city, Demand(*(significant(values.ravel(), 4) for values in (rate, mean, sd))), cost_per_km
