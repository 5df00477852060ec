"""Times as people write them, brought to the city's wall clock.

A time is a count of seconds since 1970-01-01 00:00 on that clock, so 08:00 is the same remainder every day.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...models.arrays import Bools, Floats
from .arrow import as_floats, as_mask, distinct, from_numpy, matches

DAY = 86_400
_EPOCH = datetime(1970, 1, 1)
_EARLIEST, _LATEST = -2.2e9, 7.2e9  # about 1900 and 2200
_SERIAL_OF_EPOCH = 25_569  # spreadsheets count days from 1899-12-30
_MONTHS = "january february march april may june july august september october november december"
_PARTS = (
    r"(?i)^\s*(?P<date>.*?)[T\s,_]*(?P<clock>\d{1,2}:\d\d(?::\d\d)?)(?:[.,]\d+)?"
    r"[\s\x{a0}\x{202f}]*(?P<half>[ap]\.?m\.?)?\s*"
    r"(?P<offset>(?:Z|UTC|GMT)?(?:[-+]\d{1,2}(?::?\d\d)?)?(?: UTC)?)\s*$"
)


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times as the file gives them; NaN where a cell is not a time."""

    seconds: Floats
    in_utc: Bools  # the others are on the wall clock already
    unclear: Bools  # 01/02/2026 with nothing to tell day from month

    def on_wall_clock(self, timezone: str) -> Floats:
        zone, seconds = ZoneInfo(timezone), self.seconds.copy()
        seconds[self.in_utc] += _offsets(
            seconds[self.in_utc], lambda moment: moment.replace(tzinfo=UTC).astimezone(zone)
        )
        return seconds

    def as_utc(self, timezone: str) -> Floats:
        """A time that the clock shows twice is taken as the first."""
        zone, seconds = ZoneInfo(timezone), self.seconds.copy()
        seconds[~self.in_utc] -= _offsets(seconds[~self.in_utc], lambda moment: moment.replace(tzinfo=zone))
        return seconds


def midnight(day: date) -> int:
    return (day - _EPOCH.date()).days * DAY


def parse_times(cells: pa.Array, *, day_first: bool | None = None, start: float | None = None) -> Stamps:
    """Read a column of times.

    `day_first` settles 01/02/2026 where the column itself does not. So does `start`, the beginning of the
    day that the times belong to, which also dates a bare 08:05.
    """
    if pa.types.is_string(cells.type):
        cells = _as_timestamps(cells)
    if pa.types.is_timestamp(cells.type):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
        seconds = np.floor(as_floats(cells.cast(pa.int64())) / per_second)
        return _stamps(seconds, np.full(len(cells), cells.type.tz is not None))
    if not pa.types.is_string(cells.type):
        return _stamps(*_from_numbers(as_floats(cells)))
    texts, place = distinct(cells)
    seconds, (in_utc, unclear) = np.full(len(texts), np.nan), np.zeros((2, len(texts)), bool)
    if (numeric := matches(texts, r"^ *\d+([.,]\d+)?([eE]\+?\d+)? *$")).any():
        digits = pc.replace_substring(pc.ascii_trim_whitespace(texts.filter(from_numpy(numeric))), ",", ".")
        seconds[numeric], in_utc[numeric] = _from_numbers(as_floats(digits))
    parts = pc.extract_regex(texts, _PARTS)
    if (written := as_mask(parts.is_valid())).any():
        dates, clocks, halves, offsets = parts.filter(from_numpy(written)).flatten()
        clock = _each(clocks, _clock)
        half = _each(halves, lambda text: {"a": 0, "p": DAY / 2}.get(text[:1].lower(), np.nan))
        clock = np.where(np.isnan(half) | (clock >= 13 * 3600), clock, clock % (DAY / 2) + half)
        day, unclear[written] = _days(dates, day_first, start)
        if start is not None:
            bare = matches(dates, "^$") & matches(offsets, "^$")
            day[bare] = start // DAY * DAY + DAY * (clock[bare] < start % DAY)
        seconds[written], in_utc[written] = day + clock - _each(offsets, _offset), ~matches(offsets, "^$")
    return _stamps(seconds[place], in_utc[place], unclear[place])


def _as_timestamps(cells: pa.Array) -> pa.Array:
    """The fast way, for a column that is ISO 8601 throughout. Any other comes back as it is."""
    for zone in (None, "UTC"):
        try:
            cells[:100].cast(pa.timestamp("ns", zone))  # a failed cast is slow, so try a little first
            if pc.min(pc.binary_length(cells)).as_py() not in range(len("2026-03-01 08:00")):
                return cells.cast(pa.timestamp("ns", zone))
        except pa.ArrowInvalid:
            continue
    return cells


def _stamps(seconds: Floats, in_utc: Bools, unclear: Bools | None = None) -> Stamps:
    plausible = (seconds > _EARLIEST) & (seconds < _LATEST)
    unclear = np.zeros(len(seconds), bool) if unclear is None else unclear
    return Stamps(np.where(plausible & ~unclear, seconds, np.nan), in_utc & plausible, unclear)


def _from_numbers(numbers: Floats) -> tuple[Floats, Bools]:
    """Spreadsheet serials, and Unix time in seconds or finer. Their plausible ranges do not overlap."""
    seconds = np.full(len(numbers), np.nan)
    serial = (numbers > 30_000) & (numbers < 80_000)
    seconds[serial] = np.round((numbers[serial] - _SERIAL_OF_EPOCH) * DAY)
    for per_second in (1, 1e3, 1e6, 1e9):
        unix = (numbers > 4e8 * per_second) & (numbers < 4e9 * per_second)
        seconds[unix] = np.floor(numbers[unix] / per_second)
    return seconds, ~serial


def _each(cells: pa.Array, parse: Callable[[str], float]) -> Floats:
    texts, place = distinct(cells)
    return np.array([parse(text) for text in texts.to_pylist()], float)[place]


def _clock(text: str) -> float:
    hour, minute, second = [*map(int, text.split(":")), 0][:3]
    seconds = hour * 3600 + minute * 60 + min(second, 59)
    return seconds if seconds <= DAY and minute < 60 and second <= 60 else np.nan


def _offset(text: str) -> float:
    match = re.search(r"([-+])(\d{1,2}?):?(\d\d)?(?!\d|:)", text)
    if not match:
        return 0
    hours, minutes = int(match[2]), int(match[3] or 0)
    return int(f"{match[1]}1") * (hours * 3600 + minutes * 60) if hours <= 14 and minutes < 60 else np.nan


def _days(dates: pa.Array, day_first: bool | None, start: float | None) -> tuple[Floats, Bools]:
    """Each date's midnight, and the dates that could be either of two days."""
    as_day, as_month = (_each(dates, lambda text: _date(text, first)) for first in (True, False))  # noqa: B023
    fits = [
        ~np.isnan(days) if start is None else np.abs(days - start) <= 2 * DAY for days in (as_day, as_month)
    ]
    for_day, for_month = (fits[0] & ~fits[1]).sum(), (fits[1] & ~fits[0]).sum()
    if min(for_day, for_month) * 20 < max(for_day, for_month):  # a stray date does not unsettle the order
        day_first = bool(for_day > for_month)
    elif start is not None:
        return np.where(fits[0], as_day, as_month), np.zeros(len(dates), bool)
    if day_first is None:
        return np.fmax(as_day, as_month), (as_day != as_month) & ~np.isnan(as_day + as_month)
    return as_day if day_first else as_month, np.zeros(len(dates), bool)


def _date(text: str, day_first: bool) -> float:
    words = re.findall(r"[^\W\d_]{3,}", text.lower())
    named = [number for number, name in enumerate(_MONTHS.split(), 1) if any(map(name.startswith, words))]
    numbers = re.findall(r"[0-9]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    if len(numbers) + len(named) != 3 or len(named) > 1:
        return np.nan
    if named:
        (year, day), month = numbers if len(numbers[0]) == 4 else numbers[::-1], str(named[0])
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    elif day_first or "." in text:
        day, month, year = numbers
    else:
        month, day, year = numbers
    try:
        return midnight(date(int(year) + 2000 * (len(year) == 2), int(month), int(day)))
    except (ValueError, OverflowError):
        return np.nan


def _offsets(seconds: Floats, localise: Callable[[datetime], datetime]) -> Floats:
    """Each time's offset from UTC. Clocks change only on the quarter hour, so few need looking up."""
    quarters, place = distinct(from_numpy(np.nan_to_num(seconds) // 900 * 900))
    moments = (localise(_EPOCH + timedelta(seconds=quarter)) for quarter in quarters.to_pylist())
    return np.array([(moment.utcoffset() or timedelta()).total_seconds() for moment in moments])[place]
