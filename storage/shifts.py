"""The shifts that were really worked: a day's fleet file, with optional clock times."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np

from ..models.arrays import Floats, Ints
from ..models.city.network import DAY_MINUTES, City, clock_text
from ..models.errors import InputError
from .tables import Table, read_table
from .tables.arrow import from_texts, matches
from .tables.lost_digits import rounded_ids
from .tables.text import SPREADSHEET_ERROR, shown
from .tables.times import DAY, Stamps, midnight

MAX_EMPTY_KM = 1_000  # More than this in one cell is a faulty odometer or another unit, and would be paid.
_NAMES = {
    "driver_id": ("driver_id", "driver"),
    "start": ("start", "start_time", "shift_start"),
    "end": ("end", "end_time", "shift_end"),
}
_OVERTIME = (
    3 * 3600
)  # Work this long after the plan's last slot still belongs to its day, even past midnight.
_NEEDS_IDS = "Give each shift its own row with a driver_id, in the day's fleet file or in a file for --shifts"


@dataclass(frozen=True)
class ServiceDay:
    """A plan's date on the city's clock. All times are wall-clock seconds since 1970."""

    day: date
    opens: int  # the start of slot 0
    closes: int  # the end of the last slot
    slot_seconds: int
    timezone: str

    @classmethod
    def of(cls, city: City, day: date) -> Self:
        opens, closes = (midnight(day) + 60 * city.slot_starts()[[0, -1]]).tolist()
        return cls(day, opens, closes, 60 * city.slot_minutes, city.timezone)

    @property
    def begins(self) -> float:
        """The start of the 24 hours whose trips belong to this day, so that no trip belongs to two."""
        if self.closes + _OVERTIME <= midnight(self.day) + DAY:
            return midnight(self.day)
        return self.opens - max(DAY - (self.closes - self.opens), 0) / 2

    def slots(self, seconds: Floats) -> Floats:
        """Convert times to fractional slots."""
        return (seconds - self.opens) / self.slot_seconds

    def utc(self, seconds: Floats, fold: int = 0) -> Floats:
        """Convert times to Unix times. `fold` chooses within the hour that repeats when clocks go back."""
        unlabelled = Stamps(seconds, np.full(len(seconds), np.nan), np.zeros(len(seconds), bool))
        return unlabelled.as_utc(self.timezone, fold=fold)


@dataclass(frozen=True, eq=False)
class Roster:
    """A day's shifts, sorted by driver and start. Every array has shape (shifts,).

    Attributes:
        source: Where the shifts come from, in words or as a file's name.
        ids: The drivers' ids, sorted by length and then as text, so that numbers are in order.
        driver: An index into `ids`.
        zone: The index of the zone in which the shift starts.
        start, end: Wall-clock seconds since 1970.
        empty_km: The empty driving that precedes no trip.
    """

    source: str
    ids: list[str]
    driver: Ints
    zone: Ints
    start: Floats
    end: Floats
    empty_km: Floats


def time_text(seconds: float) -> str:
    """Format wall-clock seconds as `HH:MM`, or as `HH:MM:SS` if they are not a whole minute."""
    minutes, rest = divmod(round(seconds), 60)
    return clock_text(minutes % DAY_MINUTES) + (f":{rest:02}" if rest else "")


def read_roster(path: Path, city: City, day: ServiceDay) -> Roster:
    """Read the shifts in a fleet file. Its `start` and `end` override `slot` and `end_slot`.

    Raises:
        InputError: The file is invalid, a shift has no driver, or a driver's shifts overlap.
    """
    optional = ["driver_id", "slot", "end_slot", "drivers", "start", "end", "empty_km"]
    table = read_table(path, ["zone"], optional, names=_NAMES, zones=city.zones)
    if "driver_id" not in table:
        raise table.lacks("driver_id", f"{_NEEDS_IDS}.")
    if "slot" not in table and "start" not in table:
        raise table.lacks("slot or start", "Give each shift's first slot, or the time at which it began.")
    zone, (texts, text) = table.zones("zone"), table.text("driver_id", blank=True)
    count = table.integers("drivers") if "drivers" in table else np.ones(len(table), np.int64)
    table.fault(count > 1, f"is more than one driver. {_NEEDS_IDS}", "drivers")
    table.fault(np.array([not one for one in texts], bool)[text] & (count == 1), "", "driver_id")
    start, end = _times(table, day, "start", "slot"), _times(table, day, "end", "end_slot")
    end[np.isnan(end)] = day.closes
    table.fault(np.isnan(start) & table.good, "the shift has no start. Fill in slot or start")
    table.fault(
        (end <= start) & table.good,
        lambda row: (
            f"the shift ends at {time_text(end[row])}, which is not after its start at "
            f"{time_text(start[row])}. Correct one of them"
        ),
    )
    elsewhen = (end <= day.begins) | (start >= day.begins + DAY) | (end - start > DAY)
    table.fault(elsewhen & table.good, f"the shift is not one of {day.day}. Correct its dates")
    empty_km = np.zeros(len(table))
    if "empty_km" in table:
        empty_km = np.nan_to_num(table.numbers("empty_km", 0, MAX_EMPTY_KM, blank=True))
    table.check()
    rows = np.flatnonzero(count)
    roster, order = _sorted(
        str(path),
        [texts[one] for one in text[rows].tolist()],
        zone[rows],
        start[rows],
        end[rows],
        empty_km[rows],
    )
    rows = table.rows[rows[order]]
    for later in _overlapping(roster)[:1]:
        name = shown(roster.ids[roster.driver[later]])
        raise InputError(
            f"{table.source}, row {rows[later]}: the shift of driver {name} "
            f"overlaps that in row {rows[later - 1]}, so the same hours would be paid twice. Correct one."
        )
    return roster


def planned_roster(city: City, day: ServiceDay) -> Roster:
    """Return the shifts of the fleet that a plan was made for. The errors are those of `read_roster`."""
    source, ids = "the fleet that was planned", list(city.driver_ids or [""] * len(city.starts))
    if not all(ids):
        raise InputError(f"The fleet of {day.day} does not say who worked each shift. {_NEEDS_IDS}.")
    if (spoilt := matches(texts := from_texts(ids), SPREADSHEET_ERROR) | rounded_ids(texts)).any():
        raise InputError(
            f"In the fleet of {day.day}, the driver_id {shown(ids[spoilt.argmax()])} is a spreadsheet's "
            f"error or has lost digits, so the wrong driver could be paid. {_NEEDS_IDS}."
        )
    slot, zone = np.divmod(city.starts, len(city.zones))
    start, end = (day.opens + float(day.slot_seconds) * slots for slots in (slot, city.ends))
    roster = _sorted(source, ids, zone, start, end, np.zeros(len(zone)))[0]
    for later in _overlapping(roster)[:1]:
        raise InputError(
            f"In the fleet of {day.day}, driver {shown(roster.ids[roster.driver[later]])} has shifts that "
            f"overlap, so the same hours would be paid twice. {_NEEDS_IDS}."
        )
    return roster


def _times(table: Table, day: ServiceDay, clock: str, slot: str) -> Floats:
    """Read the column `clock`, and fill its gaps from the column `slot`. NaN means that both are empty."""
    seconds = np.full(len(table), np.nan)
    if clock in table:
        # The extra second makes an end at the hour that divides two days the end of this one.
        stamps = table.times(clock, start=day.begins + (clock == "end"), blank=True)
        seconds = stamps.on_wall_clock(day.timezone)
    if slot in table:
        slots = table.integers(slot, 0, (day.closes - day.opens) // day.slot_seconds, blank=True)
        seconds = np.where(np.isnan(seconds) & (slots >= 0), day.opens + day.slot_seconds * slots, seconds)
    return seconds


def _sorted(
    source: str, names: list[str], zone: Ints, start: Floats, end: Floats, empty_km: Floats
) -> tuple[Roster, Ints]:
    """Return the roster of shifts whose drivers have these `names`, and the order that sorted them."""
    ids = sorted(set(names), key=lambda name: (len(name), name))
    number = {name: place for place, name in enumerate(ids)}
    driver = np.array([number[name] for name in names], np.int64)
    order = np.lexsort((start, driver))
    return Roster(source, ids, driver[order], zone[order], start[order], end[order], empty_km[order]), order


def _overlapping(roster: Roster) -> Ints:
    """Return the shifts that start before their driver's previous shift ends."""
    return 1 + np.flatnonzero((np.diff(roster.driver) == 0) & (roster.start[1:] < roster.end[:-1]))
