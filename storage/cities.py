"""Reading and writing a city's folder."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..models.arrays import Floats, Ints
from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.city.size_limits import MAX_MONEY, MAX_RATE, check_size
from ..models.errors import InputError
from ..models.fitting.imputation import fill_demand, fill_fares
from .city_settings import read_city_settings, write_city_settings
from .fleets import read_fleet, write_fleet
from .locator import ZONES_GEOJSON, MappedCity, with_geojson_in
from .tables import labels, read_table, write_table
from .tables.header import MissingColumnError
from .tables.text import find_zones, natural_order
from .travel import read_travel, write_travel

logger = logging.getLogger(__name__)

Columns = dict[str, Any]  # the columns of a table to write, by name


# The files that `write_city` may write.
CITY_FILES = (
    "city.toml",
    "travel.csv",
    "drivers.csv",
    "zones.csv",
    "members.csv",
    "demand.csv",
    ZONES_GEOJSON,
)
_TABLE_SUFFIXES = (".csv", ".csv.gz", ".parquet")


def read_city(folder: Path) -> City:
    """Return the city in `folder`, with the fares from its demand table if that has any.

    Raises:
        InputError: A required file is missing, or a file other than the demand table is invalid or exists in
            two formats.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Name a city's folder, which holds city.toml.")
    settings = read_city_settings(_require(folder, "city", (".toml",)))
    travel = read_travel(_require(folder, "travel"), settings.slots)
    zones, names, positions = tuple(travel.zones), None, None
    if path := _find(folder, "zones"):
        places = read_places(path, zones)
        zones = tuple(sorted({*zones, *places}, key=natural_order))
        check_size(path, zones=len(zones))
        described = [places.get(zone, ("", np.nan, np.nan)) for zone in zones]
        if any(name for name, _, _ in described):
            names = tuple(name or zone for zone, (name, _, _) in zip(zones, described, strict=True))
        known = np.array([place[1:] for place in described], float)
        positions = None if np.isnan(known).all() else known
    fleet = _require(folder, "drivers")
    drivers = np.zeros((settings.slots, len(zones)), np.int64)
    arcs: dict[str, Any] = travel.arcs(zones, settings.slots)
    city = City(zones=zones, drivers=drivers, names=names, positions=positions, **arcs, **vars(settings))
    city = read_fleet(fleet, city, str(fleet))
    if path := _find(folder, "members"):
        city = replace(city, members=_read_members(path, zones))
    city = with_geojson_in(folder, city)
    try:
        return with_fares(city, path) if (path := find_demand(folder)) else city
    except InputError as error:  # A live workspace needs no demand.csv, so it can go on without one.
        logger.warning(f"The city has no fares, since they cannot be read.\n{error}")
        return city


def with_fares(city: City, demand_file: Path) -> City:
    """Return the city with the fares in a demand table, imputing them on arcs that have none.

    The city is returned unchanged if the table has no fares or, with a warning, if some rows are invalid.
    """
    try:
        table = read_table(demand_file, ["origin", "destination", "slot", "fare"], zones=city.zones)
    except MissingColumnError:  # This is raised from the header, before any row is parsed.
        return city
    arc, fare = table.arcs(city), table.numbers("fare", 0, MAX_MONEY, blank=True, money=True)
    try:
        table.check()
    except InputError as error:
        logger.warning(f"The city has no fares, since they cannot be read.\n{error}")
        return city
    given = np.flatnonzero(~np.isnan(fare))
    given = given[np.argsort(arc[given])]
    return replace(city, fare=fill_fares(city, arc[given], fare[given])) if len(given) else city


def read_known_city(folder: Path) -> tuple[City, Demand]:
    """Return the city in `folder` and its demand, or raise `InputError` if it has no demand table."""
    city, demand_file = read_city(folder), find_demand(folder)
    if demand_file is None:
        raise InputError(
            f"{folder} has no demand.csv, from which riders are simulated. "
            "Add one, or make the city with fairfare fit or fairfare synth."
        )
    return city, read_demand(demand_file, city)


def read_places(path: Path, zones: tuple[str, ...] = ()) -> dict[str, tuple[str, float, float]]:
    """Read a table of zones, such as `zones.csv`.

    Args:
        path: The file.
        zones: Known zone ids, whose spelling is used where the file has the same number, as `7` for `007`.

    Returns:
        The name, longitude and latitude of each zone by id, with "" or NaN where they are not given.
    """
    spellings = {"lon": ("lon", "longitude", "lng"), "lat": ("lat", "latitude")}
    table = read_table(path, ["zone"], ["name", "lon", "lat", "LocationID"], zones=zones, names=spellings)
    # In the New York TLC's own list, `zone` is the name.
    id_column, name_column = ("LocationID", "zone") if "LocationID" in table else ("zone", "name")
    ids, zone = table.defined_ids(id_column)
    check_size(path, zones=len(ids))
    # If the file lists every known zone, an extra `7` beside `007` is a separate zone.
    if not set(ids) >= set(zones):
        found = find_zones(ids, zones)
        ids = [text if at < 0 or zones[at] in ids else zones[at] for text, at in zip(ids, found, strict=True)]
    names, name = table.words(name_column) if name_column in table else ([""], 0 * zone)
    lon, lat = (
        table.numbers(column, -bound, bound, blank=True) if column in table else np.full(len(table), np.nan)
        for column, bound in (("lon", 180), ("lat", 90))
    )
    if id_column == "zone":  # the TLC lists a zone once for each of its islands
        table.refuse_repeats(zone, "zone")
    table.blame_lost_digits(id_column)
    table.check()
    lon[np.isnan(lat)], lat[np.isnan(lon)] = np.nan, np.nan
    return {ids[zone[row]]: (names[name[row]], lon[row], lat[row]) for row in range(len(table))}


def read_zone_names(folder: Path) -> dict[str, str]:
    """Return the names in a city's table of zones by id, or none if that table is missing or invalid."""
    with suppress(InputError, OSError):
        if path := _find(folder, "zones"):
            return {zone: name for zone, (name, _, _) in read_places(path).items()}
    return {}


def read_zone_map(folder: Path, city: City) -> dict[str, str]:
    """Return the current id of each renamed or merged zone, by its old id.

    The ids come from `zone_map.csv` in the city's `folder`, if it exists. Chains of renamings are followed.
    """
    if not (path := _find(folder, "zone_map")):
        return {}
    table = read_table(path, ["old", "new"], zones=city.zones)
    (old_ids, old), (new_ids, new) = table.defined_ids("old"), table.defined_ids("new")
    table.refuse_repeats(old, "old zone")
    steps = {old_ids[before]: new_ids[after] for before, after in zip(old, new, strict=True)}
    last = [new_ids[after] for after in new]
    for _ in steps:
        last = [steps.get(zone, zone) if zone not in city.zones else zone for zone in last]
    place = np.array(find_zones(last, city.zones), int)
    in_use = np.array([zone in city.zones and steps[zone] != zone for zone in old_ids], bool)[old]
    table.fault(in_use, "is still a zone. Take it out of the city's other files, or remove this row", "old")
    table.fault(
        place < 0, "is not a zone of the city. Spell it as travel.csv does, or remove this row", "new"
    )
    table.check()
    return {old_ids[before]: city.zones[zone] for before, zone in zip(old, place, strict=True)}


def find_demand(folder: Path) -> Path | None:
    """Return the path of the demand table in a city's folder, or None if there is none."""
    return _find(folder, "demand")


def read_demand(path: Path, city: City) -> Demand:
    """Read a demand table, and return the demand on every arc of `city`.

    An arc without a row gets a rate of 0, and rider values imputed from similar arcs.

    Raises:
        InputError: The table is missing or invalid.
    """
    table = read_table(
        path, ["origin", "destination", "slot", "rate", "value_mean", "value_sd"], zones=city.zones
    )
    arc, rate = table.arcs(city), table.numbers("rate", 0, MAX_RATE)
    mean, sd = table.numbers("value_mean", -MAX_MONEY, MAX_MONEY, money=True), table.money("value_sd")
    table.fault(
        (mean < 0) & (sd == 0),
        "is negative while value_sd is 0, so nobody would ride at any price. Correct one of them",
        "value_mean",
    )
    table.refuse_repeats(arc, "origin, destination and slot")
    table.check()
    check_size(path, requests=rate.sum())
    order = np.argsort(arc)  # Sorting makes floating-point sums independent of the order of the rows.
    return fill_demand(city, arc[order], Demand(rate, mean, sd).take(order))


def write_city(folder: Path, city: City, demand: Demand | None = None) -> None:
    """Write the city's files, and `demand.csv` if `demand` is given, into an existing folder."""
    write_city_settings(folder / "city.toml", city)
    write_travel(folder / "travel.csv", city)
    write_fleet(folder, city)
    unreached = len(np.union1d(city.origin, city.destination)) < len(city.zones)
    if city.names or city.positions is not None or unreached:
        count = len(city.zones)
        lon, lat = (np.full((count, 2), np.nan) if city.positions is None else city.positions).T
        places = {"zone": city.zones, "name": city.names or [""] * count, "lon": lon, "lat": lat}
        write_table(folder / "zones.csv", places)
    if isinstance(city, MappedCity):
        (folder / ZONES_GEOJSON).write_bytes(city.geojson)
    if city.members:
        write_table(folder / "members.csv", {"id": list(city.members), "zone": list(city.members.values())})
    if demand is not None:
        write_table(folder / "demand.csv", demand_columns(city, demand, np.flatnonzero(demand.rate > 0)))


def state_columns(city: City) -> Columns:
    """Return the columns `zone` and `slot`, with a row for each of the city's states."""
    slot, zone = np.divmod(np.arange(city.state_count), len(city.zones))
    return {"zone": labels(city.zones, zone), "slot": slot}


def arc_columns(city: City, arc: Ints) -> Columns:
    """Return the columns `origin`, `destination` and `slot`, with a row for each index in `arc`."""
    return {
        "origin": labels(city.zones, city.origin[arc]),
        "destination": labels(city.zones, city.destination[arc]),
        "slot": city.slot[arc],
    }


def demand_columns(city: City, demand: Demand, arc: Ints | None = None) -> Columns:
    """Return the columns of `demand.csv`, for the indices in `arc` or by default for every arc."""
    arc = np.arange(city.arc_count) if arc is None else arc
    figures: dict[str, Floats] = vars(demand) | ({} if city.fare is None else {"fare": city.fare})
    return arc_columns(city, arc) | {name: values[arc] for name, values in figures.items()}


def _read_members(path: Path, zones: tuple[str, ...]) -> dict[str, str]:
    table = read_table(path, ["id", "zone"], zones=zones)
    (ids, member), zone = table.defined_ids("id"), table.zones("zone")
    table.refuse_repeats(member, "id")
    table.check()
    return {ids[place]: zones[merged] for place, merged in zip(member, zone, strict=True)}


def _find(folder: Path, stem: str, suffixes: tuple[str, ...] = _TABLE_SUFFIXES) -> Path | None:
    names = {stem + suffix for suffix in suffixes}
    found = sorted(path for path in folder.iterdir() if path.name.lower() in names)
    if len(found) > 1:
        raise InputError(f"{folder}: it holds both {found[0].name} and {found[1].name}. Remove one.")
    return found[0] if found else None


def _require(folder: Path, stem: str, suffixes: tuple[str, ...] = _TABLE_SUFFIXES) -> Path:
    if path := _find(folder, stem, suffixes):
        return path
    raise InputError(
        f"{folder}: {stem}{suffixes[0]} is missing. A city needs city.toml, travel.csv and drivers.csv; "
        "`fairfare fit` and `fairfare synth` make them."
    )
