"""Which zones and hours a quote log covers: the `[coverage]` table of `workspace.toml`."""

import difflib
import re
from datetime import date
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator

from ..arrays import Bools, Ints
from ..errors import InputError
from .network import DAY_MINUTES, City, clock_text

_TIME = r"\s*([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])\s*"
_HOURS = re.compile(rf"{_TIME}(?:-|\N{{EN DASH}}|to){_TIME}")


class ZonesAndHours(BaseModel):
    """A table of settings that names a part of the city."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)
    table: ClassVar[str]  # its name in messages

    zones: tuple[str, ...] = Field(default=(), description="The ids of the origin zones; all if empty.")
    hours: tuple[str, ...] = Field(
        default=(), description='Ranges of the city\'s clock, such as "07:00-10:00"; the whole day if empty.'
    )

    @field_validator("zones", "hours", mode="before")
    @classmethod
    def _accept_single_string(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @field_validator("hours")
    @classmethod
    def _hours_are_ranges(cls, hours: tuple[str, ...]) -> tuple[str, ...]:
        for text in hours:
            _minutes_in(text)
        return hours

    def __bool__(self) -> bool:
        """Return whether the table is restricted to some zones or hours."""
        return bool(self.zones or self.hours)

    def states(self, city: City) -> Bools:
        """Return a mask of shape (slots, zones). A slot counts only if the hours include all of it.

        Raises:
            InputError: If a zone is not in `city`, or the hours include none of its slots in full.
        """
        return np.outer(self._covered_slots(city), self._covered_zones(city))

    def _covered_zones(self, city: City) -> Bools:
        if unknown := sorted(set(self.zones) - set(city.zones)):
            suggestions = difflib.get_close_matches(unknown[0], city.zones, 3) or city.zones[:3]
            others = f" (and {len(unknown) - 1} more)" if len(unknown) > 1 else ""
            raise InputError(
                f"{self.table}.zones names {unknown[0]!r}{others}, which is not a zone of the city. "
                f"Give ids as travel.csv spells them, such as {', '.join(map(repr, suggestions))}."
            )
        return np.isin(city.zones, self.zones or city.zones)

    def _covered_slots(self, city: City) -> Bools:
        logged = np.full(DAY_MINUTES, not self.hours)
        minutes = (city.slot_starts()[:-1, None] + np.arange(city.slot_minutes)) % DAY_MINUTES
        for text in self.hours:
            logged[_minutes_in(text)] = True
        slots: Bools = np.asarray(logged[minutes].all(axis=1))
        if not slots.any():
            raise InputError(
                f"{self.table}.hours includes none of the city's slots of {city.slot_minutes} minutes in "
                f'full. Give hours within "{clock_range(city, 0, city.slots)}".'
            )
        return slots


class Coverage(ZonesAndHours):
    """The zones and hours whose requests appear in the quote log.

    Outside them, an absence of quotes is not evidence of an absence of riders.
    """

    table: ClassVar[str] = "coverage"

    until: date | None = Field(default=None, description="The last date of a partial log; all if left out.")

    def covered(self, city: City, day: date) -> Bools | None:
        """Return which arcs of `city` the log of `day` covers, shape (arcs,), or None if it covers all."""
        states = self.covered_states(city, day)
        return None if states.all() else states.ravel()[city.tail]

    def covered_states(self, city: City, day: date) -> Bools:
        """Find the states whose requests appear in a day's log.

        Args:
            city: The city that the zone ids and hours refer to.
            day: The date of the log. After `until`, every state is covered.

        Returns:
            A mask of shape (slots, zones). A slot is covered only if the hours include all of it.

        Raises:
            InputError: If the setting does not fit the city, whatever the day.
        """
        states = self.states(city)
        return states if self.until is None or day <= self.until else np.ones_like(states)

    def check(self, city: City) -> None:
        """Raise `InputError` if a zone is not in `city`, or the hours include none of its slots in full."""
        self.covered_states(city, date.min)


def clock_range(city: City, first: int, stop: int) -> str:
    """Format the slots `first` to `stop - 1` of `city` as a range of hours, such as `07:00-10:00`."""
    start, end = (city.slot_starts()[[first, stop]] % DAY_MINUTES).tolist()
    if (stop - first) * city.slot_minutes >= DAY_MINUTES:
        start = end = 0
    return f"{clock_text(start)}-{clock_text(end or DAY_MINUTES)}"


def _minutes_in(text: str) -> Ints:
    """Parse a range of hours, which may pass midnight, into the minutes of the day that it includes."""
    if match := _HOURS.fullmatch(text):
        start, end = (60 * int(match[group]) + int(match[group + 1]) for group in (1, 3))
        if start != end:
            return np.arange(start, end if end > start else end + DAY_MINUTES) % DAY_MINUTES
    raise ValueError(f'{text!r} is not a range of hours; write it like "07:00-10:00" or "22:00-02:00"')
