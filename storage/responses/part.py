"""Reading one response file into arrays with an entry for each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from ...models.arrays import Bools, Floats, Ints
from ...models.city.network import City
from ...models.city.size_limits import MAX_REQUESTS
from ..city_settings import clock_minutes
from ..tables import Table, read_tables
from ..tables.faults import Warn
from ..tables.read import only_table
from ..tables.text import shown
from ..tables.times import DAY, midnight
from ..trips.layouts import COORDINATES
from .layout import OPTIONAL, POINTS, REQUIRED, LogLayout, UnknownHeadingsError
from .places import read_arcs
from .suggestions import explain_headings

_INCIDENTAL = ("requested_at", "served", "date", "currency", "fare", "test_factor", "rider_id", *COORDINATES)
# Price tests move a price by a few percent. A factor outside this range is a percentage, an amount or a code.
_MIN_TEST_FACTOR, _MAX_TEST_FACTOR = 0.25, 4.0
# With this many declined quotes, it is no accident that none of them has a fare.
_DECLINES_WITHOUT_FARE = 5


@dataclass(frozen=True, eq=False)
class Part:
    """One response file. Each array has shape (rows,), and holds placeholders outside `table.good`.

    Attributes:
        table: The file's table, with its faults.
        arc: The arc's index in the city.
        price: The quoted price.
        requests: The number of quotes that the row stands for.
        accepts: How many of them were accepted.
        fare: The fare under the standard tariff, with NaN where unknown, or None without a usable column.
        test_factor: The factor by which a price test changed the price, or None without a usable column.
        minute: The minutes since the service day began, with NaN where unknown. It is None unless the file
            has both rider ids and times.
        outside: Whether the row has a point that is outside every zone. Such a row is not in `table.good`.
    """

    table: Table
    arc: Ints
    price: Floats
    requests: Ints
    accepts: Ints
    fare: Floats | None
    test_factor: Floats | None
    minute: Floats | None
    outside: Bools


def read_part(path: Path, city: City, day: date, layout: LogLayout, warn: Warn) -> Part:
    """Read one of the day's files. Invalid rows are recorded as faults of the part's table."""
    table = _open(path, city, layout, warn)
    counted = "requests" in table and "accepts" in table
    if "slot" not in table and "requested_at" not in table:
        raise table.lacks("slot", "Give slot, or one column of times named requested_at.")
    if "requests" in table and not counted:
        raise table.lacks("accepts", "As requests comes without accepts, name both, or only accepted.")
    arc, outside, minute = _arcs_and_minutes(table, city, day)
    price = table.money("price")
    table.refuse_other_currencies()
    if counted:
        requests, accepts = (table.integers(column, 0, MAX_REQUESTS) for column in ("requests", "accepts"))
        table.fault(
            (accepts > requests) & (requests >= 0), "is more than the row's requests. Correct one", "accepts"
        )
    else:
        accepted = table.flags("accepted", layout.words, ", or add the word to ingest.yes or ingest.no")
        requests, accepts = np.ones(len(table), np.int8), accepted.view(np.int8)
    fare = _fares(table, price, accepts, layout, warn) if "fare" in table else None
    test_factor = _test_factors(table, warn) if "test_factor" in table else None
    return Part(table, arc, price, requests, accepts, fare, test_factor, minute, outside)


def _open(path: Path, city: City, layout: LogLayout, warn: Warn) -> Table:
    def choose(source: object, header: Sequence[str]) -> dict[str, list[str]]:
        chosen = layout.choose(source, header, warn)
        # The reader insists on the required columns, so a longitude stands in for a missing zone until below.
        return {end: chosen[lon] for end, (lon, _) in POINTS.items() if lon in chosen} | chosen

    try:
        tables = list(
            read_tables(
                path,
                REQUIRED,
                OPTIONAL,
                zones=city.zones,
                names=layout.known_names,
                choose=choose,
                incidental=_INCIDENTAL,
                warn=warn,
            )
        )
    except UnknownHeadingsError as error:
        raise explain_headings(error, path, city, layout) from None
    for table in tables:
        for end, (lon, _) in POINTS.items():
            if table.headings[end] == table.headings.get(lon):
                table.discard(end)
    # Among a workbook's sheets, those whose required headings need no guessing are preferred.
    exact = [
        one
        for one in tables
        if not any(layout.is_guessed(name, one.headings[name]) for name in REQUIRED if name in one)
    ]
    table = only_table(exact or tables)
    heading = table.headings["price"]
    if layout.is_guessed("price", heading) and not layout.is_guessed("fare", heading):
        warn(
            "fare as price",
            f"{table.source}: there is no price, so {shown(heading)} is read as the price that was quoted. "
            f"To confirm that, {layout.columns_advice({'price': heading})}",
        )
    return table


def _arcs_and_minutes(table: Table, city: City, day: date) -> tuple[Ints, Bools, Floats | None]:
    """Return the results of `read_arcs` and, if needed to separate a rider's requests, the minutes."""
    if "slot" not in table:
        minute = _minutes(table, city, day)
        arc, outside = read_arcs(table, city, _slots(table, city, day, minute))
        return arc, outside, minute if "rider_id" in table else None
    arc, outside = read_arcs(table, city)
    if "rider_id" not in table or "requested_at" not in table:
        return arc, outside, None
    with table.forgiving():  # The slot determines the arc, so an invalid time does not reject the row.
        minute = _minutes(table, city, day)
    near_its_slot = np.abs(minute // city.slot_minutes - city.slot[arc]) <= 1
    return arc, outside, np.where(near_its_slot, minute, np.nan)


def _minutes(table: Table, city: City, day: date) -> Floats:
    """Return minutes since the day's start by the wall clock, so slots stay put when the clocks change."""
    start = midnight(day) + 60 * clock_minutes(city.day_start)
    seconds = table.times("requested_at", date="date", start=start).on_wall_clock(city.timezone)
    # Times after midnight may carry the date on which the service day began.
    if "date" in table and table.time_of_day_form("requested_at"):
        seconds[(seconds >= midnight(day)) & (seconds < start)] += DAY
    seconds -= start
    seconds /= 60
    return seconds


def _slots(table: Table, city: City, day: date, minute: Floats) -> Ints:
    slot = np.floor(minute / city.slot_minutes)
    outside = (slot < 0) | (slot >= city.slots)
    table.fault(
        outside,
        f"is outside the {city.slots * city.slot_minutes / 60:g} hours from {day} {city.day_start} "
        f"({city.timezone}). Check the time zone, or move the row to its own day's file",
        "requested_at",
    )
    return np.where(outside | np.isnan(slot), -1, slot).astype(np.int64)


def _fares(table: Table, price: Floats, accepts: Ints, layout: LogLayout, warn: Warn) -> Floats | None:
    """Return the fares, or None if the column is unusable. An invalid fare is NaN, and its row is kept."""
    with table.forgiving():
        fare = table.money("fare")
    heading, known = table.headings["fare"], fare > 0
    if (faulty := table.filled("fare", np.isnan(fare) & table.good)).any():
        warn(
            "faulty fares",
            f"{table.source}, row {table.rows[faulty.argmax()]}: {shown(heading)} is not an amount of money. "
            f"Such rows ({faulty.sum():,} in this file) count without a fare.",
        )
    if not known.any():
        return None
    declined = table.good & (accepts == 0)
    if declined.sum() >= _DECLINES_WITHOUT_FARE and not known[declined].any():
        warn(
            "fares paid",
            f"{table.source}: {shown(heading)} is not read, because only accepted quotes have one, as if it "
            "were the amount paid. Give the tariff's fare for declined quotes too.",
        )
        return None
    is_constant = np.ptp(fare[known]) == 0
    if is_constant and layout.is_guessed("fare", heading) and (price > 2 * fare)[known].mean() > 0.5:
        warn(
            "flag fall",
            f"{table.source}: {shown(heading)} is not read, because it is one small amount throughout, like "
            f"a flag fall. If it is the whole fare, {layout.columns_advice({'fare': heading})}",
        )
        return None
    return np.where(known, fare, np.nan)


def _test_factors(table: Table, warn: Warn) -> Floats | None:
    """Return the test factors, with 1 for a blank cell, or None if the column holds mostly text."""
    with table.forgiving():
        factor = table.numbers("test_factor", blank=True)
    text = table.filled("test_factor", np.isnan(factor))
    if text.sum() > np.isfinite(factor).sum():
        warn(
            "test factors",
            f"{table.source}, row {table.rows[text.argmax()]}: {shown(table.headings['test_factor'])} is not "
            "read, because most of its cells are not numbers. Write factors like 0.94 or 1.06.",
        )
        return None
    table.fault(
        text | (factor < _MIN_TEST_FACTOR) | (factor > _MAX_TEST_FACTOR),
        f"is not a factor from {_MIN_TEST_FACTOR:g} to {_MAX_TEST_FACTOR:g}. Write 1.06 for a price that a "
        "test raised by 6%, and 1 or nothing where there was no test",
        "test_factor",
    )
    return np.where(np.isnan(factor), 1.0, factor)
