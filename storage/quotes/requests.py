"""Reading a table of requests: the zones, slot and fare of each, and the table's own columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...models.arrays import Floats, Ints
from ...models.city.network import City
from ...models.errors import InputError
from ...models.fitting.locating import Locator
from ..city_settings import clock_minutes
from ..responses.layout import LogLayout
from ..tables import Table, read_table
from ..tables.header import Either
from ..tables.source import is_parquet
from ..tables.text import find_zones
from ..tables.times import DAY, midnight
from ..trips.layouts import REQUEST_NAMES

_POINTS = {"origin": ("pickup_lon", "pickup_lat"), "destination": ("dropoff_lon", "dropoff_lat")}
_TIME = ("slot", "requested_at", "date")


@dataclass(frozen=True, eq=False)
class Requests:
    """A table of requests. Each array has shape (rows,).

    Attributes:
        own: The table's columns as the file has them. Only Parquet keeps types; other formats give text.
        origin: The index of the pickup's zone, or -1 if it is in none of the city's zones or is not given.
        destination: The same for the drop-off, or None if it was not asked for.
        slot: The slot, or -1 if the time is outside the plan's hours or is not given.
        fare: What today's tariff would charge.
        stated: The table's heading for `origin` and for `slot`, if every row was placed by that column.
    """

    own: pa.Table
    origin: Ints
    destination: Ints | None
    slot: Ints
    fare: Floats
    stated: dict[str, str]


def read_requests(
    path: Path,
    city: City,
    day: date | None,
    locator: Callable[[], Locator],
    layout: LogLayout,
    *,
    aliases: Mapping[str, str],
    destinations: bool,
) -> Requests:
    """Read a table of requests, which has a log's columns for place and time, and `fare`.

    Args:
        path: The file.
        city: The plan's city.
        day: The plan's date. Without one, only a request's time of day counts.
        locator: Returns the city's locator. It is called only if some row is placed by its coordinates.
        layout: The headings of the operator's logs.
        aliases: The zone id for each other id that the table may use, such as that of a merged zone.
        destinations: Whether to read where the trips end.

    Raises:
        InputError: A column is missing, or a cell is invalid. An empty place or time is not invalid.
    """
    ends = list(_POINTS) if destinations else ["origin"]
    optional = [*ends, *(column for end in ends for column in _POINTS[end]), *_TIME]
    names = {column: _headings(layout, column) for column in ("fare", *optional)}
    needs = []
    for end in ends:
        why = "" if end == "origin" else " This plan has a price for each pair of zones."
        remedy = f"Give {end} as a zone id, or {' and '.join(_POINTS[end])}.{why}"
        needs.append(Either(end, ([end], _POINTS[end]), remedy))
    needs.append(
        Either("slot", (["slot"], ["requested_at"]), "Give slot, or a column of times named requested_at.")
    )
    typed = _is_parquet_file(path)

    def with_every_column(source: object, header: Sequence[str]) -> dict:
        return names | {f"#{place}": place + 1 for place in range(len(header))}

    table = read_table(
        path,
        ["fare"],
        optional,
        zones=city.zones,
        names=names,
        choose=None if typed else with_every_column,
        either=needs,
        remedy="Add fare, which is what today's tariff would charge for the trip.",
    )

    stated = {column: table.headings[column] for column in ("origin", "slot") if column in table}
    zones = {end: _zones_by_id(table, end, city, aliases) for end in ends}
    for end, zone in zones.items():
        if _fill_from_points(table, end, zone, locator) and end in stated:
            del stated[end]
    number = table.numbers("slot", blank=True, whole=True) if "slot" in table else np.full(len(table), np.nan)
    if "requested_at" in table and (blank := np.isnan(number)).any():
        number[blank] = _seconds_into_day(table, city, day)[blank] // (60 * city.slot_minutes)
        stated.pop("slot", None)
    slot = np.where((number >= 0) & (number < city.slots), number, -1).astype(np.int64)
    fare = table.money("fare")
    table.check()
    return Requests(_own_columns(table, typed), zones["origin"], zones.get("destination"), slot, fare, stated)


def _headings(layout: LogLayout, column: str) -> list[str]:
    """Return a column's possible headings, best first. The settings may name one, or leave it unread."""
    known, configured = layout.known_names.get(column, [column]), layout.columns.get(column)
    known = [*known, *REQUEST_NAMES.get(column, [])]
    return known if configured is None else [configured, *known] if configured else []


def _is_parquet_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return is_parquet(file.read(4))


def _own_columns(table: Table, typed: bool) -> pa.Table:
    if not typed:
        return pa.table([table.raw(f"#{place}") for place in range(len(table.header))], table.header)
    try:
        with pq.ParquetFile(table.path) as file:
            return file.read().replace_schema_metadata()
    except (pa.ArrowException, OSError):
        raise InputError(f"{table.path}: this Parquet file is damaged. Copy or export it again.") from None


def _zones_by_id(table: Table, end: str, city: City, aliases: Mapping[str, str]) -> Ints:
    """Return each row's zone index, or -1 if its id is empty or not the city's."""
    if end not in table:
        return np.full(len(table), -1)
    ids, index = table.text(end, blank=True)
    others = {alias: zone for alias, zone in aliases.items() if alias not in city.zones}
    zone_of = np.array([*range(len(city.zones)), *find_zones(list(others.values()), city.zones), -1])
    return zone_of[np.array(find_zones(ids, [*city.zones, *others]), int)][index]


def _fill_from_points(table: Table, end: str, zone: Ints, locator: Callable[[], Locator]) -> bool:
    """Place the rows without a zone by their coordinates, in place, and return whether any was placed."""
    lon_column, lat_column = _POINTS[end]
    if lon_column not in table or lat_column not in table or not (unknown := zone < 0).any():
        return False
    lon, lat = (
        table.numbers(lon_column, -180, 180, blank=True),
        table.numbers(lat_column, -90, 90, blank=True),
    )
    zone[unknown] = locator()(lon[unknown], lat[unknown])
    return bool((zone[unknown] >= 0).any())


def _seconds_into_day(table: Table, city: City, day: date | None) -> Floats:
    """Return the wall-clock seconds since the plan's first slot began, with NaN for an empty time."""
    start = 60 * clock_minutes(city.day_start) + (midnight(day) if day else 0)
    only_clock = table.time_of_day_form("requested_at") is not None
    if day is None:  # Any date will do, so it does not matter whether the day or the month comes first.
        stamps = table.times("requested_at", day_first=True, start=start if only_clock else None, blank=True)
        return (stamps.on_wall_clock(city.timezone) - start) % DAY
    seconds = table.times("requested_at", date="date", start=start, blank=True).on_wall_clock(city.timezone)
    if only_clock and "date" in table:  # Times after midnight may carry the date on which the day began.
        seconds[(seconds >= midnight(day)) & (seconds < start)] += DAY
    return seconds - start
