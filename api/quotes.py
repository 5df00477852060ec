"""The price of each request in a table, from its place, time and fare."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ..models.arrays import Bools, Floats
from ..models.city.network import City
from ..models.errors import InputError
from ..models.fitting.locating import Locator
from ..storage.cities import read_zone_map
from ..storage.locator import locator_of, read_locator
from ..storage.quotes.copy import check_copy, is_typed, write_copy
from ..storage.quotes.price_list import PriceList, read_price_list
from ..storage.quotes.requests import Requests, read_requests
from ..storage.responses.layout import LogLayout
from ..storage.tables.arrow import distinct, from_numpy, from_texts
from ..storage.tables.text import column_key, shown
from ..storage.workspace.folder import SETTINGS, Home, open_workspace
from .frames import AnyPath, AnyTable, as_file, as_path, to_frame

if TYPE_CHECKING:
    import pandas as pd

    from .plans import Plan

logger = logging.getLogger(__name__)

_MAX_DECIMALS = 4  # No currency has more.
_HALF_UP = 0.5 + 1e-6  # The excess makes a tie round up although floats hold 1.005 as 1.00499...


@dataclass(frozen=True, eq=False)
class Quoted:
    """Requests with their prices. Each array has shape (rows,).

    Attributes:
        prices: What the plan charges.
        requests: The table that was read.
        multiple: The price over the fare, before rounding. An arc plan has NaN where the fare is 0.
        price: What to charge.
        decimals: The number of decimals in the prices.
        outside: For each reason why the plan may not apply, the rows for which it is the first reason.
    """

    prices: PriceList
    requests: Requests
    multiple: Floats
    price: Floats
    decimals: int
    outside: dict[str, Bools]

    @property
    def hours(self) -> str:
        """The plan's hours in words."""
        city, day = self.prices.city, self.prices.day
        length = city.slots * city.slot_minutes / 60
        return f"{length:g} h from {city.day_start} ({city.timezone}) on {day or 'any date'}"

    def added(self) -> dict[str, pa.Array]:
        """Return the new columns. `origin` and `slot` are left out if the table has them already."""
        requests, zones = self.requests, from_texts(self.prices.city.zones)
        origin, slot = (
            from_numpy(np.where(index < 0, np.nan, index)).cast(pa.int64())
            for index in (requests.origin, requests.slot)
        )
        columns = {"origin": zones.take(origin), "slot": slot}
        new = {
            name: cells
            for name, cells in columns.items()
            if column_key(requests.stated.get(name, "")) != name
        }
        return new | {"multiple": from_numpy(self.multiple), "price": from_numpy(self.price)}


def quote(
    city: City | AnyPath,
    plan: "Plan | AnyPath",
    quotes: AnyTable,
    *,
    day: date | str | None = None,
    decimals: int = 2,
    out: AnyPath | None = None,
    force: bool = False,
) -> "pd.DataFrame":
    """Price each request in a table, as `fairfare quote` does.

    A request outside the plan's zones or hours gets multiple 1, and a warning says how many did.

    Args:
        city: A `City`, its folder, or the folder of the workspace that published the plan.
        plan: A `Plan`, or its folder.
        quotes: The requests: `fare`; `origin`, or `pickup_lon` and `pickup_lat`; and `slot` or
            `requested_at`. A plan with a price for each arc also needs `destination`, or `dropoff_lon` and
            `dropoff_lat`.
        day: The date on which the plan applies. The default is the date in the folder of a workspace's plan.
            Any other plan, including a `Plan`, then applies on every date.
        decimals: The number of decimals to which prices are rounded.
        out: If given, the result is also written to this CSV or Parquet file.
        force: Replace `out` if it exists.

    Returns:
        A copy of the table, with `origin`, `slot`, `multiple` and `price` added. A DataFrame keeps its index
        and types. The columns of a CSV file stay text, so that ids keep their leading zeros.

    Raises:
        InputError: An input is invalid.
    """
    from .workspaces import _as_date

    if out is not None:
        check_copy(as_path(out), force=force)
    quoted = price_requests(city, plan, quotes, None if day is None else _as_date(day), decimals)
    if counts := [f"{rows.sum():,} {why}" for why, rows in quoted.outside.items() if rows.any()]:
        logger.warning(f"Of {len(quoted.price):,} requests, these get multiple 1: {', '.join(counts)}.")
    if out is not None:
        write_quoted(as_path(out), quoted)
    columns = quoted.added()
    added = to_frame(pa.table(columns))
    if "slot" in added:
        added["slot"] = added["slot"].astype("Int64")
    own = to_frame(quoted.requests.own) if isinstance(quotes, str | PathLike) else quotes
    own = own.rename(columns=_renamed([str(name) for name in own.columns], list(columns)))
    return own.assign(**{name: added[name].array for name in columns})


def price_requests(
    city: City | AnyPath, plan: "Plan | AnyPath", quotes: AnyTable, day: date | None, decimals: int
) -> Quoted:
    """Read the plan and the requests, and price each request. The arguments are those of `quote`."""
    if decimals not in range(_MAX_DECIMALS + 1):
        raise InputError(f"decimals is {decimals}; give a whole number from 0 to {_MAX_DECIMALS}.")
    given, layout = _city_and_layout(city)
    with _plan_folder(plan) as folder:
        prices = read_price_list(folder, given)
    prices = replace(prices, day=day or prices.day)
    planned, aliases = prices.city, dict(prices.city.members or {})

    @cache
    def locator() -> Locator:
        if isinstance(given, Path):
            return read_locator(given, planned)
        return locator_of(city if isinstance(city, City) and city.zones == planned.zones else planned)

    if isinstance(given, Path):
        aliases |= _zone_map(given, planned)
    with as_file(quotes, "quotes") as path:
        requests = read_requests(
            path, planned, prices.day, locator, layout, aliases=aliases, destinations=prices.multiple is None
        )
    return _priced(prices, requests, decimals)


def write_quoted(path: Path, quoted: Quoted) -> None:
    """Write the table's own columns and then the new ones."""
    own, added = quoted.requests.own, quoted.added()
    if not is_typed(path):
        added["price"] = _formatted(added["price"], f".{quoted.decimals}f")
        added["multiple"] = _formatted(added["multiple"], "")
    renamed = _renamed(own.column_names, list(added))
    for old, new in renamed.items():
        logger.warning(f"The table has a column {shown(old)} already. It is kept as {shown(new)}.")
    names = [renamed.get(name, name) for name in own.column_names]
    write_copy(path, pa.table([*own.columns, *added.values()], [*names, *added]))


def _priced(prices: PriceList, requests: Requests, decimals: int) -> Quoted:
    city, origin, slot, fare = prices.city, requests.origin, requests.slot, requests.fare
    no_zone = origin < 0 if requests.destination is None else (origin < 0) | (requests.destination < 0)
    outside = {"outside the zones": no_zone, "outside the hours": (slot < 0) & ~no_zone}
    inside = ~no_zone & (slot >= 0)
    if prices.multiple is not None:
        multiple = np.where(inside, prices.multiple[np.where(inside, city.state(origin, slot), 0)], 1.0)
        price = multiple * fare
    else:
        assert prices.price is not None and requests.destination is not None
        flat = np.append(prices.price, np.nan)[city.find_arcs(origin, requests.destination, slot)]
        unpriced = np.isnan(flat)
        outside["on a pair without a price"] = inside & unpriced
        price = np.where(unpriced, fare, flat)
        multiple = np.where(unpriced, 1.0, np.round(flat / np.where(fare > 0, fare, np.nan), 6))
    price = np.floor(price * 10**decimals + _HALF_UP) / 10**decimals
    quoted = Quoted(prices, requests, multiple, price, decimals, outside)
    if len(fare) and no_zone.all():
        logger.warning(
            f"No request is in the plan's zones, such as {shown(city.zones[0])}. Check the ids, or whether "
            "longitude and latitude are swapped."
        )
    if len(fare) and (slot < 0).all():
        logger.warning(
            f"No request is in the plan's hours: {quoted.hours}. Check the date and the time zone."
        )
    return quoted


def _city_and_layout(city: City | AnyPath) -> tuple[City | Path, LogLayout]:
    """Return the city or its folder, and the headings of the logs if `city` is a workspace."""
    if not isinstance(city, str | PathLike):
        from .cities import as_city

        return as_city(city), LogLayout()
    if (as_path(city) / SETTINGS).is_file():
        workspace = open_workspace(as_path(city))
        return Home(workspace.home).city, workspace.settings.ingest.layout
    if not as_path(city).is_dir():
        raise InputError(f"{city}: there is no such folder. Name a city's folder or a workspace.")
    return as_path(city), LogLayout()


def _zone_map(folder: Path, planned: City) -> dict[str, str]:
    """Return the city's renamed zones, or none if the plan is older than the renaming."""
    try:
        return read_zone_map(folder, planned)
    except InputError:
        return {}


@contextmanager
def _plan_folder(plan: "Plan | AnyPath") -> Iterator[Path]:
    if isinstance(plan, str | PathLike):
        yield as_path(plan)
        return
    from .plans import as_folder  # only when needed: it imports the solvers

    with as_folder(plan) as folder:
        yield folder


def _renamed(own: list[str], added: list[str]) -> dict[str, str]:
    """Return a new name, such as `input_price`, for each of the table's columns that has an added one's."""
    renamed: dict[str, str] = {}
    for name in own:
        if column_key(name) in added:
            renamed[name] = f"input_{name}"
            while renamed[name] in own:
                renamed[name] = f"input_{renamed[name]}"
    return renamed


def _formatted(numbers: pa.Array, form: str) -> pa.Array:
    values, index = distinct(numbers)
    texts = ["" if value is None else format(value, form) for value in values.to_pylist()]
    return from_texts(texts).take(from_numpy(index))
