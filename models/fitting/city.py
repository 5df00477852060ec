"""From trips in zones to a city and its demand."""

import logging
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from ..city.demand import Demand
from ..city.network import City, Prior
from ..city.size_limits import MAX_MONEY, MAX_RATE, check_size
from ..errors import InputError
from .calibration import Calibration
from .days import Window, as_date
from .fleet import Shifts, fit_fleet, has_driver_ids, with_shifts
from .imputation import value_line
from .rates import fit_rates
from .shrinkage import significant
from .travel import SlotRounding, fit_distances, fit_seconds, rounding, seconds_by_slot, whole_slots
from .trips import LeftOut, RecordedDays, Trips
from .values import fit_values
from .zones import Zones

logger = logging.getLogger(__name__)

_FEW_TRIPS = 2  # per slot and day; with fewer, the records are likelier a sample than a fleet
_THIN_RATE = 0.5  # requests a day, below which a car sent along an arc finds no rider on most days
_COST_SHARE = 0.15  # of the fare per km: about fuel and wear, in any currency


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    grid_km: float | None = None  # None: zone ids where the records have them, else 2 km
    busiest: int | None = None
    merge_zones: int | None = None
    drivers: int | None = None
    shifts: bool = False  # from driver ids if there are any
    shift_hours: float | None = None
    cost_per_km: float | None = None
    calibration: Calibration | None = None  # None: fares stand in for values


@dataclass(frozen=True, eq=False)
class Fitted:
    city: City
    demand: Demand
    trips: int  # those used
    days: tuple[date, ...]  # those observed
    left_out: dict[str, int]  # rows by reason
    cost_per_km: float
    fleet_basis: str
    rounding: SlotRounding
    income: float  # of the trips used
    reading: Mapping[str, list[str]]  # how the files were read, for a person


class Estimate(NamedTuple):
    city: City
    demand: Demand
    cost_per_km: float
    rounding: SlotRounding


def fit_city(
    recorded: RecordedDays, trips: Trips, zones: Zones, options: FitOptions, left_out: LeftOut
) -> Fitted:
    """The city of `trips`, which are those of `recorded` that lie in `zones`, within the limits of size."""
    window, days, count = recorded.window, recorded.days, len(zones.ids)
    check_size("The fitted city (see --busiest and --grid-km)", zones=count, arcs=count**2 * window.slots)
    city, demand, cost_per_km, rounded = estimate_city(
        trips, zones, window, len(days), cost_per_km=options.cost_per_km, drivers=options.drivers
    )
    basis = "from driver ids" if has_driver_ids(trips) else "inferred from the trips under way"
    basis = basis if options.drivers is None else "as given"
    if options.shifts or options.shift_hours is not None:
        shifts = Shifts(options.shifts, options.shift_hours)
        city, basis = with_shifts(city, trips, len(days), shifts, options.drivers), shifts.basis(trips)
    _warn_if_thin(trips, demand, window, len(days))
    if options.calibration:
        city, demand = _calibrated(city, demand, options.calibration)
    check_size(
        "The fitted city", drivers=int(city.drivers.sum()), slots=city.slots, requests=demand.rate.sum()
    )
    if demand.rate.max() > MAX_RATE:
        raise InputError(
            f"An arc has over {MAX_RATE:,} requests a day, the limit. Use smaller zones or slots."
        )
    if max(np.abs(demand.value_mean).max(), demand.value_sd.max()) > MAX_MONEY:
        raise InputError(f"Riders' values pass the limit of {MAX_MONEY:,.0f}. Give fares in a larger unit.")
    dates = tuple(map(as_date, days))
    return Fitted(
        replace(city, timezone=recorded.timezone, fitted_days=(dates[0], dates[-1])),
        demand,
        len(trips),
        dates,
        dict((+left_out).most_common()),
        cost_per_km,
        basis,
        rounded,
        float(trips.fare.sum()),
        recorded.reading,
    )


def estimate_city(
    trips: Trips,
    zones: Zones,
    window: Window,
    days: int,
    *,
    cost_per_km: float | None = None,
    drivers: int | None = None,
) -> Estimate:
    """A city in which every pair can be driven, with an average day's trips and fares as its demand."""
    slots, count = window.slots, len(zones.ids)
    km = np.round(fit_distances(trips, zones.positions), 2)
    seconds = seconds_by_slot(trips, fit_seconds(trips, km), slots)
    # No trip overtakes one that left before it.
    leaves = np.arange(slots)[:, None, None]
    duration = np.maximum.accumulate(leaves + whole_slots(seconds, window.slot_minutes)) - leaves
    trip_km = km[trips.zone[:, 0], trips.zone[:, 1]]
    if cost_per_km is None:
        cost_per_km = float(f"{_COST_SHARE * trips.fare.sum() / trip_km.sum():.2g}")
    figures = np.array([*value_line(trip_km, trips.fare), len(trips) / days])
    prior = Prior(*significant(figures, 5).tolist())
    mean, sd = fit_values(trips, prior.mean_value(km), slots)
    rate = fit_rates(trips, km, slots, days)
    demand = Demand(*(significant(values.ravel(), 4) for values in (rate, mean, sd)))

    slot, origin, destination = np.indices((slots, count, count)).reshape(3, -1)
    city = City(
        zones=tuple(zones.ids),
        slots=slots,
        origin=origin,
        destination=destination,
        slot=slot,
        duration=duration.ravel(),
        cost=significant(cost_per_km * km, 7)[origin, destination],
        km=km[origin, destination],
        drivers=fit_fleet(trips, duration, slots, days, drivers),
        slot_minutes=window.slot_minutes,
        day_start=f"{window.start // 60:02}:{window.start % 60:02}",
        prior=prior,
        positions=None if np.isnan(zones.positions).all() else zones.positions,
        names=zones.names,
        fare=demand.value_mean,
        members=zones.members,
    )
    fitted_seconds = seconds[trips.slot, trips.zone[:, 0], trips.zone[:, 1]]
    return Estimate(city, demand, cost_per_km, rounding(trips.seconds, fitted_seconds, window, count))


def _calibrated(city: City, paid: Demand, calibration: Calibration) -> tuple[City, Demand]:
    assert city.prior is not None
    prior = significant(np.array(astuple(calibration.prior(city.prior))), 5)
    demand = calibration.demand(paid.rate, paid.value_mean)
    return (
        replace(city, prior=Prior(*prior.tolist())),
        Demand(*(significant(values, 6) for values in vars(demand).values())),
    )


def _warn_if_thin(trips: Trips, demand: Demand, window: Window, days: int) -> None:
    empty = window.slots - len(np.unique(trips.slot))
    if len(trips) / days < _FEW_TRIPS * window.slots:
        logger.warning(
            f"There are only {len(trips) / days:.1f} usable trips a day. If the records are a sample, "
            "the city's demand and fleet are too small by the same factor."
        )
    elif demand.rate[demand.rate < _THIN_RATE].sum() > demand.rate.sum() / 2:
        logger.warning(
            f"Most requests are on arcs with under {_THIN_RATE} a day. A routes plan sends each driver "
            "to one arc, so it will serve few of them. Use --dispatch first-come, or gather demand with "
            "--merge-zones, a larger --grid-km or longer slots."
        )
    if empty and len(trips) >= 10 * window.slots:  # with fewer, a slot may be empty by chance
        logger.warning(f"No trip begins in {empty} of the {window.slots} slots. Check --start and --end.")
