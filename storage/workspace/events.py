"""Reading a workspace's `events.csv`, and finding the events that fall in each planned day."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...models.arrays import Floats
from ...models.city.events import Event
from ...models.city.network import DAY_MINUTES, City, clock_text
from ...models.errors import InputError
from ..city_settings import clock_minutes, parse_city_settings
from ..tables import Table, read_table, write_table
from ..tables.faults import by_row
from ..tables.text import find_zones, likeness, shown
from ..tables.times import CLOCK, DAY, parse_dates, parse_times_of_day
from ..toml import read_toml
from .folder import Home, Workspace

EVENTS = "events.csv"
_LISTED_ROWS = 10  # An error names at most this many bad rows.
_COLUMNS = ["date", "start", "end", "zone", "factor"]
_MAX_FACTOR = 50  # A stadium may bring a quiet zone tens of times its requests. More is likely a percentage.


@dataclass(frozen=True, order=True)
class BadRow:
    """A row of `events.csv` that cannot be used.

    Attributes:
        row: Its number in the file, or 0 if the whole file is unreadable.
        message: The text for the operator, which names the file, the row and the cause.
        event: As much of the event as could be read, or None if not even its date is known.
    """

    row: int
    message: str
    event: Event | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Calendar:
    """The contents of `events.csv`. It is empty if the workspace has no such file.

    Attributes:
        rows: The valid events, with their row numbers. Their zones are as the file spells them.
        bad_rows: The rows that are invalid in any city.
        hours: The start and the end of a planned day, in minutes after midnight.
        source: The file's name, for messages.
    """

    rows: dict[Event, int] = field(default_factory=dict)
    bad_rows: tuple[BadRow, ...] = ()
    hours: tuple[int, int] = (0, DAY_MINUTES)
    source: str = EVENTS

    def on(self, day: date) -> list[Event]:
        """Return the events that overlap the hours of this day's plan, sorted."""
        return sorted(event for event in self.rows if self._overlaps(event, day))

    def days_of(self, event: Event) -> list[date]:
        """Return the days whose plans the event overlaps."""
        near = (event.day + timedelta(later) for later in range(-(self.hours[1] // DAY_MINUTES), 2))
        return [day for day in near if self._overlaps(event, day)]

    def faults(self, zones: Sequence[str], zone_map: Mapping[str, str]) -> list[BadRow]:
        """Return the rows that are invalid or name none of `zones`, even through `zone_map`, in order."""
        faults = list(self.bad_rows)
        for event, row in self.rows.items():
            if not located([event], zones, zone_map):
                alike = [
                    f", though {shown(one)} is" for one in zones if likeness(one) == likeness(event.zone)
                ]
                cause = f"zone {shown(event.zone)} is not a zone of the city{''.join(alike[:1])}"
                advice = "Spell it as travel.csv does, or leave it blank for the whole city"
                faults.append(BadRow(row, f"{self.source}, row {row}: {cause}. {advice}.", event))
        return sorted(faults)

    def concerns(self, fault: BadRow, day: date) -> bool:
        """Return whether the bad row may have been meant for this day's plan."""
        return fault.event is None or self._overlaps(fault.event, day)

    def _overlaps(self, event: Event, day: date) -> bool:
        start, end = event.minutes_from(day)
        return start < self.hours[1] and end > self.hours[0]


def located(events: Iterable[Event], zones: Sequence[str], zone_map: Mapping[str, str]) -> list[Event]:
    """Return the events with their zones spelt as in `zones`, leaving out those whose zone is unknown.

    `zone_map` gives the current id of each renamed or merged zone.
    """
    found = []
    for event in events:
        if not event.zone or event.zone in zones:
            found.append(event)
        elif (index := find_zones([zone_map.get(event.zone, event.zone)], zones)[0]) >= 0:
            found.append(replace(event, zone=zones[index]))
    return found


def read_calendar(workspace: Workspace) -> Calendar:
    """Read the workspace's events as they are now. Bad input raises no error, and is listed in `bad_rows`."""
    path = workspace.folder / EVENTS
    return _read(path, Home(workspace.home).city) if path.exists() else Calendar()


def read_events(path: Path, city_folder: Path, city: City) -> Calendar:
    """Read a table like `events.csv` for the city in `city_folder`, with its zones spelt as the city does.

    Raises:
        InputError: The file or one of its rows cannot be used.
    """
    calendar = _read(path, city_folder)
    if faults := calendar.faults(city.zones, {}):
        raise InputError("\n".join(fault.message for fault in faults[:_LISTED_ROWS]))
    spelt = located(calendar.rows, city.zones, {})
    return replace(calendar, rows=dict(zip(spelt, calendar.rows.values(), strict=True)))


def write_events(path: Path, events: Iterable[Event]) -> None:
    """Write the events as `events.csv` holds them."""
    rows = [
        (str(one.day), clock_text(one.start), _end_text(one.end), one.zone, one.factor)
        for one in sorted(events)
    ]
    write_table(path, pa.Table.from_pylist([dict(zip(_COLUMNS, row, strict=True)) for row in rows]))


def _end_text(minutes: int) -> str:
    return "24:00" if minutes == DAY_MINUTES else clock_text(minutes % DAY_MINUTES)


def _read(path: Path, city_folder: Path) -> Calendar:
    try:
        hours = _planned_hours(city_folder / "city.toml")
        table = read_table(path, _COLUMNS, warn=lambda kind, message: None)
    except InputError as error:
        return Calendar(bad_rows=(BadRow(0, str(error)),))
    days, (start, end) = _dates(table), _times(table)
    (zones, zone), factor = table.text("zone", blank=True), table.numbers("factor", 0, _MAX_FACTOR)
    events = [
        Event(day, int(start[at]), int(end[at]), zones[zone[at]], float(factor[at])) if day else None
        for at, day in enumerate(days)
    ]
    # A row that was pasted twice would otherwise square its factor.
    number = {event: at for at, event in enumerate(events)}
    table.refuse_repeats(np.array([number[event] for event in events], np.int64), "event")
    by_number, reasons = dict(zip(table.rows.tolist(), events, strict=True)), dict(by_row(table.faults))
    return Calendar(
        {event: row for row, event in by_number.items() if event and row not in reasons},
        tuple(
            BadRow(row, f"{path.name}, row {row}: {why}", by_number.get(row)) for row, why in reasons.items()
        ),
        hours,
        path.name,
    )


def _planned_hours(path: Path) -> tuple[int, int]:
    """Read the day's hours without the rest of the city, which may be large."""
    # The defaults are filled in here because reading the city has already warned of them.
    defaults = {name: getattr(City, name) for name in ("slot_minutes", "day_start", "timezone")}
    settings = parse_city_settings(defaults | read_toml(path), path)
    start = clock_minutes(settings.day_start)
    return start, start + settings.slots * settings.slot_minutes


def _dates(table: Table) -> list[date | None]:
    stamps = parse_dates(table.raw("date"))
    unread = np.isnan(stamps.seconds)
    table.fault(stamps.unclear, "may have the day or the month first. Write it like 2026-03-01", "date")
    table.fault(unread & ~stamps.unclear, "is not a date. Write it like 2026-03-01", "date")
    return [None if np.isnan(one) else date(1970, 1, 1) + timedelta(one // DAY) for one in stamps.seconds]


def _times(table: Table) -> tuple[Floats, Floats]:
    """Return the starts and ends in minutes. A row with an invalid time gets the whole of its date."""
    minutes = []
    for column, if_blank in (("start", 0), ("end", DAY_MINUTES)):
        stamps = parse_times_of_day(table.raw(column), CLOCK)
        clock = np.where(stamps.labelled, np.nan, stamps.seconds // 60)
        invalid = table.filled(column, np.isnan(clock))
        table.fault(invalid, "is not a time on the city's clock. Write it like 18:30", column)
        minutes.append(np.where(np.isnan(clock) & ~invalid, if_blank, clock))
    start, end = minutes
    table.fault(start == end, "is the same as the start. For a whole day, write 00:00 and 24:00", "end")
    unread = np.isnan(start + end) | (start == end)
    end = np.where(end < start, end + DAY_MINUTES, end)
    return np.where(unread, 0, start), np.where(unread, DAY_MINUTES, end)
