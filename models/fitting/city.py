"""Assemble a city and its demand from trips that have been assigned to zones."""

import logging
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from ..city.demand import Demand
from ..city.network import City, Prior, clock_text
from ..city.size_limits import MAX_MONEY, MAX_RATE, check_size
from ..errors import InputError
from .calibration import Calibration
from .days import Window, as_date
from .fleet import fit_fleet, has_driver_ids, with_shifts
from .imputation import value_line
from .rates import fit_rates
from .shrinkage import significant
from .travel import SlotRounding, fit_distances, fit_seconds, rounding, seconds_by_slot, whole_slots
from .trips import LeftOut, RecordedDays, Trips
from .values import fit_values
from .zones import Zones

logger = logging.getLogger(__name__)

# With fewer trips per slot and day, the records are more likely a sample than a whole fleet's.
_FEW_TRIPS = 2
_SPARSE_RATE = 0.5  # requests a day, below which a car sent along an arc finds no rider on most days
# The default driving cost as a share of the fare per km: roughly fuel and wear, in any currency.
_COST_SHARE = 0.15


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The user's choices for fitting a city.

    Attributes:
        grid_km: The side of a square zone. By default, zones are the records' zone ids if there are any, and
            otherwise squares of 2 km.
        h3: The resolution of H3 cells, to use those as zones.
        busiest: The number of busiest zones to keep.
        merge_zones: The number of zones to merge the zone ids into.
        drivers: The size of the fleet. By default it is estimated.
        shifts: Whether to fit shifts, from driver ids if the records have them.
        shift_hours: The length of generated shifts. Giving it also turns shifts on.
        cost_per_km: The driving cost. By default it is a share of the fare per km.
        calibration: How to derive riders' values from fares. By default, fares are used as values.
    """

    grid_km: float | None = None
    h3: int | None = None
    busiest: int | None = None
    merge_zones: int | None = None
    drivers: int | None = None
    shifts: bool = False
    shift_hours: float | None = None
    cost_per_km: float | None = None
    calibration: Calibration | None = None

    @property
    def has_shifts(self) -> bool:
        return self.shifts or self.shift_hours is not None


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted city and its demand, with a summary of the fit for the user.

    Attributes:
        trips: The number of trips that were used.
        days: The days that the records cover.
        left_out: The number of rows that were dropped, by reason.
        cost_per_km: The driving cost, as given or estimated.
        fleet_basis: A phrase that says how the fleet was determined.
        rounding: The effect of rounding travel times to whole slots.
        income: The sum of the fares of the trips that were used.
        reading: Lines, by heading, that describe how the files were read.
    """

    city: City
    demand: Demand
    trips: int
    days: tuple[date, ...]
    left_out: dict[str, int]
    cost_per_km: float
    fleet_basis: str
    rounding: SlotRounding
    income: float
    reading: Mapping[str, list[str]]


class Estimate(NamedTuple):
    city: City
    demand: Demand
    cost_per_km: float
    rounding: SlotRounding


def fit_city(
    recorded: RecordedDays, trips: Trips, zones: Zones, options: FitOptions, left_out: LeftOut
) -> Fitted:
    """Fit a city and its demand, and warn if the records look too sparse.

    Args:
        recorded: The records, which give the days, the slots and the time zone.
        trips: The recorded trips that lie in `zones`.
        zones: The city's zones.
        options: The user's choices.
        left_out: The number of rows dropped so far, by reason.

    Returns:
        The city, its demand and a summary of the fit.

    Raises:
        InputError: If the result exceeds a size limit, or the length of a shift is out of range.
    """
    window, days, count = recorded.window, recorded.days, len(zones.ids)
    check_size(
        "The fitted city (see --busiest, --grid-km and --h3)", zones=count, arcs=count**2 * window.slots
    )
    city, demand, cost_per_km, rounded = estimate_city(
        trips, zones, window, len(days), cost_per_km=options.cost_per_km, drivers=options.drivers
    )
    basis = "from driver ids" if has_driver_ids(trips) else "inferred from the trips under way"
    basis = basis if options.drivers is None else "as given"
    if options.has_shifts:
        city, basis = with_shifts(
            city, trips, len(days), use_ids=options.shifts, hours=options.shift_hours, drivers=options.drivers
        )
    _warn_if_sparse(trips, demand, window, len(days))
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
    # Without a calibration, half of the riders decline today's fares, so no fleet could serve the trips.
    counted = has_driver_ids(trips) and (options.shifts or not options.has_shifts)
    if options.calibration and options.drivers is None and not counted:
        before, city = city.drivers.sum(), _with_enough_drivers(city, demand, trips, len(days), options)
        if city.drivers.sum() > before:
            basis += f", and raised from {before:,} to serve the recorded trips"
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
    """Estimate a city with an arc for every pair of zones and every slot.

    Its demand is that of an average one of the `days`, with trips as requests and fares as values.
    """
    slots, count = window.slots, len(zones.ids)
    km = np.round(fit_distances(trips, zones.positions), 2)
    seconds = seconds_by_slot(trips, fit_seconds(trips, km), slots)
    # Lengthen durations where needed, so that a later departure never arrives before an earlier one.
    leaves = np.arange(slots)[:, None, None]
    duration = np.maximum.accumulate(leaves + whole_slots(seconds, window.slot_minutes)) - leaves
    trip_km = km[trips.origin, trips.destination]
    if cost_per_km is None:
        cost_per_km = float(f"{_COST_SHARE * trips.fare.sum() / trip_km.sum():.2g}")
    prior_fields = np.array([*value_line(trip_km, trips.fare), len(trips) / days])
    prior = Prior(*significant(prior_fields, 5).tolist())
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
        day_start=clock_text(window.start),
        prior=prior,
        positions=None if np.isnan(zones.positions).all() else zones.positions,
        names=zones.names,
        fare=demand.value_mean,
        members=zones.members,
    )
    fitted_seconds = seconds[trips.slot, trips.origin, trips.destination]
    return Estimate(city, demand, cost_per_km, rounding(trips.seconds, fitted_seconds, window, count))


def _with_enough_drivers(city: City, demand: Demand, trips: Trips, days: int, options: FitOptions) -> City:
    from .fleet_size import with_enough_drivers  # It loads the solvers, which are slow to import.

    def resized(drivers: int) -> City:
        if options.has_shifts:
            return with_shifts(city, trips, days, use_ids=False, hours=options.shift_hours, drivers=drivers)[
                0
            ]
        duration = city.duration.reshape(city.slots, len(city.zones), -1)
        return replace(city, drivers=fit_fleet(trips, duration, city.slots, days, drivers))

    return with_enough_drivers(city, demand, trips, resized)


def _calibrated(city: City, paid: Demand, calibration: Calibration) -> tuple[City, Demand]:
    assert city.prior is not None
    prior = significant(np.array(astuple(calibration.prior(city.prior))), 5)
    demand = calibration.demand(paid.rate, paid.value_mean)
    return (
        replace(city, prior=Prior(*prior.tolist())),
        Demand(*(significant(values, 6) for values in vars(demand).values())),
    )


def _warn_if_sparse(trips: Trips, demand: Demand, window: Window, days: int) -> None:
    empty = window.slots - len(np.unique(trips.slot))
    if len(trips) / days < _FEW_TRIPS * window.slots:
        logger.warning(
            f"There are only {len(trips) / days:.1f} usable trips a day. If the records are a sample, "
            "the city's demand and fleet are too small by the same factor."
        )
    elif demand.rate[demand.rate < _SPARSE_RATE].sum() > demand.rate.sum() / 2:
        logger.warning(
            f"Most requests are on arcs with under {_SPARSE_RATE} a day. A routes plan sends each driver "
            "to one arc, so it will serve few of them. Use --dispatch first-come, or gather demand with "
            "--merge-zones, a larger --grid-km or longer slots."
        )
    if empty and len(trips) >= 10 * window.slots:  # with fewer, a slot may be empty by chance
        logger.warning(f"No trip begins in {empty} of the {window.slots} slots. Check --start and --end.")
