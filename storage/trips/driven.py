"""Reading a day's completed trips in order to pay for them.

Fitting may leave out a doubtful row, but a payroll may not. Every row here is paid exactly once, is reported
as cancelled or as another day's, or stops the reading with its row number.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...models.arrays import Bools, Floats, Ints
from ...models.city.network import City
from ...models.city.size_limits import MAX_MONEY
from ...models.errors import InputError
from ...models.pay.payroll import cost_per_km
from ..locator import locator_of
from ..shifts import MAX_EMPTY_KM, Roster, ServiceDay, time_text
from ..tables import Table
from ..tables.arrow import as_mask, find_repeats, from_numpy
from ..tables.faults import Fault, Warn, describe, summarised_warnings
from ..tables.source import is_marker, list_parts
from ..tables.text import find_zones, likeness, shown, without_point
from ..tables.times import DAY
from .clock import Clock, Times, UnclearDatesError
from .layouts import (
    COORDINATES,
    DISTANCES,
    IDS,
    Publisher,
    find_publisher,
    has_all,
    has_trusted_ids,
    open_trips,
)
from .orders import reading_for
from .rows import Columns, cancelled_rows, centre_of, read_coordinates, straight_lines
from .units import Units

_ROLES = {
    "empty_km": ["deadhead_km", "pickup_km"],
    "empty_miles": ["deadhead_miles", "pickup_miles"],
}
_EMPTY_UNITS = {f"empty_{unit}": DISTANCES[unit] for unit in ("km", "miles")}
_OR_TOLERATE = ", or allow it with --tolerance-minutes (payroll.tolerance_minutes)"
_SAME_RATE = 0.005  # Arcs whose costs per km differ by less than this share differ only by rounding.
# A distance beyond this speed, in km/h, and this margin comes from a faulty odometer, and would be paid.
_TOP_SPEED, _SPARE_KM = 200, 50
_ODD_FARE = 50  # times the median fare. Few real trips cost as much.
_DETOUR = 1.3  # road distance over the straight line, for a trip of which nothing better is known


@dataclass(frozen=True)
class TripOptions:
    """How to read the trips.

    Attributes:
        columns, day_first, records_timezone: As in `Reading`.
        tolerance_minutes: How far a pickup may lie outside its shift, or before the previous drop-off.
        other_days: Whether the files may also hold the trips of other days.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    day_first: bool | None = None
    records_timezone: str | None = None
    tolerance_minutes: float = 0.0
    other_days: bool = True

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance_minutes <= 60:
            raise InputError(f"The tolerance is {self.tolerance_minutes:g} minutes. Give from 0 to 60.")


@dataclass(frozen=True, eq=False)
class DrivenTrips:
    """A day's trips, sorted by shift and time. Every array has shape (trips,).

    Attributes:
        shift: An index into the roster's shifts.
        start: The pickup, in wall-clock seconds since 1970.
        seconds, km, fare, cost: Those of the ride.
        empty_km: Driven empty before the ride.
        left_out: The number of rows that are not trips of this day, by reason.
    """

    shift: Ints
    start: Floats
    seconds: Floats
    km: Floats
    fare: Floats
    cost: Floats
    empty_km: Floats
    left_out: dict[str, int]


def read_driven(
    paths: Sequence[Path], city: City, day: ServiceDay, roster: Roster, options: TripOptions
) -> DrivenTrips:
    """Read the day's trips from files or folders, and find each one's shift and cost.

    Raises:
        InputError: A row cannot be paid. The message names the file, the row and the cause.
    """
    with summarised_warnings() as warn:
        files = [file for path in paths for file in list_parts(path, warn) if not is_marker(file)]
        if not files:
            raise InputError("There are no trip records to read. Name at least one file.")
        if len({file.resolve() for file in files}) < len(files):
            raise InputError("A file of trips is named twice, which would pay them twice. Name it once.")
        reader = _Reader(city, day, roster, options, warn)
        for file in files:
            for table in open_trips(file, options.columns, warn, _ROLES):
                reader.read(table)
        return reader.merged()


class _Reader:
    """Converts one table after another, and then checks the trips of all tables against each other."""

    def __init__(self, city: City, day: ServiceDay, roster: Roster, options: TripOptions, warn: Warn) -> None:
        self.city, self.day, self.roster, self.options, self.warn = city, day, roster, options, warn
        self.clock = Clock(city.timezone, options.records_timezone, options.day_first, warn)
        self.units = Units(options.columns.keys(), warn)
        self.tolerance = 60 * options.tolerance_minutes
        self.rate = cost_per_km(city)
        self.has_one_rate = np.allclose(city.cost, self.rate * city.km, rtol=_SAME_RATE, atol=0)
        self.sources: list[str] = []
        self.pieces: list[Columns] = []
        self.trip_ids: list[pa.Array] = []
        self.currencies: set[str] = set()
        self.left_out: Counter[str] = Counter()

    def read(self, table: Table) -> None:
        if "driver" not in table:
            raise table.lacks("driver", "Name the column of drivers' ids with --column driver=NAME.")
        if table.unfilled:
            self.left_out["with nothing in the columns of a trip"] += table.unfilled
            self.warn("unfilled", f"{table.source}: rows that hold no trip are skipped ({table.unfilled:,}).")
        with table.forgiving():  # A bad point matters only if the trip's cost needs it.
            points = read_coordinates(table)
        publisher, straight = find_publisher(table.header, centre_of(points)), straight_lines(points)
        times = self._times(table, publisher)
        lengths = self.units.read(table, times.elapsed, straight, self.city.timezone, publisher is not None)
        start, seconds, km = times.start, lengths.seconds, lengths.km
        due = self._due(table, start)
        table.fault(times.placeholder, "is not a real time. Fill it in", "pickup_time")
        table.fault(np.isnan(seconds) & table.good, "the trip has no duration. Give its drop-off time")
        table.fault(seconds < 0, "the drop-off is before the pickup. Correct the times")
        table.fault(seconds > DAY, "the trip lasts over a day. Correct the times")
        table.fault(
            (km < 0) | (km > _SPARE_KM + _TOP_SPEED * np.abs(seconds) / 3600),
            lambda row: (
                f"no car drives {km[row]:,.1f} km in this time. Correct the distance, or leave it empty"
            ),
        )
        fare, empty_km = self._fares(table), self._empty_km(table)
        shift = self._shifts(table, start)
        if due.any() and (odd := due & (fare > _ODD_FARE * (np.median(fare[due]) or np.inf))).any():
            where = f"{table.source}, row {table.rows[odd.argmax()]}"
            self.warn("fare", f"{where}: the fare of {fare[odd][0]:,.2f} counts, but looks mistyped.")
        km, cost = self._costs(table, start, km, points, straight, due)
        of_due_rows = (fault.only(~np.isin(fault.rows, table.rows[~due])) for fault in table.faults)
        if faults := [fault for fault in of_due_rows if len(fault.rows)]:
            raise InputError(describe(table.source, faults))
        # A drop-off that is worked out from a pickup and a duration is only as exact as the coarser of them.
        in_minutes = not ((start[due] % 60).any() and (seconds[due] % 60).any())
        slack = np.where(in_minutes & ~lengths.by_clock, 60, 1)
        columns = {"shift": shift, "start": start, "seconds": seconds, "km": km, "fare": fare, "cost": cost}
        columns |= {"empty_km": empty_km, "slack": slack, "row": table.rows}
        columns["table"] = np.full(len(table), len(self.sources))
        self.pieces.append({name: values[due] for name, values in columns.items()})
        ids = table.ids("trip_id") if "trip_id" in table else pa.nulls(len(table))
        self.trip_ids.append(ids.cast(pa.large_string()).filter(from_numpy(due)))
        self.sources.append(table.source)

    def _times(self, table: Table, publisher: Publisher | None) -> Times:
        """Read the times. A date such as 02/03/2026 is read in the order that gives the payroll's day."""
        try:
            return self.clock.read(table, publisher)
        except UnclearDatesError:
            for day_first in (True, False):
                table.faults[bool(table.ragged) :] = []
                times = replace(self.clock, day_first=day_first).read(table, publisher)
                if ((times.start - self.day.begins) // DAY == 0).any():
                    break
            return times

    def _due(self, table: Table, start: Floats) -> Bools:
        """Return a mask of the rows to pay, and report the others."""
        elsewhen = (start < self.day.begins) | (start >= self.day.begins + DAY)
        cancelled = cancelled_rows(table)
        if not self.options.other_days:
            advice = "Move the trip to the file of its own day"
            table.fault(elsewhen, f"is not in the service day of {self.day.day}. {advice}", "pickup_time")
            elsewhen[:] = False
        for reason, rows in {"of another day": elsewhen, "cancelled": cancelled & ~elsewhen}.items():
            if count := int(rows.sum()):
                self.left_out[reason] += count
                others = f" So {'is' if count == 2 else 'are'} {count - 1:,} more." if count > 1 else ""
                where = f"{table.source}, row {table.rows[rows.argmax()]}"
                self.warn(reason, f"{where}: the trip is {reason}, and is not in this payroll.{others}")
        return ~elsewhen & ~cancelled

    def _fares(self, table: Table) -> Floats:
        fare = table.numbers("fare", -MAX_MONEY, MAX_MONEY, money=True)
        table.fault(
            fare < 0, "is negative. Give what the rider paid in the end, or leave out a refund", "fare"
        )
        self.currencies |= set(table.currencies("fare"))
        if len(self.currencies) > 1:
            found = ", ".join(map(shown, sorted(self.currencies)))
            raise InputError(f"{table.source}: the fares are in several currencies: {found}. Use one.")
        return fare

    def _empty_km(self, table: Table) -> Floats:
        for role, unit in _EMPTY_UNITS.items():
            if role in table:
                return unit * np.nan_to_num(table.numbers(role, 0, MAX_EMPTY_KM, blank=True))
        if len(table) and not self.roster.empty_km.any():
            self.warn("empty", f"{table.source} has no column empty_km, so no empty driving is paid.")
        return np.zeros(len(table))

    def _shifts(self, table: Table, start: Floats) -> Ints:
        """Return each row's shift, and record a fault where it has none."""
        roster, (texts, text) = self.roster, table.text("driver")
        number = {name: place for place, name in enumerate(roster.ids)}
        names = [name if name in number else without_point([name])[0] for name in texts]
        driver = np.array([number.get(name, -1) for name in names], np.int64)[text]

        def unknown(row: int) -> str:
            alike = [one for one in roster.ids if likeness(one) == likeness(names[text[row]])]
            hint = f", though {shown(alike[0])} has" if alike else ""
            return f"has no shift in {roster.source}{hint}. Correct the id, or add the shift"

        table.fault((driver < 0) & np.array([bool(name) for name in names], bool)[text], unknown, "driver")
        known = (driver >= 0) & ~np.isnan(start)
        if not known.any():
            return np.zeros(len(table), np.int64)
        # The nearer of the driver's last shift to start before the pickup, and their next.
        driver, since = np.maximum(driver, 0), np.nan_to_num(start - self.day.begins).clip(-DAY, 2 * DAY)
        keys = roster.driver * 4 * DAY + (roster.start - self.day.begins)
        first = np.searchsorted(roster.driver, np.arange(len(roster.ids) + 1))
        last = first[driver + 1] - 1
        shift = np.clip(np.searchsorted(keys, driver * 4 * DAY + since, "right") - 1, first[driver], last)
        following = np.minimum(shift + 1, last)
        shift = np.where(roster.start[following] - start < start - roster.end[shift], following, shift)
        early, late = roster.start[shift] - start, start - roster.end[shift]
        table.fault(
            known & ((early > self.tolerance) | (late >= self.tolerance)),
            lambda row: (
                f"the pickup at {time_text(start[row])} is outside the shift of driver "
                f"{shown(roster.ids[driver[row]])}, from {time_text(roster.start[shift[row]])} to "
                f"{time_text(roster.end[shift[row]])}. Correct the trip or the shift{_OR_TOLERATE}"
            ),
        )
        return shift

    def _costs(
        self, table: Table, start: Floats, km: Floats, points: Columns, straight: Floats | None, due: Bools
    ) -> tuple[Floats, Floats]:
        """Return each ride's km and cost. Its arc gives the cost per km, and any km that are not recorded."""
        city, unmeasured = self.city, np.isnan(km)
        if self.has_one_rate and not (unmeasured & due).any():
            return km, self.rate * km
        slot = np.nan_to_num(self.day.slots(start)).clip(0, city.slots - 1).astype(np.int64)
        origin, destination = self._zones(table, points)
        arc = city.find_arcs(origin, destination, slot)
        arc_km, arc_cost = (np.where(arc >= 0, values[arc], np.nan) for values in (city.km, city.cost))
        km = np.where(unmeasured, arc_km, km)
        if straight is not None:
            km = np.where(np.isnan(km), _DETOUR * straight, km)
        table.fault(np.isnan(km), "the trip has no distance, and is on no arc of the city. Give its km")
        if count := int((unmeasured & due).sum()):
            self.warn(
                "km", f"{table.source}: {count:,} trips have no distance, and get their zones' usual km."
            )
        cost = self.rate * km
        if not self.has_one_rate:
            if (elsewhere := due & (arc < 0)).any():
                self.warn(
                    "arc",
                    f"{table.source}: trips that are on no arc of the city get its mean cost per km "
                    f"({elsewhere.sum():,}). The first is in row {table.rows[elsewhere.argmax()]}.",
                )
            cost = np.where(
                arc < 0, cost, arc_cost * np.divide(km, arc_km, np.ones(len(km)), where=arc_km > 0)
            )
        return km, cost

    def _zones(self, table: Table, points: Columns) -> list[Ints]:
        """Return each row's origin and destination as indices into the city's zones, or -1 outside them."""
        city, columns = self.city, self.options.columns
        by_point = reading_for(city, columns, None, None, 0.0).prefer_coordinates
        if has_all(table, IDS) and (not points or (has_trusted_ids(table, columns) and not by_point)):
            members = {zone: zone for zone in city.zones} | dict(city.members or {})
            places = {zone: place for place, zone in enumerate(city.zones)}
            zone = np.array([*(places[zone] for zone in members.values()), -1])
            ends = (table.text(role, blank=True) for role in IDS)
            return [zone[find_zones(without_point(ids), tuple(members))][index] for ids, index in ends]
        locate = locator_of(city, table.source, gaps=True)
        return [locate(points[lon], points[lat]) for lon, lat in (COORDINATES[:2], COORDINATES[2:])]

    def merged(self) -> DrivenTrips:
        """Return the trips of all tables, after refusing any that would be paid twice."""
        columns = {name: np.concatenate([piece[name] for piece in self.pieces]) for name in self.pieces[0]}
        if not len(columns["row"]) and self.left_out["of another day"]:
            raise InputError(f"{self.sources[0]}: none of its trips is of {self.day.day}. Check the date.")
        ids = pa.concat_arrays(self.trip_ids)
        named = as_mask(ids.is_valid())
        again, first = (np.flatnonzero(named)[rows] for rows in find_repeats(ids.drop_null()))
        self._refuse(columns, again, first, lambda other: f"it repeats the trip id of {other}. Keep one")

        # Sorting by content makes the sums independent of the order of files and rows.
        keys = ("shift", "start", "seconds", "fare", "km", "empty_km")
        moment = columns["shift"] * 4 * DAY + (columns["start"] - self.day.begins)
        order = np.argsort(moment)
        if (np.diff(moment[order]) == 0).any():
            order = np.lexsort([columns[name] for name in reversed(keys)])
        columns = {name: values[order] for name, values in columns.items()}
        start, named = columns["start"], named[order]
        same = np.all([np.diff(columns[name]) == 0 for name in keys[:4]], axis=0) & ~(named[1:] & named[:-1])
        later = 1 + np.flatnonzero(same)
        self._refuse(columns, later, later - 1, lambda other: f"it repeats the trip in {other}. Keep one")
        overlap = (start + columns["seconds"] - columns["slack"])[:-1] - start[1:]
        later = 1 + np.flatnonzero(
            (np.diff(self.roster.driver[columns["shift"]]) == 0) & (overlap > self.tolerance)
        )
        for times in (start, np.roll(start, 1)):  # The order is unknown in the hour that clocks repeat.
            later = later[self.day.utc(times[later]) == self.day.utc(times[later], fold=1)]
        advice = f"Correct the times or the driver{_OR_TOLERATE}"
        self._refuse(
            columns,
            later,
            later - 1,
            lambda other: f"it overlaps the same driver's trip in {other}. {advice}",
        )
        kept = ("shift", "start", "seconds", "km", "fare", "cost", "empty_km")
        return DrivenTrips(**{name: columns[name] for name in kept}, left_out=dict(+self.left_out))

    def _refuse(self, columns: Columns, faulty: Ints, other: Ints, reason: Callable[[str], str]) -> None:
        """Raise `InputError` if any trips are `faulty`. `reason` gets the place of the `other` trip."""
        if not len(faulty):
            return
        table, row = columns["table"], columns["row"]
        order = np.lexsort((row[faulty], table[faulty]))
        faulty, other = faulty[order], other[order[0]]
        own = table[faulty[0]]
        place = (
            f"row {row[other]}" if table[other] == own else f"{self.sources[table[other]]}, row {row[other]}"
        )
        fault = Fault(row[faulty[table[faulty] == own]], lambda _: reason(place))
        raise InputError(describe(self.sources[own], [fault]))
