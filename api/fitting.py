"""Building a city from trip records: checking the options, reading the records, and fitting."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..models.city.network import City
from ..models.city.size_limits import MAX_KM, MAX_MONEY, check_size
from ..models.errors import InputError
from ..models.fitting import city as estimation
from ..models.fitting.calibration import Calibration
from ..models.fitting.city import FitOptions, Fitted
from ..models.fitting.days import Window
from ..models.fitting.hexagons import MAX_RESOLUTION, MIN_RESOLUTION
from ..models.fitting.trips import LeftOut
from ..models.fitting.zones import Zones, Zoning, assign_zones, in_order
from ..storage.cities import CITY_FILES, write_city
from ..storage.city_settings import clock_minutes, timezone_name
from ..storage.outputs import check_output, output_folder
from ..storage.tables.text import natural_order, shown
from ..storage.trips.layouts import COORDINATES, IDS
from ..storage.trips.read import Reading
from ..storage.trips.row_filter import MAX_BAD_SHARE
from ..storage.trips.usable import read_days, require_trips
from .cities import as_saved
from .fitting_zones import match_zones, open_zones, squares_in, warn_if_ids_move, with_outlines
from .frames import AnyTable, as_file, as_list

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class FitSettings(FitOptions):
    """The options for reading trip records, added to the options for estimation.

    `fit_city` documents each of them.
    """

    start: str = "08:00"
    end: str = "13:00"  # A time at or before `start` is on the next day.
    slot_minutes: int = 15
    weekdays: bool = False
    timezone: str | None = None
    records_timezone: str | None = None
    day_first: bool | None = None
    max_bad_share: float = MAX_BAD_SHARE
    columns: Mapping[str, str] = field(default_factory=dict)  # For each role, a column's name or number.
    zones: Path | None = None  # A table of names and positions, a GeoJSON file, or a city's folder.

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """Take the settings from the arguments of `fit_city` or of the command, which have the same names."""
        named = {one.name: arguments[one.name] for one in fields(cls) if one.name != "calibration"}
        return cls(calibration=Calibration.given(arguments["elasticity"], arguments["acceptance"]), **named)


def fit_city(
    trips: AnyTable | Sequence[AnyTable],
    *,
    grid_km: float | None = None,
    start: str = "08:00",
    end: str = "13:00",
    slot_minutes: int = 15,
    drivers: int | None = None,
    cost_per_km: float | None = None,
    weekdays: bool = False,
    busiest: int | None = None,
    zones: AnyTable | None = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    elasticity: float | None = None,
    acceptance: float | None = None,
    merge_zones: int | None = None,
    records_timezone: str | None = None,
    max_bad_share: float = MAX_BAD_SHARE,
    shifts: bool = False,
    shift_hours: float | None = None,
    h3: int | None = None,
) -> tuple[City, "pd.DataFrame"]:
    """Build a city from trip records, as `fairfare fit` does.

    A warning counts the rows that were left out. A description of how the records were read is logged at
    the level INFO.

    Args:
        trips: A DataFrame, a CSV, Parquet or Excel file, a folder of files, or a list of these.
        grid_km: The side of square zones, in km. By default the records' zone ids are used, or else 2 km.
        start: When the first slot begins, in local time.
        end: When the last slot ends. It may be past midnight.
        slot_minutes: The length of a slot, in minutes.
        drivers: The fleet's size. By default it is inferred from the trips.
        cost_per_km: The cost of driving one km. The default is 15% of the fare per km.
        weekdays: Keep only Monday to Friday.
        busiest: Keep only this many zones, the busiest.
        zones: A GeoJSON file of the zones' polygons; or a table of `zone`, `name`, `lon` and `lat` for the
            records' zone ids; or the folder of an earlier city, whose zones and ids are then kept.
        timezone: The city's IANA time zone. It is known for New York's and Chicago's records.
        columns: For records in an unrecognised layout, the column that has each role, such as
            `{"fare": "price"}`. `fairfare fit --help` lists the roles.
        day_first: Whether 01/02/2026 is in February, if the records do not show it.
        elasticity: The percentage of riders lost when the fare rises by 1%. Give it with `acceptance`.
            Without the two, each rider's value is taken to be the fare paid.
        acceptance: The share of riders who accept the recorded fare, such as 0.6.
        merge_zones: Merge the records' zones into this many.
        records_timezone: The time zone of the records: an IANA name, or "local" for the city's. By
            default it is the one that the records state, or else local.
        max_bad_share: The records are refused if one kind of error affects a larger share of the rows.
        shifts: Infer shifts from the driver ids. Without ids, shifts last `shift_hours`, or 8 hours.
        shift_hours: Cover the day's trips with shifts of this many hours.
        h3: Use H3 cells of this resolution as zones. A cell of resolution 7 covers about 5 square km.

    Returns:
        The city, and its demand with a row for every arc.
    """
    arguments = dict(locals())
    if not (tables := as_list(trips)):
        raise InputError("No trip records were given. Pass a file, a DataFrame, or a list of them.")
    with ExitStack() as files:
        places = None if zones is None else files.enter_context(as_file(zones, "zones"))
        settings = FitSettings.from_arguments(arguments | {"columns": columns or {}, "zones": places})
        fitted = fit_files([files.enter_context(as_file(table, "trips")) for table in tables], settings)
    logger.info("\n".join(f"{label}: {line}" for label, lines in fitted.reading.items() for line in lines))
    if fitted.left_out:
        reasons = "; ".join(f"{reason} ({count:,})" for reason, count in fitted.left_out.items())
        logger.warning(f"{fitted.trips:,} trips were used. Rows left out: {reasons}.")
    return as_saved(fitted.city, fitted.demand)


def fit_city_folder(paths: Sequence[Path], settings: FitSettings, out: Path, *, force: bool) -> Fitted:
    """Call `fit_files`, and write the city to the folder `out`, where `force` replaces an earlier city."""
    check_output(out, CITY_FILES, force=force)
    fitted = fit_files(paths, settings, squares_in(out))
    warn_if_ids_move(out, fitted.city)
    with output_folder(out, CITY_FILES, force=force) as draft:
        write_city(draft, fitted.city, fitted.demand)
    return fitted


def fit_files(
    paths: Sequence[Path], settings: FitSettings | None = None, replaced: Zones | None = None
) -> Fitted:
    """Read trip records, assign them to zones, and fit a city.

    Args:
        paths: CSV, Parquet or Excel files, or folders of them.
        settings: The options. By default each has its default value.
        replaced: The squares of the city that this one replaces, whose grid is kept if it suits.

    Returns:
        The city and its demand, with counts of the rows that were used and left out.

    Raises:
        InputError: An option is invalid, or the records cannot be used.
    """
    settings, left_out = settings or FitSettings(), LeftOut()
    reading = _reading(settings)
    chosen = Zoning(
        grid_km=settings.grid_km, h3=settings.h3, busiest=settings.busiest, merged=settings.merge_zones
    )
    zoning = replace(open_zones(settings.zones, chosen), replaced=replaced)
    reading = replace(reading, prefer_coordinates=reading.prefer_coordinates or zoning.prefers_coordinates)
    recorded = read_days(paths, reading, left_out, weekdays=settings.weekdays)
    zoning, recorded = match_zones(settings.zones, zoning, recorded)
    trips, zones = assign_zones(recorded, zoning, left_out)
    # This is the order in which `read_city` lists the zones.
    trips, zones = in_order(require_trips(paths, trips, left_out), zones, natural_order)
    fitted = estimation.fit_city(recorded, trips, zones, settings, left_out)
    return replace(fitted, city=with_outlines(fitted.city, zoning, zones))


def _reading(settings: FitSettings) -> Reading:
    """Check the options, and return those that the reader of trip records needs."""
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
    if settings.h3 is not None and (
        not isinstance(settings.h3, int | np.integer) or not MIN_RESOLUTION <= settings.h3 <= MAX_RESOLUTION
    ):
        raise InputError(
            f"--h3 is {settings.h3!r}. Give a whole number from {MIN_RESOLUTION} to {MAX_RESOLUTION}. "
            "Most cities need 7, for cells of about 5 square km, or 8, for 0.7."
        )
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
    names_only_coordinates = bool(named & set(COORDINATES)) and not named & set(IDS)
    window = Window(start, slots, settings.slot_minutes)
    return Reading(
        window,
        settings.columns,
        timezone,
        settings.day_first,
        names_only_coordinates,
        settings.records_timezone,
        settings.max_bad_share,
    )


def _minutes(option: str, clock: str) -> int:
    try:
        return clock_minutes(clock)
    except ValueError as error:
        raise InputError(f"{option} is {shown(clock)}. {error}.") from None
