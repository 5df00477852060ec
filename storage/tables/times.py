"""Parsing dates, times and durations in the formats that exports use.

A time is represented as wall-clock seconds since 1970-01-01 00:00. Every day then has 86,400 seconds, and
08:00 has the same remainder on each of them, even when the clocks change.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...models.arrays import Bools, Floats, Ints
from ..time_zones import time_zone
from .arrow import as_floats, as_mask, distinct, from_numpy, matches
from .lost_digits import rounded_times
from .text import NOTHING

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
_NUMBER = r"^ *\d+([.,]\d+)?([eE][-+]?\d+)? *$"
_DUMMY_DATE = r"(?:1899-12-3[01]|190[04]-01-01|1970-01-01|0 days)[T ]"  # as programs write a bare time
_TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}  # per second
_SAMPLE = 10_000  # A column's format is detected from this many evenly spaced cells.

CLOCK = "clock readings"
_UNITS_SINCE_MIDNIGHT: dict[str, float] = {  # in seconds, the largest first
    "fractions of a day": DAY,
    "hours since midnight": 3600,
    "minutes since midnight": 60,
    "seconds since midnight": 1,
    "milliseconds since midnight": 1e-3,
}


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of times as the file gives them. Each array has shape (rows,).

    Attributes:
        seconds: The wall-clock time as written, or NaN where a cell is not a time.
        offset: The offset from UTC in seconds, or NaN where a cell states none.
        unclear: A mask of dates such as 01/02/2026 whose order of day and month could not be determined.
        day_first: The order that the column's own dates show, or None if they show none.
        rounded: A mask of the numbers that have lost digits, whose `seconds` are NaN, or None if none has.
    """

    seconds: Floats
    offset: Floats
    unclear: Bools
    day_first: bool | None = None
    rounded: Bools | None = None

    @property
    def labelled(self) -> Bools:
        """A mask of the valid times that state their offset from UTC."""
        return ~np.isnan(self.offset + self.seconds)

    @property
    def unread(self) -> Bools:
        """A mask of the cells that hold no time at all, as opposed to an unclear or a rounded one."""
        unread = np.isnan(self.seconds) & ~self.unclear
        return unread if self.rounded is None else unread & ~self.rounded

    def take(self, chosen: Bools) -> "Stamps":
        """Return the times that the mask selects."""
        return Stamps(self.seconds[chosen], self.offset[chosen], self.unclear[chosen], self.day_first)

    def on_wall_clock(self, timezone: str, written_in: str | None = None) -> Floats:
        """Return wall-clock seconds in `timezone`.

        Times without an offset are taken to be in the zone `written_in`, which defaults to `timezone`.
        """
        written_in, seconds = written_in or timezone, self.seconds.copy()
        if (moved := self.labelled | (written_in != timezone)).any():
            utc = self.as_utc(written_in)[moved]
            seconds[moved] = utc + _offsets_at(utc, timezone)
        return seconds

    def as_utc(self, timezone: str, *, fold: int = 0) -> Floats:
        """Return Unix times, taking times without an offset to be in `timezone`.

        A time that occurs twice when the clocks go back is the first occurrence, or the second if `fold` is
        1.
        """
        zone, offset, local = time_zone(timezone), self.offset.copy(), np.isnan(self.offset)
        offset[local] = _offsets(self.seconds[local], lambda moment: moment.replace(tzinfo=zone, fold=fold))
        return self.seconds - offset


def midnight(day: date) -> int:
    """Return the start of the day in wall-clock seconds since 1970."""
    return (day - _EPOCH.date()).days * DAY


def parse_times(cells: pa.Array, *, day_first: bool | None = None, start: float | None = None) -> Stamps:
    """Parse a column of dates with times. `Table.times` describes `day_first` and `start`."""
    if pa.types.is_string(cells.type) and (stamps := _from_iso(cells)):
        return stamps
    if pa.types.is_timestamp(cells.type):
        seconds, zone = np.floor(_in_seconds(cells)), cells.type.tz
        try:
            offset = _offsets_at(seconds, zone) if zone else np.full(len(cells), np.nan)
        except KeyError:  # not a name but an offset, such as +01:00
            offset = np.full(len(cells), _offset(zone))
        return _stamps(seconds + np.nan_to_num(offset), offset)
    if not pa.types.is_string(cells.type):
        numbers = _numbers(cells)
        # Numbers in that range are a date's digits, as in 20260301080500.
        if not ((numbers > 1.9e13) & (numbers < 2.1e13)).any():
            return _without_rounded(_stamps(*_from_numbers(numbers)), cells, numbers)
        cells = cells.cast(pa.int64(), safe=False).cast(pa.string())
    texts, index = distinct(cells)
    compact = r"^\s*((?:19|20)\d{6})[T_ ]?(\d\d)(\d\d)(\d\d)(Z?)\s*$"
    texts = pc.replace_substring_regex(texts, compact, r"\1 \2:\3:\4\5")
    texts = pc.replace_substring_regex(texts, r"(\d \d\d?)\.(\d\d)\.(\d\d)\s*$", r"\1:\2:\3")
    seconds, offset = _from_numbers(numbers := _numbers(texts))
    unclear, inferred_order = np.zeros(len(texts), bool), None
    parts = pc.extract_regex(texts, _PARTS)
    if (written := as_mask(parts.is_valid())).any():
        dates, clocks, halves, offsets = parts.filter(from_numpy(written)).flatten()
        clock = _parse_each(clocks, _clock)
        half = _parse_each(halves, lambda text: {"a": 0, "p": DAY / 2}.get(text[:1].lower(), np.nan))
        clock = np.where(np.isnan(half) | (clock >= 13 * 3600), clock, clock % (DAY / 2) + half)
        day, unclear[written], inferred_order = _days(dates, day_first, start)
        if start is not None:
            bare = matches(dates, "^$") & matches(offsets, "^$")
            day[bare] = on_day_from(start, clock[bare]) - clock[bare]
        offset[written] = _parse_each(offsets, lambda text: _offset(text) if text else np.nan)
        seconds[written] = np.where(np.isnan(offset[written]) & matches(offsets, "."), np.nan, day + clock)
    stamps = replace(_stamps(seconds[index], offset[index], unclear[index]), day_first=inferred_order)
    return _without_rounded(stamps, texts, numbers, index)


def time_of_day_form(cells: pa.Array) -> str | None:
    """Return the format of a column of times without dates, or None if the column holds something else.

    The format is `CLOCK`, "HHMM", "HHMMSS", or a unit such as "minutes since midnight".
    """
    if pa.types.is_duration(cells.type):
        return CLOCK
    sample = cells.take(from_numpy(np.arange(0, len(cells), max(len(cells) // _SAMPLE, 1))))
    texts = sample.drop_null().cast(pa.string() if not _has_zone(cells) else pa.int64()).cast(pa.string())
    filled = int((~matches(texts, NOTHING)).sum())
    bare = matches(texts, r"^\s*\d{1,2}:\d\d")
    on_dummy_date = matches(texts, f"^{_DUMMY_DATE}").sum() == filled and len(texts.unique()) > 1
    if filled and (bare.sum() > filled / 2 or on_dummy_date):
        return CLOCK
    numbers = _numbers(sample)
    numbers = numbers[numbers > 0]  # Exports also use 0 for a missing time.
    if len(numbers) <= filled / 4:
        return None
    low, high = np.quantile(numbers, [0.02, 0.98])
    is_whole = not (numbers % 1).any()
    # Spreadsheet date serials since 2000 overlap with seconds since midnight. They are recognised by having
    # fractions and spanning less than 15 years.
    if high > 1000 * DAY or (not is_whole and low > 30_000 and high - low < 15 * 365 and high < 60_000):
        return None
    # Among a dozen counts of minutes or seconds, some would have a pair of digits above 59.
    reads_as_clock = is_whole and ((numbers % 100 < 60) & (numbers // 100 % 100 < 60)).all()
    enough = len(np.unique(numbers)) >= 12 or not (numbers % (100 if high <= 2400 else 10_000)).any()
    if reads_as_clock and 100 <= high < 240_000 and (enough or high > 1.25 * DAY):
        return "HHMM" if high <= 2400 else "HHMMSS"
    if low > 19_000_000 and high < 21_000_000:  # dates such as 20260301
        return None
    # A service day may run on past midnight.
    return next(form for form, unit in _UNITS_SINCE_MIDNIGHT.items() if high * unit <= 1.25 * DAY)


def parse_times_of_day(cells: pa.Array, form: str) -> Stamps:
    """Parse times of day in the format that `time_of_day_form` found, as times on 1970-01-01."""
    if pa.types.is_duration(cells.type):
        return _stamps(np.floor(_in_seconds(cells)))
    if form == CLOCK:
        texts, index = distinct(cells)
        dated = pc.replace_substring_regex(texts.cast(pa.string()), f"^(?:{_DUMMY_DATE})?", "1970-01-01 ")
        stamps = parse_times(dated)
        return _stamps(stamps.seconds[index], stamps.offset[index])
    numbers = _numbers(cells)
    if form in _UNITS_SINCE_MIDNIGHT:
        seconds = np.floor(np.round(numbers * _UNITS_SINCE_MIDNIGHT[form], 1))
    else:
        digits = numbers * (100 if form == "HHMM" else 1)
        seconds = digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100
    return _stamps(np.where(seconds >= 0, seconds, np.nan))


def parse_dates(cells: pa.Array, *, day_first: bool | None = None, start: float | None = None) -> Stamps:
    """Parse a column of dates as the times of their midnights. A time after the date is ignored."""
    cells, index = distinct(cells)
    if pa.types.is_timestamp(cells.type):
        return _stamps((parse_times(cells).seconds // DAY * DAY)[index])
    texts = pc.replace_substring_regex(cells.cast(pa.string()), r"[T\s,_]+\d{1,2}:\d\d.*$|\.0$", "")
    days, unclear, inferred_order = _days(texts, day_first, start)
    days = np.fmax(days, _from_numbers(numbers := _numbers(cells))[0] // DAY * DAY)
    stamps = replace(_stamps(days[index], unclear=unclear[index]), day_first=inferred_order)
    return _without_rounded(stamps, cells, numbers, index)


def on_day_from(start: float, clock: Floats) -> Floats:
    """Place times of day, in seconds since midnight, in the 24 hours that begin at `start`."""
    return start // DAY * DAY + clock + DAY * (clock < start % DAY)


def parse_durations(cells: pa.Array) -> Floats:
    """Return seconds for cells that state their unit (0:07:08, 7 min, PT7M8S), and NaN for the rest."""
    if pa.types.is_duration(cells.type):
        return _in_seconds(cells)
    if not pa.types.is_string(cells.type) or not matches(cells, r"(?i):|\d ?[hms]").any():
        return np.full(len(cells), np.nan)
    import pandas as pd  # only when needed: it is slow to import

    texts, index = distinct(cells)
    spelt = texts.to_pandas().fillna("").str.strip().str.replace(",(?=\\d)", ".", regex=True)
    spelt = spelt.str.replace(f"^{_DUMMY_DATE}", "", regex=True).where(spelt.str.contains(r"(?i):|\d ?[hms]"))
    spelt = spelt.where(spelt.str.startswith("P"), spelt.str.lower())
    spelt = spelt.str.replace(r"(sec|min|hr)s?\b\.?", r"\1", regex=True)
    short = spelt.str.fullmatch(r"\d+:\d\d").to_numpy(bool)
    seconds = pd.to_timedelta(spelt.mask(short, spelt + ":00"), errors="coerce").dt.total_seconds().to_numpy()
    # 12:30 is minutes and seconds, since trips seldom take hours; 00:12 is hours and minutes.
    if short.any() and np.median(np.nan_to_num(seconds)[index][short[index]]) >= 2 * 3600:
        seconds = np.where(short, seconds / 60, seconds)
    return seconds[index]


def _has_zone(cells: pa.Array) -> bool:
    return pa.types.is_timestamp(cells.type) and cells.type.tz is not None


def _in_seconds(cells: pa.Array) -> Floats:
    return as_floats(cells.cast(pa.int64())) / _TICKS[cells.type.unit]


def _numbers(cells: pa.Array) -> Floats:
    """Return the cells that are plain numbers, and NaN for the rest."""
    numbers = np.full(len(cells), np.nan)
    if not pa.types.is_string(cells.type):
        return numbers if pa.types.is_temporal(cells.type) else as_floats(cells)
    digits = pc.ascii_trim_whitespace(cells.filter(from_numpy(numeric := matches(cells, _NUMBER))))
    numbers[numeric] = as_floats(pc.replace_substring(digits, ",", "."))
    return numbers


def _from_iso(cells: pa.Array) -> Stamps | None:
    """Parse a column quickly if all of it is ISO 8601, and otherwise return None."""
    for zone in (None, "UTC"):
        try:
            cells[:100].cast(pa.timestamp("ns", zone))  # a failed cast is slow, so try a little first
            if pc.min(pc.binary_length(cells)).as_py() in range(len("2026-03-01 08:00")):
                return None
            seconds = np.floor(_in_seconds(cells.cast(pa.timestamp("ns", zone))))
        except pa.ArrowInvalid:
            continue
        if not zone:
            return _stamps(seconds)
        ends = pc.binary_slice(cells.view(pa.binary()), -len("+01:00")).view(pa.string())
        offset = _parse_each(ends, _offset)
        return _stamps(seconds + offset, offset)
    return None


def _stamps(seconds: Floats, offset: Floats | None = None, unclear: Bools | None = None) -> Stamps:
    """Build `Stamps`, with NaN for implausible and unclear times. By default no time has an offset."""
    offset = np.full(len(seconds), np.nan) if offset is None else offset
    unclear = np.zeros(len(seconds), bool) if unclear is None else unclear
    valid = (seconds > _EARLIEST) & (seconds < _LATEST) & ~unclear
    return Stamps(np.where(valid, seconds, np.nan), offset, unclear)


def _without_rounded(stamps: Stamps, cells: pa.Array, numbers: Floats, index: Ints | None = None) -> Stamps:
    """Mark the times that have lost digits. `numbers` matches `cells`, and `index` maps rows to both."""
    if not (rounded := rounded_times(cells, numbers)).any():
        return stamps
    rounded = rounded if index is None else rounded[index]
    return replace(stamps, seconds=np.where(rounded, np.nan, stamps.seconds), rounded=rounded)


def _from_numbers(numbers: Floats) -> tuple[Floats, Floats]:
    """Return times and offsets for spreadsheet serials and Unix times, recognised by their magnitude."""
    seconds = np.full(len(numbers), np.nan)
    serial = (numbers > 30_000) & (numbers < 80_000)
    seconds[serial] = np.round((numbers[serial] - _SERIAL_OF_EPOCH) * DAY)
    for per_second in _TICKS.values():
        unix = (numbers > 4e8 * per_second) & (numbers < 4e9 * per_second)
        seconds[unix] = np.floor(numbers[unix] / per_second)
    return seconds, np.where(serial, np.nan, 0)


def _parse_each(cells: pa.Array, parse: Callable[[str], float]) -> Floats:
    texts, index = distinct(cells)
    return np.array([parse(text or "") for text in texts.to_pylist()], float)[index]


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


def _days(dates: pa.Array, day_first: bool | None, start: float | None) -> tuple[Floats, Bools, bool | None]:
    """Parse dates, inferring whether the day or the month comes first.

    Returns:
        Each date's midnight, a mask of the dates that remain ambiguous, and whether the column shows that the
        day comes first (None if it shows neither order).
    """
    dates = _with_century(dates)
    as_day, as_month = (_parse_each(dates, lambda text: _date(text, first)) for first in (True, False))  # noqa: B023
    fits = [
        ~np.isnan(days) if start is None else np.abs(days - start) <= 2 * DAY for days in (as_day, as_month)
    ]
    for_day, for_month = (fits[0] & ~fits[1]).sum(), (fits[1] & ~fits[0]).sum()
    none = np.zeros(len(dates), bool)
    if min(for_day, for_month) * 20 < max(for_day, for_month):  # A few stray dates do not overturn the order.
        return as_day if for_day > for_month else as_month, none, bool(for_day > for_month)
    if start is not None:
        return np.where(fits[0], as_day, as_month), none, None
    if day_first is not None:
        return as_day if day_first else as_month, none, None
    either = (as_day != as_month) & ~np.isnan(as_day + as_month)
    dotted = matches(dates, r"\.")  # Dates with dots have the day first nearly everywhere.
    return np.where(either, as_day, np.fmax(as_day, as_month)), either & ~dotted, None


def _with_century(dates: pa.Array) -> pa.Array:
    """Expand 26-03-16 to 2026-03-16 if the column's last number varies and its first barely does."""
    short = r"^(\d\d)([-/.]\d\d[-/.])(\d\d)$"
    found = [match for text in dates.unique().to_pylist() if (match := re.match(short, text or ""))]
    if len({match[1] for match in found}) < min(len({match[3] for match in found}), 3):
        return pc.replace_substring_regex(dates, short, r"20\1\2\3")
    return dates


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
    elif day_first:
        day, month, year = numbers
    else:
        month, day, year = numbers
    try:
        return midnight(date(int(year) + 2000 * (len(year) == 2), int(month), int(day)))
    except (ValueError, OverflowError):
        return np.nan


def _offsets_at(utc: Floats, timezone: str) -> Floats:
    zone = time_zone(timezone)
    return _offsets(utc, lambda moment: moment.replace(tzinfo=UTC).astimezone(zone))


def _offsets(seconds: Floats, localise: Callable[[datetime], datetime]) -> Floats:
    """Return each time's offset from UTC. Clocks change on the quarter hour, so few lookups suffice."""
    quarters, index = distinct(from_numpy(np.nan_to_num(seconds).clip(_EARLIEST, _LATEST) // 900 * 900))
    moments = (localise(_EPOCH + timedelta(seconds=quarter)) for quarter in quarters.to_pylist())
    return np.array([(moment.utcoffset() or timedelta()).total_seconds() for moment in moments])[index]
