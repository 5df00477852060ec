"""Finding the arc of each response, from zone ids or from coordinates."""

import numpy as np

from ...models.arrays import Bools, Ints
from ...models.city.network import City
from ...models.errors import InputError
from ...models.fitting.locating import Locator
from ..locator import has_given_outlines, locator_of
from ..tables import Table
from ..tables.text import find_zones
from .layout import POINTS


def read_arcs(table: Table, city: City, slot: Ints | None = None) -> tuple[Ints, Bools]:
    """Place each row, and record a fault in those that have no arc.

    Args:
        table: The responses. Each end of the trip is a zone id or a pair of coordinates.
        city: The city.
        slot: Each row's slot, shape (rows,). By default the column `slot` is read.

    Returns:
        Each row's arc or -1, and a mask of the rows with a valid point that is outside every zone.
    """
    outside = np.zeros(len(table), bool)
    by_point = [end for end in POINTS if _uses_point(table, end, city)]
    if not by_point:
        return table.arcs(city, slot), outside
    try:
        locate = locator_of(city, table.source)
    except InputError as error:  # A workspace tries a refused file again only when that file changes.
        raise InputError(f"{error} Then save {table.path.name} again.") from None
    origin, destination = (
        _located(table, end, locate, outside) if end in by_point else table.zones(end) for end in POINTS
    )
    return table.arcs(city, slot, (origin, destination)), outside


def _uses_point(table: Table, end: str, city: City) -> bool:
    """Return whether to read coordinates. Ids are preferred, unless they are mostly not the city's."""
    if not all(column in table for column in POINTS[end]):
        return False
    if end not in table:
        return True
    ids, index = table.words(end)
    unknown = np.array(find_zones(ids, city.zones), int)[index] < 0
    return 2 * unknown.sum() > len(table) and (city.positions is not None or has_given_outlines(city))


def _located(table: Table, end: str, locate: Locator, outside: Bools) -> Ints:
    """Return the zone of one end of each trip, or -1, and add the points in no zone to `outside`."""
    lon_column, lat_column = POINTS[end]
    lon, lat = table.numbers(lon_column, -180, 180), table.numbers(lat_column, -90, 90)
    name = lon_column.removesuffix("_lon")
    unset = (lon == 0) & (lat == 0)
    table.fault(unset, f"the {name} is at longitude 0 and latitude 0, which means unknown. Fill it in")
    zone = locate(lon, lat)
    beyond = (zone < 0) & ~unset & ~np.isnan(lon + lat)
    table.fault(
        beyond,
        lambda row: f"the {name} at longitude {lon[row]:.5f}, latitude {lat[row]:.5f} is outside every zone",
    )
    outside |= beyond
    return zone
