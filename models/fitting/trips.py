"""Trip records as arrays, and the count of those that were left out."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Ints
from .days import Window

LeftOut = Counter[str]  # rows by reason

# A shorter trip was probably cancelled, and a longer one is probably a meter that was left running.
_MIN_SECONDS, _MAX_SECONDS = 30, 4 * 3600
_MAX_FARE_RATIO = 10  # times the usual fare for a trip that long


@dataclass(frozen=True, eq=False)
class Trips:
    """Trip records, one row per trip. In the arrays of shape (trips, 2), pickup comes before drop-off."""

    day: Ints  # the service day, counted from 1970-01-01
    slot: Ints
    seconds: Floats
    km: Floats  # NaN where not recorded
    fare: Floats
    driver: Ints  # -1 where not recorded
    zone: Ints  # trips x 2; -1 until known
    lon: Floats  # trips x 2; NaN where not recorded
    lat: Floats

    def __len__(self) -> int:
        return len(self.day)

    @property
    def origin(self) -> Ints:
        """The index of each trip's pickup zone."""
        return self.zone[:, 0]

    @property
    def destination(self) -> Ints:
        """The index of each trip's drop-off zone."""
        return self.zone[:, 1]

    def pairs(self, zones: int) -> Ints:
        """Return each trip's flat index into an array of shape (zones, zones)."""
        return self.origin * zones + self.destination

    def arcs(self, zones: int) -> Ints:
        """Return each trip's flat index into an array of shape (slots, zones, zones)."""
        return (self.slot * zones + self.origin) * zones + self.destination

    def take(self, chosen: Bools | Ints) -> Self:
        """Return the trips that `chosen`, a mask or indices, selects."""
        return replace(self, **{name: take(values, chosen) for name, values in vars(self).items()})

    def without(self, dropped: Bools, reason: str, left_out: LeftOut) -> Self:
        """Return the trips outside the mask `dropped`, and add the number dropped to `left_out[reason]`."""
        if not dropped.any():
            return self
        left_out[reason] += int(dropped.sum())
        return self.take(~dropped)


@dataclass(frozen=True, eq=False)
class RecordedDays:
    """The usable trips from a set of files.

    Attributes:
        trips: The trips, in order of time.
        days: The numbers of the days that the records cover, including days without a trip in the window.
        window: The slots of a service day.
        zone_ids: The ids that `trips.zone` indexes, or None if the trips are located by coordinates.
        timezone: The IANA name of the local time zone.
        reading: Lines, by heading, that tell the user how the files were read.
    """

    trips: Trips
    days: Ints
    window: Window
    zone_ids: list[str] | None
    timezone: str
    reading: Mapping[str, list[str]] = field(default_factory=dict)


def take(values: np.ndarray, chosen: Bools | Ints) -> np.ndarray:
    """Return `values[chosen]`. A broadcast constant, such as missing coordinates, remains a view."""
    if values.size and not values.strides[0]:
        rows = int(chosen.sum()) if chosen.dtype == bool else len(chosen)
        return np.broadcast_to(values[0], (rows, *values.shape[1:]))
    return values[chosen]


def implausible(trips: Trips, among: Bools) -> dict[str, Bools]:
    """Flag refunds, cancelled trips, meters left running and mistyped fares.

    Args:
        trips: The trips to check.
        among: A mask of the trips from which the usual fare is computed, shape (trips,).

    Returns:
        A mask of shape (trips,) for each reason. The reasons are worded for the user.
    """
    reasons = {
        "fare is zero or negative": trips.fare <= 0,
        "lasts under 30 seconds": trips.seconds < _MIN_SECONDS,
        "lasts over 4 hours": trips.seconds > _MAX_SECONDS,
    }
    if (plausible := among & ~np.any(list(reasons.values()), axis=0)).any():
        fare, seconds = np.median(trips.fare[plausible]), np.median(trips.seconds[plausible])
        usual = fare * np.maximum(trips.seconds / seconds, 1)
        reasons["fare is over 10 times the usual"] = trips.fare > _MAX_FARE_RATIO * usual
    return reasons
