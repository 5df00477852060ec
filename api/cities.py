"""Loading, generating, checking and saving a city. Its demand is a DataFrame with a row for every arc."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.city.size_limits import MAX_DRIVERS, MAX_DURATION, MAX_KM, MAX_MONEY, check_size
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
from ..storage.city_settings import parse_city_settings
from ..storage.outputs import check_output, output_folder
from ..storage.tables import to_arrow
from .frames import AnyPath, AnyTable, as_file, as_path, to_frame

if TYPE_CHECKING:
    import pandas as pd

_SUBJECT = "The city"
_CLOCK = ("slots", "slot_minutes", "day_start", "timezone")


def load_city(folder: AnyPath) -> tuple[City, "pd.DataFrame | None"]:
    """Read a city's folder.

    Args:
        folder: The folder that holds `city.toml`, `travel.csv` and `drivers.csv`.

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
    """Generate a synthetic city, as `fairfare synth` does.

    Args:
        zones: The number of zones. Cars can drive between every pair.
        slots: The number of time slots. Each lasts 15 minutes, or less if they would exceed 24 hours.
        drivers: The number of drivers who start during the day.
        requests: The number of riders who ask for a price on an average day.
        seed: The random seed. Each seed gives a different city.
        shift_hours: Cover the day with shifts of this many hours. By default drivers work until the day ends.

    Returns:
        The city, with a rough prior, and its true demand.
    """
    check_counts(1, zones=zones, slots=slots)
    check_counts(0, drivers=drivers, requests=requests, seed=seed)
    return as_saved(*generated.generate_city(zones, slots, drivers, requests, seed, shift_hours))


def save_city(city: City, demand: AnyTable | None = None, *, out: AnyPath, force: bool = False) -> None:
    """Write a city to a folder that the commands can read.

    Args:
        city: The city. It is checked first, as its files would be.
        demand: A table with the columns of `demand.csv`.
        out: A new or empty folder.
        force: Replace a city that is already in `out`.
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
    """Check a `City`, or read one from its folder.

    Raises:
        InputError: The city is invalid.
        TypeError: The argument is the (city, demand) pair that `load_city` and others return.
    """
    if isinstance(city, tuple):
        raise TypeError(
            "A city was expected, but this is a (city, demand) pair. Unpack it: city, demand = ..."
        )
    return checked_city(city) if isinstance(city, City) else read_city(as_path(city))


def with_demand(city: City, demand: AnyTable) -> tuple[City, Demand]:
    """Read a table with the columns of `demand.csv`.

    Returns:
        The city, with the table's fares if it has a `fare` column, and the demand on each of its arcs.
    """
    with as_file(demand, "demand") as path:
        known = read_demand(path, city)
        return with_fares(city, path), known


def demand_or_default(city: City | AnyPath, demand: AnyTable | None) -> AnyTable | None:
    """Return `demand` if it is given, or else the demand file in the city's folder, or else None."""
    return find_demand(as_path(city)) if demand is None and not isinstance(city, City) else demand


def check_counts(least: int, **counts: int) -> None:
    """Raise `InputError`, naming the keyword, unless each count is a whole number of at least `least`."""
    for name, count in counts.items():
        if not isinstance(count, int | np.integer) or count < least:
            raise InputError(f"{name} is {count!r}; give a whole number of at least {least}.")


def as_saved(city: City, demand: Demand) -> tuple[City, "pd.DataFrame"]:
    """Return the city and its demand table as `load_city` would after `save_city`.

    `demand.csv` omits arcs without riders, so their fares and values are imputed here as they are on reading.
    """
    arcs = np.flatnonzero(demand.rate > 0)
    if city.fare is not None:
        city = replace(city, fare=fill_fares(city, arcs, city.fare[arcs]))
    return city, _demand_frame(city, fill_demand(city, arcs, demand.take(arcs)))


def _demand_frame(city: City, demand: Demand) -> "pd.DataFrame":
    return to_frame(to_arrow(demand_columns(city, demand)))


def checked_city(city: City) -> City:
    """Validate a city that was built or edited in Python, by the rules for a city's files.

    Returns:
        A copy whose arrays have the dtypes that the models expect, with the drivers in the order that reading
        its files would give.

    Raises:
        InputError: The city is invalid. The message describes the first problem found.
    """
    given = {key: getattr(city, key) for key in _CLOCK} | (
        {"prior": asdict(city.prior)} if city.prior else {}
    )
    settings = parse_city_settings(given, _SUBJECT)
    zones, slots, arcs = len(city.zones), settings.slots, (np.size(city.origin),)
    if not all(isinstance(zone, str) and zone.strip() for zone in city.zones) or len(set(city.zones)) < zones:
        raise InputError(f"{_SUBJECT}: zones must be distinct, non-empty strings.")
    if city.names is not None and len(city.names) != zones:
        raise InputError(f"{_SUBJECT}: it has {len(city.names)} names for {zones} zones.")
    if not arcs[0]:
        raise InputError(f"{_SUBJECT}: it has no arcs. Add one for each pair of zones that can be driven.")
    arrays: dict[str, Any] = {
        "origin": _numbers(city, "origin", arcs, 0, zones - 1, whole=True),
        "destination": _numbers(city, "destination", arcs, 0, zones - 1, whole=True),
        "slot": _numbers(city, "slot", arcs, 0, slots - 1, whole=True),
        "duration": _numbers(city, "duration", arcs, 1, MAX_DURATION, whole=True),
        "cost": _numbers(city, "cost", arcs, 0, MAX_MONEY),
        "km": _numbers(city, "km", arcs, 0, MAX_KM),
        "drivers": _numbers(city, "drivers", (slots, zones), 0, MAX_DRIVERS, whole=True),
    }
    fleet = int(arrays["drivers"].sum())
    check_size(_SUBJECT, zones=zones, slots=slots, arcs=arcs[0], drivers=fleet)
    if (np.diff((arrays["slot"] * zones + arrays["origin"]) * zones + arrays["destination"]) <= 0).any():
        raise InputError(f"{_SUBJECT}: arcs must be sorted by slot, origin and destination, with no repeats.")
    if city.fare is not None:
        arrays["fare"] = _numbers(city, "fare", arcs, 0, MAX_MONEY)
    for name in ("end_slots", "driver_ids"):
        if (listed := getattr(city, name)) is not None and np.size(listed) != fleet:
            raise InputError(
                f"{_SUBJECT}: it has {fleet:,} drivers, but {name} for {np.size(listed):,}. Change a "
                f"fleet with city.with_drivers(starts, ends), or set {name} to None."
            )
    if city.driver_ids is not None and not all(isinstance(name, str) for name in city.driver_ids):
        raise InputError(f"{_SUBJECT}: driver_ids must be texts.")
    if city.end_slots is not None:
        first_slot = np.repeat(np.arange(slots), arrays["drivers"].sum(axis=1))
        arrays["end_slots"] = _numbers(city, "end_slots", (fleet,), 1, slots, whole=True)
        if (arrays["end_slots"] <= first_slot).any():
            raise InputError(f"{_SUBJECT}: a shift in end_slots ends no later than it starts.")
    if city.positions is not None and (
        np.shape(city.positions) != (zones, 2) or (np.abs(city.positions) > (180, 90)).any()
    ):
        raise InputError(f"{_SUBJECT}: positions must hold each zone's longitude and latitude, or NaN.")
    city = replace(city, zones=tuple(city.zones), **arrays, **{key: getattr(settings, key) for key in given})
    return city.with_drivers(city.starts, city.ends, city.driver_ids)  # This sorts the drivers.


def _numbers(
    city: City, name: str, shape: tuple[int, ...], low: float, high: float, whole: bool = False
) -> NDArray[Any]:
    """Return the attribute `name` as an array, after checking its shape and that it lies in [low, high]."""
    try:
        values = np.asarray(getattr(city, name), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{_SUBJECT}: {name} is not an array of numbers.") from error
    if values.shape != shape:
        raise InputError(f"{_SUBJECT}: {name} has the shape {values.shape}, where {shape} is needed.")
    good = (low <= values) & (values <= high) & (not whole or values == np.floor(values))
    if not good.all():
        place = np.argwhere(~good)[0].tolist()
        raise InputError(
            f"{_SUBJECT}: {name}{place} is {values[tuple(place)]:g}. "
            f"Give a {'whole number' if whole else 'number'} from {low:,.0f} to {high:,.0f}."
        )
    return values.astype(np.int64) if whole else values
