"""Reading what a plan charges. For a surge plan, no table with a row for each arc is read."""

import json
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...models.arrays import Floats
from ...models.city.network import City
from ...models.errors import InputError
from ..cities import _find, _read_members, _require, read_city, read_places
from ..city_settings import CitySettings, read_city_settings
from ..plans import read_limits, read_prices, table_path
from ..plans.surge import by_state
from ..tables import read_table
from ..tables.arrow import as_floats, view
from ..tables.text import natural_order, shown
from ..travel import read_travel
from ..workspace.cities import PLAN_CITY
from ..workspace.documents import load, load_city_snapshot
from ..workspace.journal import BASIS, DayRecord


@dataclass(frozen=True, eq=False)
class PriceList:
    """What a plan charges. Exactly one of `multiple` and `price` is set.

    Attributes:
        city: The plan's city. With a surge plan, it may lack its arcs and its drivers.
        day: The plan's date, if it has one.
        multiple: A surge plan's multiples, shape (states,).
        price: An arc plan's prices, shape (arcs,), with NaN where it has none.
    """

    city: City
    day: date | None
    multiple: Floats | None = None
    price: Floats | None = None


def read_price_list(folder: Path, city: City | Path) -> PriceList:
    """Read a plan's multiples or prices, without auditing the plan.

    Args:
        folder: The plan's folder.
        city: The city or its folder. It is used only if the plan does not hold its own city.

    Raises:
        InputError: The plan is missing or damaged, or was made for another city.
    """
    is_surge, snapshot = read_limits(folder).is_surge, folder / PLAN_CITY
    day = load(DayRecord, folder / BASIS).day if (folder / BASIS).exists() else None
    if not is_surge:
        city = load_city_snapshot(snapshot) if snapshot.exists() else city
        city = city if isinstance(city, City) else read_city(city)
        return PriceList(city, day, price=read_prices(folder, city))
    path = table_path(folder, "surge")
    if snapshot.exists():
        city = _snapshot_without_arcs(snapshot)
    elif not isinstance(city, City):
        city = _folder_without_arcs(city, tuple(read_table(path, ["zone"]).words("zone")[0]))
    (multiple,) = by_state(path, city, "multiple")
    if np.isnan(multiple).any():
        slot, zone = divmod(int(np.isnan(multiple).argmax()), len(city.zones))
        raise InputError(
            f"{path}: it has no multiple for zone {shown(city.zones[zone])} at slot {slot}. "
            "Name the city that the plan was made for, or make the plan again."
        )
    return PriceList(city, day, multiple=multiple)


def _folder_without_arcs(folder: Path, planned_zones: tuple[str, ...]) -> City:
    """Read a city's zones and clock. `travel.csv` is read only if `zones.csv` lacks some planned zone."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Name a city's folder or a workspace.")
    settings = read_city_settings(_require(folder, "city", (".toml",)))
    places = read_places(path, planned_zones) if (path := _find(folder, "zones")) else {}
    ids = set(places)
    if not ids.issuperset(planned_zones):
        ids.update(read_travel(_require(folder, "travel"), settings.slots).zones)
    zones = tuple(sorted(ids, key=natural_order))
    positions = np.array([places.get(zone, ("", np.nan, np.nan))[1:] for zone in zones], float)
    members = _read_members(path, zones) if (path := _find(folder, "members")) else None
    return replace(_without_arcs(zones, settings), positions=positions, members=members)


def _snapshot_without_arcs(path: Path) -> City:
    """Read the zones and the clock from what `save_city_snapshot` wrote."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            stored = file.read(["others", "positions"], use_threads=False)
        others = json.loads(view(stored["others"][0].values, np.uint8).tobytes())
    except (pa.ArrowException, OSError, KeyError):
        return load_city_snapshot(path)  # This explains what is wrong with the file.
    clock = CitySettings(*(others[name] for name in ("slots", "slot_minutes", "day_start", "timezone")))
    city = replace(_without_arcs(tuple(others["zones"]), clock), members=others.get("members"))
    if "positions" not in stored.column_names:
        return city
    return replace(city, positions=as_floats(stored["positions"][0].values).reshape(-1, 2))


def _without_arcs(zones: tuple[str, ...], settings: CitySettings) -> City:
    arcs: dict[str, Any] = dict.fromkeys(("origin", "destination", "slot", "duration"), np.empty(0, int))
    arcs |= dict.fromkeys(("cost", "km"), np.empty(0))
    return City(zones, drivers=np.zeros((settings.slots, len(zones)), int), **arcs, **vars(settings))
