"""The hours that are planned, and the days on which the records cover them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from ..arrays import Floats, Ints, sums

_DAY = 86_400
_THIN = 10  # a day with under a tenth of the usual trips was not really recorded
_LONG_GAP = 60  # days


@dataclass(frozen=True)
class Window:
    """The slots of a service day, which may run past midnight."""

    start: int  # minutes after midnight
    slots: int
    slot_minutes: int

    def locate(self, wall_seconds: Floats) -> tuple[Ints, Ints]:
        """Each time's service day, and its slot or -1."""
        start, length = 60 * self.start, 60 * self.slots * self.slot_minutes
        turn = 0 if start + length <= _DAY else start - max(_DAY - length, 0) / 2  # where one day ends
        day = (wall_seconds - turn) // _DAY
        slot = (wall_seconds - day * _DAY - start) // (60 * self.slot_minutes)
        return day.astype(np.int64), np.where((slot >= 0) & (slot < self.slots), slot, -1).astype(np.int64)

    def __str__(self) -> str:
        ends = (self.start, (self.start + self.slots * self.slot_minutes) % 1440)
        return " to ".join(f"{minutes // 60:02}:{minutes % 60:02}" for minutes in ends)


def as_date(day: int) -> date:
    return date(1970, 1, 1) + timedelta(int(day))


def is_weekday(day: Ints) -> np.ndarray:
    return (day + 3) % 7 < 5  # 1970-01-01 was a Thursday


def observed_days(all_day: Mapping[int, int], in_window: Ints) -> Ints:
    """The days that the records cover, from each day's count of rows and the day of each row in the window.

    Rates are trips over these days, so a stray timestamp or a file's ragged edge must not add one.
    """
    days = np.array(sorted(all_day), np.int64)
    rows = np.array([all_day[day] for day in days])
    trips = np.bincount(np.searchsorted(days, in_window), minlength=len(days))
    full = (rows >= _usual(rows) // _THIN) & (trips >= _usual(trips) // _THIN)
    # In a sample of a few trips a day no day looks thin, but a stray still lies far from the rest.
    run = np.cumsum(np.diff(days, prepend=days[0]) > _LONG_GAP).astype(np.int64)
    in_run = sums(run, rows, run[-1] + 1)[run]
    stray = (in_run < max(_usual(rows) / 2, 3)) & (2 * in_run <= in_run.max())
    return days[full & ~stray]


def _usual(counts: Ints) -> int:
    """The count on the day of the median trip, which any number of nearly empty days leaves unmoved."""
    ordered = np.sort(counts)
    return int(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])
