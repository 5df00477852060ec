"""From files of trip records to a city, for `fairfare fit` and `fit_city`: check the options, read, fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..models.city.size_limits import MAX_KM, MAX_MONEY, check_size
from ..models.errors import InputError
from ..models.fitting.city import FitOptions, Fitted, fit_city
from ..models.fitting.days import Window
from ..models.fitting.trips import LeftOut
from ..models.fitting.zones import Places, assign_zones
from ..storage.cities import read_places
from ..storage.city_settings import clock_minutes, timezone_name
from ..storage.tables.text import shown
from ..storage.trips.layouts import COORDINATES, IDS
from ..storage.trips.read import Reading
from ..storage.trips.row_filter import MAX_BAD_SHARE
from ..storage.trips.usable import read_days, require_trips


@dataclass(frozen=True, kw_only=True)
class FitSettings(FitOptions):
    """The options of `fairfare fit`: those of the estimates, and these of reading."""

    start: str = "08:00"
    end: str = "13:00"  # at or before `start` means the next day
    slot_minutes: int = 15
    weekdays: bool = False
    timezone: str | None = None
    records_timezone: str | None = None
    day_first: bool | None = None
    max_bad_share: float = MAX_BAD_SHARE
    columns: Mapping[str, str] = field(default_factory=dict)  # role: name, or place from 1
    zones: Path | None = None  # names and positions for zone ids


def fit_files(paths: Sequence[Path], settings: FitSettings | None = None) -> Fitted:
    settings, left_out = settings or FitSettings(), LeftOut()
    recorded = read_days(paths, _reading(settings), left_out, weekdays=settings.weekdays)
    places = _read_places(settings.zones, recorded.zone_ids) if settings.zones else None
    trips, zones = assign_zones(
        recorded,
        places,
        left_out,
        grid_km=settings.grid_km,
        busiest=settings.busiest,
        merged=settings.merge_zones,
    )
    return fit_city(recorded, require_trips(paths, trips, left_out), zones, settings, left_out)


def _reading(settings: FitSettings) -> Reading:
    for option, value, low, high in (
        ("--slot-minutes", settings.slot_minutes, 1, 1440),
        ("--grid-km", settings.grid_km, 0.05, MAX_KM),
        ("--busiest", settings.busiest, 1, np.inf),
        ("--merge-zones", settings.merge_zones, 1, np.inf),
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
    return Reading(
        window,
        settings.columns,
        timezone,
        settings.day_first,
        on_squares,
        settings.records_timezone,
        settings.max_bad_share,
    )


def _minutes(option: str, clock: str) -> int:
    try:
        return clock_minutes(clock)
    except ValueError as error:
        raise InputError(f"{option} is {shown(clock)}. {error}.") from None


def _read_places(path: Path, zone_ids: list[str] | None) -> Places:
    if zone_ids is None:
        raise InputError("--zones describes zone ids, but these trips go on a grid. Leave it out.")
    places = read_places(path, tuple(zone_ids))
    if not places.keys() & set(zone_ids):
        raise InputError(
            f"{path}: it lists none of the trips' zones, such as {shown(zone_ids[0])}. Check its ids."
        )
    return places
