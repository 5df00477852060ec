"""From files of trip records to a city."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import numpy as np

from ...models.city import City
from ...models.demand import Demand
from ...models.errors import InputError
from ...models.fitting.city import estimate_city
from ...models.fitting.days import Window, as_date, is_weekday, observed_days
from ...models.fitting.fleet import has_driver_ids
from ...models.fitting.trips import LeftOut, Trips, plausible
from ...models.fitting.zones import Zones, by_id, count_common, keep_busiest, on_grid
from ...models.limits import MAX_KM, MAX_MONEY, MAX_RATE, check_size
from ..cities import read_places
from ..city_settings import clock_minutes, timezone_name
from ..tables.text import shown
from .layouts import COORDINATES, IDS
from .read import Reading, Records, read_trips

logger = logging.getLogger(__name__)

_GRID_KM = 2.0
_FEW_TRIPS = 2  # per slot and day
_THIN_RATE = 0.5


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """The options of `fairfare fit`."""

    start: str = "08:00"
    end: str = "13:00"  # at or before `start` means the next day
    slot_minutes: int = 15
    grid_km: float | None = None  # None: zone ids where the records have them, else 2 km
    busiest: int | None = None
    weekdays: bool = False
    drivers: int | None = None
    cost_per_km: float | None = None
    timezone: str | None = None
    day_first: bool | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # role: name, or place from 1
    zones: Path | None = None  # names and positions for zone ids


@dataclass(frozen=True, eq=False)
class Fitted:
    city: City
    demand: Demand
    trips: int  # those used
    days: tuple[date, ...]  # those observed
    left_out: dict[str, int]  # rows by reason
    cost_per_km: float
    fleet_basis: str


def fit_city(paths: Sequence[Path], settings: FitSettings | None = None) -> Fitted:
    settings, left_out = settings or FitSettings(), LeftOut()
    reading = _reading(settings)
    records = read_trips(paths, reading, left_out)
    trips = require_trips(paths, records.trips, left_out)
    days = observed_days(records.rows_by_day, records.window_days)
    trips = trips.without(~np.isin(trips.day, days), "stray date, with next to no other trips", left_out)
    if settings.weekdays:
        days = days[is_weekday(days)]
        trips = trips.without(~is_weekday(trips.day), "on a Saturday or Sunday", left_out)
    trips = require_trips(paths, plausible(trips, left_out), left_out)
    trips, zones = _place(trips, records, settings, left_out)
    require_trips(paths, trips, left_out)

    window, count = reading.window, len(zones.ids)
    check_size("The fitted city (see --busiest and --grid-km)", zones=count, arcs=count**2 * window.slots)
    zones, names = _describe(zones, settings.zones) if settings.zones else (zones, None)
    city, demand, cost_per_km = estimate_city(
        trips, zones, window, len(days), cost_per_km=settings.cost_per_km, drivers=settings.drivers
    )
    check_size(
        "The fitted city", drivers=int(city.drivers.sum()), slots=city.slots, requests=demand.rate.sum()
    )
    if demand.rate.max() > MAX_RATE:
        raise InputError(
            f"An arc has over {MAX_RATE:,} requests a day, the limit. Use smaller zones or slots."
        )
    _warn_if_thin(trips, demand, window, len(days))
    basis = "from driver ids" if has_driver_ids(trips) else "inferred from the trips under way"
    return Fitted(
        replace(city, timezone=records.timezone, names=names),
        demand,
        len(trips),
        tuple(map(as_date, days)),
        dict((+left_out).most_common()),
        cost_per_km,
        basis if settings.drivers is None else "as given",
    )


def require_trips(paths: Sequence[Path], trips: Trips, left_out: LeftOut) -> Trips:
    """The trips, or a message saying why none is left."""
    if len(trips):
        return trips
    files = ", ".join(map(str, paths))
    if not left_out.total():
        raise InputError(f"{files}: there are no rows below the header. Export the trips again.")
    reasons = "; ".join(f"{reason} ({count:,})" for reason, count in (+left_out).most_common())
    raise InputError(
        f"{files}: no usable trip is left. Rows left out: {reasons}. Check the options and columns."
    )


def _reading(settings: FitSettings) -> Reading:
    for option, value, low, high in (
        ("--slot-minutes", settings.slot_minutes, 1, 1440),
        ("--grid-km", settings.grid_km, 0.05, MAX_KM),
        ("--busiest", settings.busiest, 1, np.inf),
        ("--drivers", settings.drivers, 0, np.inf),
        ("--cost-per-km", settings.cost_per_km, 0, MAX_MONEY / MAX_KM),
    ):
        if value is not None and not low <= value <= high:
            bounds = f"from {low:g} to {high:,.0f}" if high < np.inf else f"of at least {low}"
            raise InputError(f"{option} is {value}. Give a number {bounds}.")
    start = _minutes("--start", settings.start)
    length = (_minutes("--end", "00:00" if settings.end == "24:00" else settings.end) - start) % 1440 or 1440
    slots, rest = divmod(length, settings.slot_minutes)
    if rest:
        raise InputError(
            f"{settings.start} to {settings.end} is not a whole number of {settings.slot_minutes}-minute "
            "slots. Change --start, --end or --slot-minutes."
        )
    check_size("--drivers", drivers=settings.drivers or 0, slots=slots)
    try:
        timezone = timezone_name(settings.timezone) if settings.timezone else None
    except ValueError as error:
        raise InputError(f"--timezone is {shown(settings.timezone or '')}. {error}.") from None
    named = settings.columns.keys()
    on_squares = settings.grid_km is not None or (bool(named & set(COORDINATES)) and not named & set(IDS))
    window = Window(start, slots, settings.slot_minutes)
    return Reading(window, settings.columns, timezone, settings.day_first, on_squares)


def _minutes(option: str, clock: str) -> int:
    try:
        return clock_minutes(clock)
    except ValueError as error:
        raise InputError(f"{option} is {shown(clock)}. {error}.") from None


def _place(trips: Trips, records: Records, settings: FitSettings, left_out: LeftOut) -> tuple[Trips, Zones]:
    if records.zone_ids is None:
        if settings.zones:
            raise InputError("--zones describes zone ids, but these trips go on a grid. Leave it out.")
        trips, zones = on_grid(trips, settings.grid_km or _GRID_KM, left_out)
        return keep_busiest(trips, zones, settings.busiest or count_common(trips), left_out)
    if settings.grid_km is not None:
        logger.warning("The trips have zone ids and no coordinates, so --grid-km has no effect.")
    zones = by_id(trips, records.zone_ids)
    return keep_busiest(trips, zones, settings.busiest or len(zones.ids), left_out)


def _describe(zones: Zones, path: Path) -> tuple[Zones, tuple[str, ...]]:
    """The zones with the positions that a zones file gives, and their names."""
    places = read_places(path, tuple(zones.ids))
    if not places.keys() & set(zones.ids):
        raise InputError(
            f"{path}: it lists none of the trips' zones, such as {shown(zones.ids[0])}. Check its ids."
        )
    names, lon, lat = zip(*(places.get(zone, ("", np.nan, np.nan)) for zone in zones.ids), strict=True)
    given = np.transpose([lon, lat])
    names = tuple(name or zone for name, zone in zip(names, zones.ids, strict=True))
    return Zones(zones.ids, np.where(np.isnan(given), zones.positions, given)), names


def _warn_if_thin(trips: Trips, demand: Demand, window: Window, days: int) -> None:
    empty = window.slots - len(np.unique(trips.slot))
    if len(trips) / days < _FEW_TRIPS * window.slots:
        logger.warning(
            f"There are only {len(trips) / days:.1f} usable trips a day. If the records are a sample, "
            "the city's demand and fleet are too small by the same factor."
        )
    elif demand.rate[demand.rate < _THIN_RATE].sum() > demand.rate.sum() / 2:
        logger.warning(
            f"Most requests are on arcs with under {_THIN_RATE} a day. A plan sends each driver to one arc, "
            "so it will serve few of them. Larger zones or longer slots gather demand."
        )
    if empty and len(trips) >= 10 * window.slots:  # with fewer, a slot may be empty by chance
        logger.warning(f"No trip begins in {empty} of the {window.slots} slots. Check --start and --end.")
