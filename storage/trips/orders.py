"""Mapping trip records onto an existing city's arcs: one day as orders, or many days for a replay."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from ...models.arrays import Ints
from ...models.city.demand import Orders
from ...models.city.network import City
from ...models.errors import InputError
from ...models.fitting.days import Window, as_date
from ...models.fitting.grid import are_cells
from ...models.fitting.hexagons import resolution_of
from ...models.fitting.trips import LeftOut, Trips
from ..city_settings import clock_minutes
from ..locator import has_given_outlines, locator_of
from ..tables.text import find_zones
from ..tables.times import DAY, midnight
from .read import read_trips
from .row_filter import MAX_BAD_SHARE, Losses, RowFilter, named
from .rows import Reading
from .usable import check_hours, plausible, read_days, require_trips

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class DayOfOrders:
    """The orders made from one day of trip records.

    Attributes:
        orders: One order for each trip.
        day: The service day.
        left_out: The number of rows that were left out, by reason.
        reading: A summary for the user of how the files were read, as lines under labels.
    """

    orders: Orders
    day: date
    left_out: dict[str, int]
    reading: Mapping[str, list[str]]


def orders_from_trips(
    paths: Sequence[Path],
    city: City,
    day: date | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    records_timezone: str | None = None,
    max_bad_share: float = MAX_BAD_SHARE,
) -> DayOfOrders:
    """Turn each trip of one day into an order whose value is the trip's fare.

    Args:
        paths: Files or folders of trip records.
        city: The city onto whose arcs the trips are mapped.
        day: The service day. It is required if the records cover several days.
        columns, day_first, records_timezone, max_bad_share: As in `Reading`.

    Raises:
        InputError: The records cannot be read, or no usable trip is left.
    """
    reading, left_out = reading_for(city, columns, day_first, records_timezone, max_bad_share), LeftOut()
    records = read_trips(paths, reading, left_out)
    check_hours(records, reading.window)
    trips = require_trips(paths, records.trips, left_out)
    days = records.coverage.observed_days(reading.window)
    day = day or _only_day(paths, days if len(days) else trips.day[:1])
    if day in map(as_date, records.coverage.part_days(reading.window, days)):
        logger.warning(f"On {day} the records start late or stop early, so some orders are missing.")
    row_filter = RowFilter(len(trips), Losses(paths, left_out, max_bad_share))
    row_filter.drop(f"not on {day}", trips.day != midnight(day) // DAY)
    trips = require_trips(paths, plausible(trips, row_filter), left_out)
    trips, arc = place_on_arcs(paths, trips, records.zone_ids, city, left_out)
    order = np.lexsort((-trips.fare, arc))
    orders = Orders(arc[order], trips.fare[order])
    return DayOfOrders(orders, day, dict((+left_out).most_common()), records.facts)


def trips_by_day(
    paths: Sequence[Path],
    city: City,
    left_out: LeftOut,
    *,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    records_timezone: str | None = None,
    max_bad_share: float = MAX_BAD_SHARE,
    weekdays: bool = False,
) -> dict[date, Ints]:
    """Map the trips of every day that the records cover onto a city's arcs.

    Args:
        paths: Files or folders of trip records.
        city: The city onto whose arcs the trips are mapped.
        left_out: A counter by reason, to which the rows that are left out are added.
        columns, day_first, records_timezone, max_bad_share: As in `Reading`.
        weekdays: Whether to leave out Saturdays and Sundays.

    Returns:
        For each day in order, the sorted arc indices of its trips, shape (trips,).
    """
    reading = reading_for(city, columns, day_first, records_timezone, max_bad_share)
    recorded = read_days(paths, reading, left_out, weekdays=weekdays)
    trips, arc = place_on_arcs(paths, recorded.trips, recorded.zone_ids, city, left_out)
    order = np.lexsort((arc, trips.day))
    parts = np.split(arc[order], np.searchsorted(trips.day[order], recorded.days[1:]))
    return dict(zip(map(as_date, recorded.days), parts, strict=True))


def reading_for(
    city: City,
    columns: Mapping[str, str] | None,
    day_first: bool | None,
    records_timezone: str | None,
    max_bad_share: float,
) -> Reading:
    window = Window(clock_minutes(city.day_start), city.slots, city.slot_minutes)
    by_point = are_cells(city.zones) or resolution_of(city.zones) is not None or has_given_outlines(city)
    return Reading(window, columns or {}, city.timezone, day_first, by_point, records_timezone, max_bad_share)


def place_on_arcs(
    paths: Sequence[Path], trips: Trips, zone_ids: list[str] | None, city: City, left_out: LeftOut
) -> tuple[Trips, Ints]:
    """Return the trips that lie on an arc of the city, and the index of each one's arc."""
    trips = _in_zones(paths, trips, zone_ids, city)
    trips = trips.without(trips.zone.min(axis=1) < 0, "outside the city's zones", left_out)
    arc = city.find_arcs(trips.zone[:, 0], trips.zone[:, 1], trips.slot)
    trips = require_trips(paths, trips.without(arc < 0, "the pair cannot be driven", left_out), left_out)
    return trips, arc[arc >= 0]


def _only_day(paths: Sequence[Path], days: Ints) -> date:
    if len(days) > 1:
        raise InputError(
            f"{named(paths)}: the records cover {len(days):,} days, from {as_date(days[0])} to "
            f"{as_date(days[-1])}. Choose one with --date."
        )
    return as_date(days[0])


def _in_zones(paths: Sequence[Path], trips: Trips, zone_ids: list[str] | None, city: City) -> Trips:
    """Return the trips with `zone` as indices into the city's zones, or -1 outside them."""
    if zone_ids is not None:
        members = {zone: zone for zone in city.zones} | dict(city.members or {})
        places = {zone: place for place, zone in enumerate(city.zones)}
        zone = np.array([*(places[zone] for zone in members.values()), -1])
        return replace(trips, zone=zone[find_zones(zone_ids, tuple(members))][trips.zone])
    return replace(trips, zone=locator_of(city, named(paths), gaps=True)(trips.lon, trips.lat))
