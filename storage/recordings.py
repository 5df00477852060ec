"""The recorded days that a replay or a sweep plays: reading them from trip files, and keeping them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from ..models.arrays import Floats, Ints, dot
from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.errors import InputError
from ..models.fitting.days import as_date
from ..models.fitting.trips import LeftOut
from ..models.simulation.recorded import todays_fares
from .city_settings import read_city_settings
from .trips.orders import place_on_arcs, reading_for
from .trips.row_filter import MAX_BAD_SHARE
from .trips.usable import read_days
from .workspace.documents import load_arrays, save_arrays

logger = logging.getLogger(__name__)

# Warn if the records have this many times more or fewer trips than the city. Seasons differ by less, whereas
# a city that was fitted without calibration is off by a factor of about 2.
_MAX_TRIP_RATIO = 1.5


@dataclass(frozen=True)
class TripFiles:
    """Trip records, and the options of `fairfare fit` that say how to read them."""

    paths: list[str]
    columns: dict[str, str] = field(default_factory=dict)
    day_first: bool | None = None
    records_timezone: str | None = None
    max_bad_share: float = MAX_BAD_SHARE
    weekdays: bool = False


@dataclass(frozen=True, eq=False)
class Recording:
    """The recorded days that a replay or a sweep plays."""

    trips: dict[date, Ints]  # in order of date: the sorted arcs of each day's trips
    fitted_until: date | None  # the last day of the records behind the city or the prior
    fares: dict[date, Floats] | None = None  # of those trips; earlier releases did not keep them

    @property
    def hindsight(self) -> str | None:
        """A warning if the city or the prior was fitted on days that are replayed, and otherwise None."""
        seen = sum(day <= self.fitted_until for day in self.trips) if self.fitted_until else 0
        if not seen:
            return None
        return (
            f"The city or the prior was fitted on days up to {self.fitted_until}, so {seen:,} of the "
            f"{len(self.trips):,} replayed days are planned with hindsight, and the gain may be overstated. "
            "Fit on earlier days than you replay."
        )

    def agrees_with(self, other: "Recording") -> bool:
        """Return whether the two recordings are the same on all the days of the shorter one."""
        return _start_alike(self.trips, other.trips) and _start_alike(self.fares or {}, other.fares or {})


def read_recording(files: TripFiles, city: City, demand: Demand, prior: Path | None) -> Recording:
    """Read trip records onto the city's arcs, and warn of anything that would bias a comparison.

    Args:
        files: The records, and how to read them.
        city: The city, with today's fares.
        demand: Its demand, whose number of trips the records should roughly match.
        prior: The prior's file, if any. A `city.toml` beside it says on which days it was fitted.
    """
    expected, left_out = dot(demand.rate, demand.acceptance(todays_fares(city))), LeftOut()
    trips, fares = _by_day(files, city, left_out)
    used = sum(map(len, trips.values()))
    if left_out := +left_out:
        reasons = "; ".join(f"{reason} ({count:,})" for reason, count in left_out.most_common())
        logger.warning(f"{used:,} trips can be replayed. Rows left out: {reasons}.")
    if not expected / _MAX_TRIP_RATIO <= used / len(trips) <= expected * _MAX_TRIP_RATIO:
        logger.warning(
            f"The records have {used / len(trips):,.1f} trips a day, but at today's fares the city has "
            f"{expected:,.1f}. Check that they are of this fleet, and that the city was fitted with "
            "--elasticity and --acceptance."
        )
    ends = [days[1] for days in (city.fitted_days, _fitted_days(prior)) if days]
    recording = Recording(trips, max(ends, default=None), fares)
    if recording.hindsight:
        logger.warning(recording.hindsight)
    return recording


def save_recording(path: Path, recording: Recording) -> None:
    trips, until = recording.trips, recording.fitted_until
    arrays = {
        "day": [day.toordinal() for day in trips],
        "count": [len(arcs) for arcs in trips.values()],
        "arc": np.concatenate(list(trips.values())),
        "fitted_until": until.toordinal() if until else 0,
    }
    if recording.fares is not None:
        arrays["fare"] = np.concatenate(list(recording.fares.values()))
    save_arrays(path, arrays)


def load_recording(path: Path) -> Recording:
    arrays = load_arrays(path)
    days, starts = list(map(date.fromordinal, arrays["day"])), np.cumsum(arrays["count"])[:-1]
    until = int(arrays["fitted_until"])
    return Recording(
        _split(arrays["arc"], days, starts),
        date.fromordinal(until) if until else None,
        _split(arrays["fare"], days, starts) if "fare" in arrays else None,
    )


def _by_day(files: TripFiles, city: City, left_out: LeftOut) -> tuple[dict[date, Ints], dict[date, Floats]]:
    """Return each day's arcs and fares, sorted by both so that the order of the rows does not matter."""
    paths = list(map(Path, files.paths))
    reading = reading_for(city, files.columns, files.day_first, files.records_timezone, files.max_bad_share)
    recorded = read_days(paths, reading, left_out, weekdays=files.weekdays)
    trips, arc = place_on_arcs(paths, recorded.trips, recorded.zone_ids, city, left_out)
    order = np.lexsort((trips.fare, arc, trips.day))
    days, starts = list(map(as_date, recorded.days)), np.searchsorted(trips.day[order], recorded.days[1:])
    return _split(arc[order], days, starts), _split(trips.fare[order], days, starts)


def _split(values: np.ndarray, days: list[date], starts: Ints) -> dict[date, np.ndarray]:
    return dict(zip(days, np.split(values, starts), strict=True))


def _start_alike(one: Mapping[date, np.ndarray], other: Mapping[date, np.ndarray]) -> bool:
    pairs = zip(one.items(), other.items(), strict=False)
    return all(ours[0] == theirs[0] and np.array_equal(ours[1], theirs[1]) for ours, theirs in pairs)


def _fitted_days(prior: Path | None) -> tuple[date, date] | None:
    """Return the first and last fitted day of the city whose folder holds the prior, if that is known."""
    if prior is None or not prior.with_name("city.toml").is_file():
        return None
    try:
        return read_city_settings(prior.with_name("city.toml")).fitted_days
    except InputError:  # only the prior was asked for
        return None
