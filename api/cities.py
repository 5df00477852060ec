"""Loading, generating, fitting and saving a city. Its demand is a DataFrame with a row for every arc."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.errors import InputError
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
from ..storage.outputs import check_output, output_folder
from ..storage.tables import to_arrow
from .city_checks import checked_city
from .frames import AnyPath, AnyTable, as_file, as_path, to_frame

if TYPE_CHECKING:
    import pandas as pd


def load_city(folder: AnyPath) -> tuple[City, "pd.DataFrame | None"]:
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
) -> tuple[City, "pd.DataFrame"]:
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
    return as_saved(*generated.generate_city(zones, slots, drivers, requests, seed, shift_hours))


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


def generate_city_folder(out: Path, *, force: bool, **options: Any) -> tuple[City, Demand]:
    """Generate a city, and write it to the folder `out`, where `force` replaces an earlier city.

    `options` are the arguments of `generate_city`. Returns the city and its true demand, as arrays.
    """
    check_output(out, CITY_FILES, force=force)
    city, demand = generated.generate_city(**options)
    with output_folder(out, CITY_FILES, force=force) as draft:
        write_city(draft, city, demand)
    return city, demand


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


def as_saved(city: City, demand: Demand) -> tuple[City, "pd.DataFrame"]:
    """Arcs without riders get the values that they would have once written and read again."""
    arcs = np.flatnonzero(demand.rate > 0)
    if city.fare is not None:
        city = replace(city, fare=fill_fares(city, arcs, city.fare[arcs]))
    return city, _demand_frame(city, fill_demand(city, arcs, demand.take(arcs)))


def _demand_frame(city: City, demand: Demand) -> "pd.DataFrame":
    return to_frame(to_arrow(demand_columns(city, demand)))
