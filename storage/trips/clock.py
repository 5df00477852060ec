"""Converting the records' times to the city's wall clock, and determining the city's time zone."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...models.arrays import Bools, Floats
from ...models.errors import InputError
from ..city_settings import timezone_name
from ..tables import Table
from ..tables.arrow import from_numpy, matches
from ..tables.faults import Warn
from ..tables.text import shown
from ..tables.times import DAY, Stamps
from .layouts import Publisher

LOCAL = "local"  # This value of --records-timezone says that the times are already on the city's clock.
# This is in 1972. An earlier time is some system's zero value, shifted by a time zone.
_FIRST_REAL_TIME = 2 * 365 * DAY
_MIN_CLOCK_CHANGE = 1800  # No time zone sets its clocks back by fewer seconds than this.
_PLACEHOLDER = r"^\s*(0+|-1)(\.0*)?\s*$|\b(0000|0001|1753|1899|1900|9999)\b"
_GIVE_TIMEZONE = "Give the city's time zone, such as --timezone Asia/Shanghai"


class UnclearDatesError(InputError):
    """A table does not show whether its dates have the day or the month first."""


@dataclass(frozen=True, eq=False)
class Times:
    """The times of a table's rows. Each array has shape (rows,).

    Attributes:
        start: The pickup time in seconds since 1970 on the city's wall clock, or NaN if it is unknown.
        placeholder: A mask of dates such as 1970-01-01, which stand for a missing value.
        elapsed: The seconds from pickup to drop-off, or None if the table has no drop-off times.
    """

    start: Floats
    placeholder: Bools
    elapsed: Floats | None


@dataclass(eq=False)
class Clock:
    """Reads the times of successive tables, and remembers the time zone and date order that they show.

    Attributes:
        timezone: The city's time zone. If it is None, the first table determines it.
        records_timezone: The zone in which the times are written, or `LOCAL`, if the user gave one.
        day_first: Whether the day precedes the month, if the user said so.
        warn: The callback that receives warnings.
        notes: Descriptions of the adjustments made, for the summary. The keys form an ordered set.
    """

    timezone: str | None
    records_timezone: str | None
    day_first: bool | None
    warn: Warn
    notes: dict[str, None] = field(default_factory=dict)
    _timezone_given: bool = field(init=False)
    _day_first_by_header: dict[tuple[str, ...], bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._timezone_given, zone = self.timezone is not None, self.records_timezone
        if zone:
            spellings = {LOCAL: LOCAL, **dict.fromkeys(("utc", "etc/utc", "gmt"), "UTC")}
            try:
                self.records_timezone = spellings.get(zone.lower()) or timezone_name(zone)
            except ValueError as error:
                raise InputError(f"--records-timezone is {shown(zone)}. {error}, or {LOCAL}.") from None

    def read(self, table: Table, publisher: Publisher | None) -> Times:
        """Return a table's times. `publisher` is its source, if that was recognised."""
        if "pickup_date" not in table and (form := table.time_of_day_form("pickup_time")):
            raise InputError(
                f"{table.source}: {shown(table.headings['pickup_time'])} holds times of day, as {form}, and "
                "no dates. Add --column pickup_date=NAME, or for one day --column pickup_date=2026-03-01."
            )
        pickup = self._stamps(table, "pickup_time", "pickup_date", publisher)
        dropoff = self._dropoffs(table, pickup, publisher) if "dropoff_time" in table else None
        timezone = self._resolve_timezone(table, pickup, publisher)
        written_in = timezone if self.records_timezone in (None, LOCAL) else str(self.records_timezone)
        start = pickup.on_wall_clock(timezone, written_in)
        self._report_move(table, start - pickup.seconds, bool(pickup.labelled.any()))

        placeholder = pickup.seconds < _FIRST_REAL_TIME
        if (unread := np.isnan(start)).any():
            placeholder[unread] = matches(table.raw("pickup_time").filter(from_numpy(unread)), _PLACEHOLDER)
        start[placeholder] = np.nan
        return Times(start, placeholder, _elapsed(pickup, dropoff, written_in) if dropoff else None)

    def _stamps(self, table: Table, role: str, date: str, publisher: Publisher | None) -> Stamps:
        day_first = (
            self._day_first_by_header.get(tuple(table.header)) if self.day_first is None else self.day_first
        )
        if day_first is None and publisher and matches(table.raw(role, 100), "[AP]M$").any():
            day_first = False  # The open-data portals write the month first.
        stamps = table.times(role, date=date, day_first=day_first, blank=role == "dropoff_time")
        if stamps.unclear.any():
            first, column = int(np.argmax(stamps.unclear)), date if table.time_of_day_form(role) else role
            cell = shown(table.raw(column)[first].as_py())
            raise UnclearDatesError(
                f"{table.source}, row {table.rows[first]}: {column} {cell} "
                "could be day first or month first. Say which with --day-first or --month-first."
            )
        if stamps.day_first is not None:
            self._day_first_by_header[tuple(table.header)] = stamps.day_first
        # Warehouses label even local times as UTC, so --records-timezone overrides that label. It does not
        # override other offsets.
        if self.records_timezone not in (None, "UTC") and stamps.labelled.any():
            if np.nan_to_num(stamps.offset).any():
                self.warn(
                    "offsets", f"{table.source}: its times have offsets, so --records-timezone is not used."
                )
            else:
                self.notes["their UTC label is ignored"] = None
                # The user may have meant the option as the city's time zone.
                if self.records_timezone != LOCAL and role == "pickup_time":
                    taken = f"are taken as those of {self.records_timezone}, as you asked"
                    self.warn("label", f"{table.source}: its times are marked as UTC, but {taken}.")
                stamps = replace(stamps, offset=np.full(len(table), np.nan))
        return stamps

    def _dropoffs(self, table: Table, pickup: Stamps, publisher: Publisher | None) -> Stamps:
        """Read the drop-off times. Those without a date take the pickup's, or the next day past midnight."""
        if "dropoff_date" in table or not table.time_of_day_form("dropoff_time"):
            return self._stamps(table, "dropoff_time", "dropoff_date", publisher)
        dated_by = "pickup_date" if table.time_of_day_form("pickup_time") else "pickup_time"
        dropoff = self._stamps(table, "dropoff_time", dated_by, publisher)
        past_midnight = dropoff.seconds < pickup.seconds - DAY / 2
        offset = np.where(dropoff.labelled, dropoff.offset, pickup.offset)
        return replace(dropoff, seconds=dropoff.seconds + DAY * past_midnight, offset=offset)

    def _resolve_timezone(self, table: Table, pickup: Stamps, publisher: Publisher | None) -> str:
        """Return the city's time zone: the user's, else the publisher's, else the records', else UTC."""
        if publisher and not self._timezone_given:
            if self.timezone not in (None, publisher.timezone):
                raise InputError(
                    f"{table.source}: it is from another city than the file before it. Fit them separately."
                )
            self.timezone = publisher.timezone
        if self.timezone is None and self.records_timezone not in (None, LOCAL, "UTC"):
            self.timezone = self.records_timezone
        if self.timezone is None:
            if pickup.labelled.any() or self.records_timezone == "UTC":
                raise InputError(f"{table.source}: its times are in UTC or have offsets. {_GIVE_TIMEZONE}.")
            message = f"The trips' times are taken as local, and the city is set to UTC. {_GIVE_TIMEZONE}."
            self.warn("no time zone", message)
            self.timezone = "UTC"
        return self.timezone

    def _report_move(self, table: Table, shift: Floats, labelled: bool) -> None:
        shift = shift[np.abs(shift) > 0]
        if not len(shift):
            return
        hours = " to ".join(f"{seconds / 3600:+g}" for seconds in dict.fromkeys((shift.min(), shift.max())))
        origin = "their own offset from UTC" if labelled else self.records_timezone
        self.notes[f"moved by {hours} hours from {origin}"] = None
        if not self.records_timezone:
            self.warn(
                "moved",
                f"{table.source}: its times are labelled as UTC or with an offset, and were moved by {hours} "
                f"hours to {self.timezone}. If they are local times under a UTC label, as from many "
                f"warehouses, add --records-timezone {LOCAL}; --records-timezone UTC confirms the move.",
            )


def _elapsed(pickup: Stamps, dropoff: Stamps, timezone: str) -> Floats:
    """Return each trip's duration in seconds.

    When the clocks go back, an hour occurs twice. The shortest non-negative duration is then chosen.
    """
    elapsed = dropoff.as_utc(timezone) - pickup.as_utc(timezone)
    ambiguous = (elapsed < 0) | (elapsed >= _MIN_CLOCK_CHANGE)
    for first, second in ((0, 1), (1, 0)):
        other = dropoff.take(ambiguous).as_utc(timezone, fold=second)
        other -= pickup.take(ambiguous).as_utc(timezone, fold=first)
        best = elapsed[ambiguous]
        elapsed[ambiguous] = np.where((other >= 0) & ((best < 0) | (other < best)), other, best)
    elapsed[dropoff.seconds < _FIRST_REAL_TIME] = np.nan
    return elapsed
