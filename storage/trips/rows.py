"""Converting tables of trip records to numeric columns, one table at a time."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...models.arrays import Bools, Floats, Ints
from ...models.city.size_limits import MAX_MONEY
from ...models.errors import InputError
from ...models.fitting.days import Coverage, Window
from ...models.fitting.grid import straight_km
from ...models.fitting.rounded_times import FINEST_STEP, rounding_step
from ...models.fitting.trips import LeftOut, take
from ..tables import Table
from ..tables.arrow import as_mask, find_repeats, from_numpy
from ..tables.faults import Warn, describe, warn_now
from ..tables.text import SPREADSHEET_ERROR, shown, without_point
from .clock import Clock, UnclearDatesError
from .layouts import COORDINATES, IDS, Publisher, find_publisher, has_all, has_trusted_ids, open_trips
from .row_filter import MAX_BAD_SHARE, NO_COORDINATES, NO_DURATION, NO_FARE, NO_TIME, PLACEHOLDER, RAGGED
from .statuses import Statuses
from .units import Units

Columns = dict[str, np.ndarray]  # one entry for each row

_NO_ID = ("", "nan", "null", "\\n", "n/a", "<na>")
# Exporters give such names to the parts of a single export.
_NUMBERED_PART = re.compile(r"(?i)(part|data|chunk|shard)[-_.]?\d|\d{6}_\d|.*\d{12}")
_SIGNS = {"$": "USD", "US$": "USD", "\u20ac": "EUR", "\u00a3": "GBP"}
_REASONS: dict[str | None, str] = {  # The reason under which a row is left out, by its faulty column.
    None: RAGGED,
    **dict.fromkeys(("pickup_time", "pickup_date"), NO_TIME),
    **dict.fromkeys(("dropoff_time", "seconds", "minutes"), NO_DURATION),
    **dict.fromkeys(COORDINATES, NO_COORDINATES),
    "fare": NO_FARE,
}


@dataclass(frozen=True)
class Reading:
    """The options for reading trip records.

    Attributes:
        window: The slots of the service day. Trips that start outside them are left out.
        columns: The heading, or the position counted from 1, of each role that the user named.
        timezone: The city's time zone, or None to infer it.
        day_first: Whether 01/02/2026 is 1 February, or None to infer it.
        prefer_coordinates: Whether to locate trips by coordinates in a file that also has zone ids.
        records_timezone: The zone in which the times are written, or "local" for the city's.
        max_bad_share: The largest share of rows that one fault may remove before the records are refused.
    """

    window: Window
    columns: Mapping[str, str]
    timezone: str | None
    day_first: bool | None
    prefer_coordinates: bool
    records_timezone: str | None = None
    max_bad_share: float = MAX_BAD_SHARE

    def __post_init__(self) -> None:
        if not 0 <= self.max_bad_share <= 1:
            raise InputError(f"--max-bad-share is {self.max_bad_share}. Give a number from 0 to 1.")


@dataclass(eq=False)
class RowCollector:
    """Accumulates tables one at a time, keeping only the rows that may be in the window.

    Attributes:
        reading: The options.
        warn: The callback that receives warnings.
        by_id: Whether trips are located by zone id and not by coordinates. The first table decides.
        rows: The number of rows read.
        dropped_early: The number of rows left out before the tables are merged, by reason.
        examples: The description of one faulty row, by reason.
        headings: The summary's lines about the columns used. The keys form an ordered set.
        pieces: For each column, one array per table.
        trip_ids: Each table's trip ids.
        coverages: The times that each table covers.
        numbers: For "zone" and "driver", the number assigned to each id.
        cities: The number of rows for each value of the `city` column.
        currencies: The number of rows in each currency.
        main_currencies: The most common currency of each table.
        statuses: The rows' statuses, and how each was taken.
        rounds_to_nearest: Whether the publisher is known to round times to the nearest step, and not down.
    """

    reading: Reading
    warn: Warn
    by_id: bool | None = None
    rows: int = 0
    dropped_early: LeftOut = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    headings: dict[str, None] = field(default_factory=dict)
    pieces: defaultdict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    trip_ids: list[pa.Array] = field(default_factory=list)
    coverages: list[Coverage] = field(default_factory=list)
    numbers: defaultdict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    cities: Counter[str] = field(default_factory=Counter)
    currencies: Counter[str] = field(default_factory=Counter)
    main_currencies: set[str] = field(default_factory=set)
    statuses: Statuses = field(default_factory=Statuses)
    rounds_to_nearest: bool = False

    def __post_init__(self) -> None:
        reading = self.reading
        self.clock = Clock(reading.timezone, reading.records_timezone, reading.day_first, self.warn)
        self.units = Units(reading.columns.keys(), self.warn)

    def read_files(self, files: Sequence[Path]) -> None:
        exports: dict[object, int] = {}
        unclear = []
        for file in files:
            for table in open_trips(file, self.reading.columns, self.warn):
                is_part = _NUMBERED_PART.match(file.name)
                export = exports.setdefault(file.parent if is_part else table.source, len(exports))
                try:
                    self._read(table, export)
                except UnclearDatesError:  # a later file may show which of day and month comes first
                    table.faults[bool(table.ragged) :] = []
                    unclear.append((table, export))
        for table, export in unclear:
            self._read(table, export)

    def _read(self, table: Table, export: int) -> None:
        self._choose_ids_or_coordinates(table)
        columns = read_coordinates(table)
        publisher = find_publisher(table.header, centre_of(columns))
        times = self.clock.read(table, publisher)
        timezone = self.clock.timezone or "UTC"
        lengths = self.units.read(
            table, times.elapsed, straight_lines(columns), timezone, publisher is not None
        )
        columns |= {"start": times.start, "fare": self._fares(table), **vars(lengths)}
        columns["beyond_city"] = np.zeros(len(table), bool)
        for role in IDS if self.by_id else ():
            columns[role], beyond_city = self._numbered(table, role, "zone", publisher)
            columns["beyond_city"] |= beyond_city
        columns["driver"], _ = self._numbered(table, "driver", "driver", None)
        table.check_digits()
        self.rounds_to_nearest |= publisher is not None and publisher.rounds_to_nearest
        columns["export"] = np.full(len(table), export, np.int32)

        cancelled, start = self.statuses.read(table, self.warn), times.start
        timed = start[~np.isnan(start) & ~cancelled]
        columns["step"] = np.full(len(table), rounding_step(timed, len(timed)), np.int16)
        # An occasional refund shows that its day was recorded. If over a tenth of the rows are unpaid, they
        # are not trips, and say nothing about which days are covered.
        unpaid = columns["fare"] <= 0
        unpaid &= 10 * unpaid.sum() > len(table)
        self.coverages.append(Coverage.of(start[~np.isnan(start) & ~cancelled & ~unpaid]))
        self.rows += len(table) + table.ragged + table.unfilled
        self.dropped_early[RAGGED] += table.ragged
        kept = np.ones(len(table), bool)
        for reason, dropped in {
            "cancelled, by its status": cancelled,
            PLACEHOLDER: times.placeholder,
            NO_TIME: np.isnan(start),
            self.outside: ~self._may_be_in_window(np.nan_to_num(start)),
        }.items():
            self.dropped_early[reason] += int((kept & dropped).sum())
            kept &= ~dropped
        self.dropped_early[NO_TIME] += table.unfilled
        del times, lengths, timed
        for name in COORDINATES:
            columns.setdefault(name, np.broadcast_to(np.nan, len(table)))
        for name in list(columns):
            self.pieces[name].append(take(columns.pop(name), kept))
        ids = table.ids("trip_id") if "trip_id" in table else pa.nulls(len(table))
        self.trip_ids.append(ids.filter(from_numpy(kept)))
        self._record_summary(table, cancelled)

    def _choose_ids_or_coordinates(self, table: Table) -> None:
        has_ids, has_points = has_all(table, IDS), has_all(table, COORDINATES)
        if self.by_id is None:
            keep_ids = has_trusted_ids(table, self.reading.columns) and not self.reading.prefer_coordinates
            self.by_id = has_ids and (keep_ids or not has_points)
        if not (has_ids if self.by_id else has_points):
            missing = "zone ids" if self.by_id else "coordinates"
            raise table.lacks(f"{missing}, unlike in the file before it", "Give files of one kind.")

    @property
    def outside(self) -> str:
        """The reason under which rows outside the window are counted."""
        return f"pickup is outside {self.reading.window}"

    def _may_be_in_window(self, start: Floats) -> Bools:
        """Return a mask of the times in the window, and of those that may yet turn out to be rounded."""
        return (self.reading.window.locate(start)[1] >= 0) | (start % FINEST_STEP == 0)

    def _fares(self, table: Table) -> Floats:
        fare = table.numbers("fare", -MAX_MONEY, MAX_MONEY, blank=True, money=True)
        fare[table.refuse_other_currencies()] = np.nan
        for place, (sign, count) in enumerate(table.currencies("fare").most_common()):
            self.currencies[_SIGNS.get(sign, sign)] += count
            self.main_currencies |= set() if place else {_SIGNS.get(sign, sign)}
        return fare

    def _numbered(
        self, table: Table, role: str, kind: str, publisher: Publisher | None
    ) -> tuple[Ints, Bools]:
        """Number the ids in a column, consistently across files.

        Returns:
            Each row's number or else -1, and a mask of the ids that stand for a place outside the city.
        """
        if role not in table:
            return np.full(len(table), -1, np.int32), np.zeros(len(table), bool)
        outside = publisher.outside_zones if publisher else ()
        unknown = (*_NO_ID, "na", *publisher.unknown_zones, *outside) if publisher else _NO_ID
        (ids, place), numbers = table.text(role, blank=True), self.numbers[kind]
        ids = ["" if re.match(SPREADSHEET_ERROR, text) else text for text in without_point(ids)]
        found = [-1 if text.lower() in unknown else numbers.setdefault(text, len(numbers)) for text in ids]
        return np.array(found, np.int32)[place], np.array([text in outside for text in ids], bool)[place]

    def _record_summary(self, table: Table, cancelled: Bools) -> None:
        """Record a table's headings, cities and faults for the summary, and warn of the faults.

        Cancelled rides often lack a time or a place, so their faults are ignored.
        """
        unused = set() if self.by_id else set(IDS)
        if not table.time_of_day_form("pickup_time"):
            unused |= {"pickup_date", "dropoff_date"}
        self.headings |= {
            f"{role:<13} {f'column {heading}' if heading.isdecimal() else shown(heading)}": None
            for role, heading in table.headings.items()
            if role not in unused
        }
        if "city" in table:
            self.cities += table.counts("city", str.title)
        for fault in table.faults:
            if not len((fault := fault.only(~np.isin(fault.rows, table.rows[cancelled]))).rows):
                continue
            line = describe(table.source, [fault])
            self.examples.setdefault(_REASONS.get(fault.column, ""), line)
            self.warn(f"cells of {fault.column}", f"Some cells could not be used. {line}")

    def take_columns(self) -> Columns:
        """Return the kept rows of all tables, and release the collector's references to them."""
        columns = {name: _joined(self.pieces.pop(name)) for name in list(self.pieces)}
        return columns | {"trip_id": self._number_trips()}

    def _number_trips(self) -> Ints:
        """Return a number for each row's trip id, equal for equal ids, or -1 if it has none."""
        rows = sum(map(len, self.trip_ids))
        if all(ids.null_count == len(ids) for ids in self.trip_ids):
            return np.full(rows, -1, np.int32)
        named = np.flatnonzero(np.concatenate([as_mask(ids.is_valid()) for ids in self.trip_ids]))
        ids = pa.concat_arrays([ids.cast(pa.large_string()).drop_null() for ids in self.trip_ids])
        self.trip_ids.clear()
        again, first = find_repeats(ids)
        numbers = np.full(rows, -1)
        numbers[named] = named
        numbers[named[again]] = named[first]
        del ids
        pa.default_memory_pool().release_unused()
        return numbers


def cancelled_rows(table: Table) -> Bools:
    """Return a mask of the rows whose `status` says that no trip took place."""
    return Statuses().read(table, warn_now)


def read_coordinates(table: Table) -> Columns:
    """Return the four coordinate columns, if present, with NaN for a point that is missing or (0, 0)."""
    columns: Columns = {}
    for end in ("pickup", "dropoff") if has_all(table, COORDINATES) else ():
        lon = table.numbers(f"{end}_lon", -180, 180, blank=True)
        lat = table.numbers(f"{end}_lat", -90, 90, blank=True)
        missing = np.isnan(lon + lat) | ((lon == 0) & (lat == 0))
        lon[missing] = lat[missing] = np.nan
        columns |= {f"{end}_lon": lon, f"{end}_lat": lat}
    return columns


def centre_of(columns: Columns) -> tuple[float, float] | None:
    """Return the median longitude and latitude of the pickups, or None without coordinates."""
    if not columns or np.isnan(columns["pickup_lon"]).all():
        return None
    return float(np.nanmedian(columns["pickup_lon"])), float(np.nanmedian(columns["pickup_lat"]))


def straight_lines(columns: Columns) -> Floats | None:
    """Return each trip's straight-line distance in km, or None if there are no coordinates."""
    has_points = "pickup_lon" in columns and columns["pickup_lon"].strides != (0,)
    return straight_km(*(columns[name] for name in COORDINATES)) if has_points else None


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    """Concatenate a column. One that no table has stays a broadcast NaN, which takes no memory."""
    if all(piece.strides == (0,) and piece.size for piece in pieces):
        return np.broadcast_to(pieces[0][0], sum(map(len, pieces)))
    return np.concatenate(pieces)
