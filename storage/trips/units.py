"""Converting durations to seconds and distances to km, and detecting wrong units."""

import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ...models.arrays import Bools, Floats
from ...models.errors import InputError
from ..tables import Table
from ..tables.faults import Warn
from ..tables.text import shown
from .layouts import DISTANCES, DURATIONS, REMEDY

# Plausible bounds and a typical value for a city's median trip. Only a wrong unit falls outside the bounds.
_SECONDS, _USUAL_SECONDS = (60, 4 * 3600), 720
_SPEEDS, _USUAL_SPEED = (1.5, 150), 20  # km/h
# Road distance is 1.2 to 1.5 times the straight line. The ratio falls below 1 if miles are read as km, and
# exceeds 1.9 if km are read as miles.
_DETOURS, _USUAL_DETOUR = (0.98, 1.9), 1.3
_MIN_TRIPS = 20  # With fewer trips, a file's median is not reliable.
# The time zones where miles are customary. UTC is included because it is the default for a city.
_IN_MILES = re.compile(
    r"UTC|US/.*|Europe/London|Pacific/Honolulu|America/(New_York|Chicago|Denver|Los_Angeles|Phoenix|Detroit"
    r"|Boise|Anchorage|Indiana.*|Kentucky.*)"
)
_CLOCK = "dropoff_time"


@dataclass(frozen=True, eq=False)
class Lengths:
    """The durations and distances of a table's rows, each of shape (rows,), with NaN where unknown."""

    seconds: Floats
    km: Floats
    by_clock: Bools  # whether the duration was computed as drop-off time minus pickup time


@dataclass(frozen=True)
class _Source:
    """A column's heading, and the role that gives the unit of its numbers."""

    heading: str
    role: str | None  # None where the cells carry their own unit


@dataclass(eq=False)
class Units:
    """Reads the durations and distances of one table after another, and checks their units."""

    named: Collection[str]  # the roles that the user gave
    warn: Warn
    # The keys are an ordered set of lines for the summary.
    notes: dict[str, None] = field(default_factory=dict)
    _last: tuple[_Source | None, _Source | None] = (None, None)

    def read(
        self, table: Table, elapsed: Floats | None, straight: Floats | None, timezone: str, in_miles: bool
    ) -> Lengths:
        """Return a table's durations and distances.

        Args:
            table: The table, with its columns named by role.
            elapsed: Each row's seconds from pickup to drop-off, if the table has both times.
            straight: Each row's straight-line distance in km, if the table has coordinates.
            timezone: The city's time zone, which suggests the unit of an unlabelled distance.
            in_miles: Whether the publisher is known to use miles.
        """
        km, distance = self._distances(table, straight, timezone, in_miles)
        roles = self._duration_roles(table, elapsed)
        if not roles and distance is None and straight is None:
            raise table.lacks("dropoff_time or seconds, nor for a distance", REMEDY)
        seconds, by_clock, duration = np.full(len(table), np.nan), np.zeros(len(table), bool), None
        for role in roles:
            if not (blank := np.isnan(seconds)).any():
                break
            if elapsed is not None and role == _CLOCK:
                values, source = elapsed, _Source(table.headings[role], None)
            else:
                values, own = table.durations(role, DURATIONS[role])
                source = _Source(table.headings[role], None if 2 * own.sum() > np.sum(values > 0) else role)
            if source.role == "duration":
                unit = _likely_units(values, km, source, distance)[0] or "seconds"
                values, source = values * DURATIONS[unit], _Source(source.heading, unit)
                self._warn_of_assumed_unit(table, source, "minutes" if unit == "seconds" else "seconds")
            if blank.all():
                duration = source
            elif source.role and _likely_units(values, km, source, None)[0]:
                continue  # A fallback column is not used if its unit is doubtful.
            filled = blank & ~np.isnan(values)
            seconds[filled], by_clock[filled] = values[filled], role == _CLOCK
            if filled.any():
                how = "less pickup" if role == _CLOCK else f"in {source.role or 'its own unit'}"
                self.notes[f"durations from {shown(source.heading)} {how}"] = None

        unit_is_guessed = distance and table.headings.get("distance") == distance.heading and not in_miles
        if distance and unit_is_guessed:
            if _likely_units(seconds, km, _Source("", None), distance)[1] == "metres":
                km, distance = km / DISTANCES[str(distance.role)] / 1000, _Source(distance.heading, "metres")
            self._warn_of_assumed_unit(table, distance, "miles" if distance.role == "km" else "km")
        if distance:
            self.notes[f"distances from {shown(distance.heading)} in {distance.role}"] = None
        self._last = duration, distance
        if np.sum(seconds > 0) >= _MIN_TRIPS:
            self.check(table.source, seconds, km)
        # Rounding keeps the floating-point error of a unit conversion from affecting any result.
        return Lengths(np.round(seconds, 3), km, by_clock)

    def check(self, source: str, seconds: Floats, km: Floats) -> None:
        """Raise `InputError` if the trips are plausible only in other units than the last table's."""
        likely = _likely_units(seconds, km, *self._last)
        if wrong := [
            (column, unit) for column, unit in zip(self._last, likely, strict=True) if column and unit
        ]:
            time, speed = _medians(seconds, km)
            looks = " and ".join(
                f"{shown(one.heading)} looks like {unit}, not {one.role}" for one, unit in wrong
            )
            raise InputError(
                f"{source}: {looks}: the median trip would take {time:,.0f} seconds"
                f"{f' at {speed:,.1f} km/h' if speed > 0 else ''}. Give it as "
                f"{' '.join(_option(unit, one.heading) for one, unit in wrong)}."
            )

    def _duration_roles(self, table: Table, elapsed: Floats | None) -> list[str]:
        """Return the roles that can give a duration, with the user's first and then the most exact.

        A drop-off time is preferred to whole minutes, unless the times are themselves rounded.
        """
        roles = [role for role in ("seconds", _CLOCK, *list(DURATIONS)[1:]) if role in table]
        rounded = elapsed is not None and not np.nansum(elapsed % 300)
        return sorted(roles, key=lambda role: (role not in self.named, rounded and role == _CLOCK))

    def _distances(
        self, table: Table, straight: Floats | None, timezone: str, in_miles: bool
    ) -> tuple[Floats, _Source | None]:
        role = next((role for role in DISTANCES if role in table), None)
        if role is None:
            return np.full(len(table), np.nan), None
        values, heading, detour = table.numbers(role, blank=True), table.headings[role], np.nan
        if straight is not None and (apart := (straight > 1) & (values > 0)).sum() >= _MIN_TRIPS:
            detour = float(np.median(values[apart] / straight[apart]))
        if role == "distance":
            by_custom = bool(_IN_MILES.fullmatch(timezone))
            role = "miles" if in_miles or (by_custom if np.isnan(detour) else detour < 1.05) else "km"
        elif (role == "km" and 0.5 < detour < _DETOURS[0]) or (
            role == "miles" and not in_miles and _DETOURS[1] < detour * DISTANCES[role] < 3
        ):
            other = "miles" if role == "km" else "km"
            self.warn(
                "detour",
                f"{table.source}: {shown(heading)} looks like {other}: in {role}, trips are "
                f"{detour * DISTANCES[role]:.1f} times the straight line. "
                f"If so, add {_option(other, heading)}.",
            )
        return values * DISTANCES[role], _Source(heading, role)

    def _warn_of_assumed_unit(self, table: Table, column: _Source, other: str) -> None:
        self.warn(
            f"unit of {column.heading} {column.role}",
            f"{table.source}: {column.heading} is read as {column.role}, but nothing states its unit. "
            f"Confirm it with {_option(str(column.role), column.heading)}, or give another, such as {other}.",
        )


def estimate_durations(seconds: Floats, km: Floats, straight: Floats | None) -> tuple[Floats, float]:
    """Estimate each trip's duration from its distance.

    Returns:
        The seconds for each trip, and the speed used in km/h. That is the overall speed of the trips with a
        known duration, or a typical speed if there are none.
    """
    if straight is not None:
        km = np.where(km > 0, km, _USUAL_DETOUR * straight)
    timed = (km > 0) & (km < _SPEEDS[1]) & (seconds >= 0) & (seconds <= _SECONDS[1])
    # A ratio of sums stays accurate even if each duration is rounded.
    speed = km[timed].sum() / seconds[timed].sum() * 3600 if seconds[timed].sum() else _USUAL_SPEED
    return np.round(km / speed * 3600), float(speed)


def _likely_units(
    seconds: Floats, km: Floats, duration: _Source | None, distance: _Source | None
) -> tuple[str | None, str | None]:
    """Return the units of duration and distance that would make the median trip plausible.

    Each is None if the current unit should stay, which includes the case that no unit would help.
    """
    time, speed = _medians(seconds, km)
    times = {None: 1.0} | {
        unit: DURATIONS[unit] / DURATIONS[duration.role]
        for unit in list(DURATIONS)[:-1]
        if duration and duration.role
    }
    # Miles and km are too close to be distinguished by speed, so only metres are tested.
    other = "km" if distance and distance.role == "metres" else "metres"
    lengths = {None: 1.0} | ({other: DISTANCES[other] / DISTANCES[str(distance.role)]} if distance else {})
    deviations = {}
    for (time_unit, slower), (length_unit, longer) in product(times.items(), lengths.items()):
        new_time, new_speed = time * slower, speed * longer / slower
        if _SECONDS[0] <= new_time <= _SECONDS[1] and not (new_speed < _SPEEDS[0] or new_speed > _SPEEDS[1]):
            ratios = [new_time / _USUAL_SECONDS, new_speed / _USUAL_SPEED]
            deviations[time_unit, length_unit] = np.nansum(np.abs(np.log(ratios)))
    if np.isnan(time) and distance and distance.role != "metres" and _median(km) > _SPEEDS[1] * 4:
        return None, "metres"  # There are no durations, and the distance is too long for any trip.
    if (None, None) in deviations:
        return None, None
    return min(deviations, key=deviations.__getitem__, default=(None, None))


def _medians(seconds: Floats, km: Floats) -> tuple[float, float]:
    """Return the median duration in seconds and the median speed in km/h, or NaN where unknown."""
    both = (seconds > 0) & (km > 0)
    return _median(seconds), _median(km[both] / seconds[both]) * 3600


def _median(values: Floats) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else np.nan


def _option(role: str, heading: str) -> str:
    return f"--column {shlex.quote(f'{role}={heading}')}"
