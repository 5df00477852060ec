"""Loading, generating, fitting and saving a city. Its demand is a DataFrame with a row for every arc."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pandas as pd

from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.errors import InputError
from ..models.fitting.calibration import Calibration
from ..models.fitting.imputation import fill_demand, fill_fares
from ..models.simulation import cities as generated
from ..storage.cities import (
    CITY_FILES,
    demand_columns,
    find_demand,
    read_city,
    read_demand,
    with_fares,
    write_city,
)
from ..storage.outputs import output_folder
from ..storage.tables import to_arrow
from ..storage.trips.row_filter import MAX_BAD_SHARE
from .city_checks import checked_city
from .fitting import FitSettings, fit_files
from .frames import AnyPath, AnyTable, as_file, as_list, as_path, to_frame

logger = logging.getLogger(__name__)


def load_city(folder: AnyPath) -> tuple[City, pd.DataFrame | None]:
    """Read a city's folder.

    Args:
        folder: It holds `city.toml`, `travel.csv` and `drivers.csv`.

    Returns:
        The city, and its demand with a row for every arc, or None if it has no `demand.csv`.
    """
    city, path = read_city(as_path(folder)), find_demand(as_path(folder))
    return city, _demand_frame(city, read_demand(path, city)) if path else None


def generate_city(
    *,
    zones: int = 25,
    slots: int = 12,
    drivers: int = 1000,
    requests: int = 6000,
    seed: int = 0,
    shift_hours: float | None = None,
) -> tuple[City, pd.DataFrame]:
    """Make up a city, as `fairfare synth` does.

    Args:
        zones: How many. Every pair of them can be driven.
        slots: How many the day has. Each lasts 15 minutes, or less if a day would not hold them.
        drivers: How many start during the day.
        requests: How many riders ask for a price on an average day.
        seed: Each gives another city.
        shift_hours: Cover the day with shifts this long. Without it, all drivers work to the day's end.

    Returns:
        The city, with a rough prior, and its true demand.
    """
    check_counts(1, zones=zones, slots=slots)
    check_counts(0, drivers=drivers, requests=requests, seed=seed)
    return _as_saved(*generated.generate_city(zones, slots, drivers, requests, seed, shift_hours))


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
) -> tuple[City, pd.DataFrame]:
    """Build a city from trip records, as `fairfare fit` does.

    Rows that are left out get a warning. How the trips were read is logged at the level INFO.

    Args:
        trips: A DataFrame, a CSV, Parquet or Excel file, a folder of files, or a list of these.
        grid_km: The side of square zones. By default the records' zone ids are used, or else 2 km.
        start: When the first slot begins, in local time.
        end: When the last slot ends. It may be past midnight.
        slot_minutes: The length of a slot.
        drivers: The fleet's size. By default it is inferred from the trips.
        cost_per_km: What driving costs. The default is 15% of the fare per km.
        weekdays: Keep only Monday to Friday.
        busiest: Keep only this many zones, the busiest.
        zones: A table of `zone`, `name`, `lon` and `lat` for the records' zone ids.
        timezone: The city's IANA time zone. It is known for New York's and Chicago's records.
        columns: For another layout, each role's column, such as `{"fare": "price"}`. `fairfare fit --help`
            lists the roles.
        day_first: Whether 01/02/2026 is in February, if the records do not show it.
        elasticity: The percentage of riders lost to 1% on the fare. Give it with `acceptance`; without the
            two, fares stand in for riders' values.
        acceptance: The share of riders who accept the recorded fare, such as 0.6.
        merge_zones: Join zone ids into this many zones.
        records_timezone: The clock of the trips' times: an IANA time zone, or "local" for the city's. By
            default they are read as labelled, or else as local.
        max_bad_share: The share of rows that one fault may cost before the records are refused.
        shifts: End shifts as the driver ids show, or else after `shift_hours` or 8 hours.
        shift_hours: Cover the day's trips with shifts this long.

    Returns:
        The city, and its demand with a row for every arc.
    """
    tables = as_list(trips)
    if not tables:
        raise InputError("No trip records were given. Pass a file, a DataFrame, or a list of them.")
    with ExitStack() as files:
        settings = FitSettings(
            start=start,
            end=end,
            slot_minutes=slot_minutes,
            grid_km=grid_km,
            busiest=busiest,
            merge_zones=merge_zones,
            calibration=Calibration.given(elasticity, acceptance),
            weekdays=weekdays,
            drivers=drivers,
            shifts=shifts,
            shift_hours=shift_hours,
            cost_per_km=cost_per_km,
            timezone=timezone,
            records_timezone=records_timezone,
            day_first=day_first,
            max_bad_share=max_bad_share,
            columns=columns or {},
            zones=None if zones is None else files.enter_context(as_file(zones, "zones")),
        )
        fitted = fit_files([files.enter_context(as_file(table, "trips")) for table in tables], settings)
    logger.info("\n".join(f"{label}: {line}" for label, lines in fitted.reading.items() for line in lines))
    if fitted.left_out:
        reasons = "; ".join(f"{reason} ({count:,})" for reason, count in fitted.left_out.items())
        logger.warning(f"{fitted.trips:,} trips were used. Rows left out: {reasons}.")
    return _as_saved(fitted.city, fitted.demand)


def save_city(city: City, demand: AnyTable | None = None, *, out: AnyPath, force: bool = False) -> None:
    """Write a city's folder, which the commands take.

    Args:
        city: It is held to the rules of a city's files first.
        demand: A table with the columns of `demand.csv`.
        out: A new or empty folder.
        force: Replace a city that is there.
    """
    city, known = (as_city(city), None) if demand is None else with_demand(as_city(city), demand)
    with output_folder(as_path(out), CITY_FILES, force=force) as draft:
        write_city(draft, city, known)


def as_city(city: City | AnyPath) -> City:
    if isinstance(city, tuple):
        raise TypeError("This is a city together with its demand. Unpack it: city, demand = ...")
    return checked_city(city) if isinstance(city, City) else read_city(as_path(city))


def with_demand(city: City, demand: AnyTable) -> tuple[City, Demand]:
    """The demand in a table, and the city with that table's fares if it has any."""
    with as_file(demand, "demand") as path:
        known = read_demand(path, city)
        return with_fares(city, path), known


def given_or_own(city: City | AnyPath, demand: AnyTable | None) -> AnyTable | None:
    """The demand that was given, or else that of the city's folder."""
    return find_demand(as_path(city)) if demand is None and not isinstance(city, City) else demand


def check_counts(least: int, **counts: int) -> None:
    for name, count in counts.items():
        if not isinstance(count, int | np.integer) or count < least:
            raise InputError(f"{name} is {count!r}; give a whole number of at least {least}.")


def _as_saved(city: City, demand: Demand) -> tuple[City, pd.DataFrame]:
    """Arcs without riders get the values that they would have once written and read again."""
    arcs = np.flatnonzero(demand.rate > 0)
    if city.fare is not None:
        city = replace(city, fare=fill_fares(city, arcs, city.fare[arcs]))
    return city, _demand_frame(city, fill_demand(city, arcs, demand.take(arcs)))


def _demand_frame(city: City, demand: Demand) -> pd.DataFrame:
    return to_frame(to_arrow(demand_columns(city, demand)))
