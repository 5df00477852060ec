"""The hours of a service day, and the days on which trip records cover those hours.

Days are numbered from 1970-01-01. Times are seconds since that date on the local wall clock.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
from scipy.special import gammaln

from ..arrays import Floats, Ints, sums
from ..city.network import DAY_MINUTES, clock_text

_DAY_SECONDS = 86_400
_SPARSE_DAY_RATIO = 10  # A day with under a tenth of the usual trips is treated as not recorded.
# In days. One missing monthly file leaves a shorter gap, so rows beyond such a gap may have wrong dates.
LONG_GAP = 60
# The width of a bin, in seconds: shorter than a usual slot, yet long enough to keep counts for every day.
_BIN_SECONDS = 300
# Thresholds (share, p-value) for a partly recorded day: it must miss more than that share of the usual trips,
# with a smaller p-value. Exports are usually cut on their first and last days, so those need less evidence
# than each of the many days in between.
_AT_AN_END, _IN_BETWEEN = (0.05, 1e-2), (0.25, 1e-6)


@dataclass(frozen=True)
class Window:
    """The slots of a service day, which may run past midnight."""

    start: int  # minutes after midnight
    slots: int
    slot_minutes: int

    def locate(self, wall_seconds: Floats) -> tuple[Ints, Ints]:
        """Find the service day and the slot of each time.

        Args:
            wall_seconds: Times on the local wall clock, shape (n,).

        Returns:
            The day numbers and the slots, each of shape (n,). The slot is -1 outside the window.
        """
        start, length = 60 * self.start, 60 * self.slots * self.slot_minutes
        # the time between two days
        boundary = 0 if start + length <= _DAY_SECONDS else start - max(_DAY_SECONDS - length, 0) / 2
        day = (wall_seconds - boundary) // _DAY_SECONDS
        slot = (wall_seconds - day * _DAY_SECONDS - start) // (60 * self.slot_minutes)
        return day.astype(np.int64), np.where((slot >= 0) & (slot < self.slots), slot, -1).astype(np.int64)

    def __str__(self) -> str:
        end = (self.start + self.slots * self.slot_minutes) % DAY_MINUTES
        return f"{clock_text(self.start)} to {clock_text(end)}"


@dataclass(frozen=True, eq=False)
class Coverage:
    """A histogram of the records' pickup times, at all hours, in bins of five minutes.

    Attributes:
        times: The start of each non-empty bin, in ascending wall-clock seconds, shape (bins,).
        counts: The number of pickups in each bin, shape (bins,).
    """

    times: Ints
    counts: Ints

    @classmethod
    def of(cls, wall_seconds: Floats) -> Self:
        """Build the histogram of the pickup times `wall_seconds`."""
        return cls(
            *np.unique((wall_seconds // _BIN_SECONDS).astype(np.int64) * _BIN_SECONDS, return_counts=True)
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Add up the histograms in `parts`, such as those of several files."""
        times, place = np.unique(np.concatenate([part.times for part in parts]), return_inverse=True)
        counts = np.concatenate([part.counts for part in parts])
        return cls(times, sums(place, counts, len(times)).astype(int))

    def by_hour(self) -> Ints:
        """Return the number of pickups in each hour of the day, shape (24,)."""
        return sums(self.times % _DAY_SECONDS // 3600, self.counts, 24).astype(int)

    def real_days(self, window: Window) -> Ints:
        """Return the sorted numbers of the service days of `window` that have a trip.

        Placeholder dates are left out. A placeholder has several rows, all in one bin, and is more than
        `LONG_GAP` days from any other day.
        """
        days, first, bins = np.unique(self._locate(window)[0], return_index=True, return_counts=True)
        gaps = np.diff(days, prepend=-np.inf, append=np.inf)
        lone = (bins == 1) & (self.counts[first] > 1) & (np.minimum(gaps[:-1], gaps[1:]) > LONG_GAP)
        return days[~lone] if (bins > 1).any() else days

    def observed_days(self, window: Window) -> Ints:
        """Return the sorted numbers of the service days of `window` that are recorded, fully or in part."""
        (day, in_window), days = self._locate(window), self.real_days(window)
        if not len(days):
            return days
        real = np.isin(day, days)
        rows = sums(np.searchsorted(days, day[real]), self.counts[real], len(days)).astype(int)
        return observed_days(days, rows, np.repeat(day, self.counts * (real & in_window)))

    def part_days(self, window: Window, days: Ints) -> Ints:
        """Find the days whose records start late or stop early, compared with the other days.

        Args:
            window: The slots of a service day.
            days: The sorted numbers of the days to compare.

        Returns:
            The subset of `days` that is only partly recorded.
        """
        day, in_window = self._locate(window)
        chosen = np.isin(day, days)
        day, counts, wanted = day[chosen], self.counts[chosen], (self.counts * in_window)[chosen]
        if len(days) < 2:
            return days[:0]
        place, clock = np.searchsorted(days, day), (self.times[chosen] - day * _DAY_SECONDS) // _BIN_SECONDS
        rows, trips = sums(place, counts, len(days)), sums(place, wanted, len(days))
        others, at_an_end = rows.sum() - rows, np.isin(days, days[[0, -1]])
        least_share, chance = np.where(at_an_end, np.c_[[*_AT_AN_END]], np.c_[[*_IN_BETWEEN]])
        part = np.zeros(len(days), bool)
        for order in (clock - clock.min(), clock.max() - clock):  # from the morning, and from the evening
            edge = np.full(len(days), order.max())
            np.minimum.at(edge, place, order)
            missed, missed_trips = (
                np.append(0, np.cumsum(np.bincount(order, weights)))[edge] for weights in (counts, wanted)
            )
            # The hypergeometric p-value: if all days were alike, the probability that none of the `missed`
            # earliest (or latest) rows belongs to this day.
            log_chance = gammaln(others + rows - missed + 1) - gammaln(others - missed + 1)
            log_chance -= gammaln(others + rows + 1) - gammaln(others + 1)
            cut = (log_chance < np.log(chance)) & (missed_trips > least_share * (trips.sum() - trips))
            # A gap that recurs on the same weekday, in most weeks and at least twice, is the fleet's schedule
            # and not missing data.
            same_weekday = sums(days % 7, cut, 7)[days % 7]
            part |= cut & ~((same_weekday >= 2) & (2 * same_weekday > np.bincount(days % 7)[days % 7]))
        return days[part]

    def _locate(self, window: Window) -> tuple[Ints, np.ndarray]:
        """Each bin's service day, and whether it reaches into the window."""
        (day, slot), (_, last_slot) = (window.locate(self.times + float(at)) for at in (0, _BIN_SECONDS - 1))
        return day, (slot >= 0) | (last_slot >= 0)


def as_date(day: int) -> date:
    """Convert a day number, counted from 1970-01-01, to a date."""
    return date(1970, 1, 1) + timedelta(int(day))


def is_weekday(day: Ints) -> np.ndarray:
    """Return whether each day number falls on Monday to Friday."""
    return (day + 3) % 7 < 5  # 1970-01-01 was a Thursday


def observed_days(days: Ints, rows: Ints, in_window: Ints) -> Ints:
    """Drop the days that have too few rows to have really been recorded.

    Rates are trips divided by the number of days, so a wrong timestamp or the few rows at the edge of a file
    must not add a day.

    Args:
        days: Sorted day numbers, shape (days,).
        rows: The number of rows on each day, at all hours, shape (days,).
        in_window: The day number of each row that lies in the window.

    Returns:
        The subset of `days` that counts as observed.
    """
    trips = np.bincount(np.searchsorted(days, in_window), minlength=len(days))
    full = (rows >= _usual_count(rows) // _SPARSE_DAY_RATIO) & (
        trips >= _usual_count(trips) // _SPARSE_DAY_RATIO
    )
    # In a sample with a few trips a day, no day looks sparse. A wrong date then shows by its distance from
    # the other days.
    run = np.cumsum(np.diff(days, prepend=days[0]) > LONG_GAP).astype(np.int64)
    in_run = sums(run, rows, run[-1] + 1)[run]
    stray = (in_run < max(_usual_count(rows) / 2, 3)) & (2 * in_run <= in_run.max())
    return days[full & ~stray]


def _usual_count(counts: Ints) -> int:
    """Return the count on the day of the median trip. Unlike a median over days, it ignores empty days."""
    ordered = np.sort(counts)
    return int(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])
