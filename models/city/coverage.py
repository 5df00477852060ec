"""Which zones and hours a quote log covers: the `[coverage]` table of `workspace.toml`."""

import difflib
import re
from datetime import date

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator

from ..arrays import Bools, Ints
from ..errors import InputError
from .network import City

DAY_MINUTES = 24 * 60
_TIME = r"\s*([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])\s*"
_HOURS = re.compile(rf"{_TIME}(?:-|\N{{EN DASH}}|to){_TIME}")


class Coverage(BaseModel):
    """The part of the city whose requests are in the log. Elsewhere, a lack of quotes says nothing."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    zones: tuple[str, ...] = Field(default=(), description="The ids of the origin zones; all if empty.")
    hours: tuple[str, ...] = Field(
        default=(), description='Ranges of the city\'s clock, such as "07:00-10:00"; the whole day if empty.'
    )
    until: date | None = Field(default=None, description="The last date of a partial log; all if left out.")

    @field_validator("zones", "hours", mode="before")
    @classmethod
    def _one_is_a_list(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @field_validator("hours")
    @classmethod
    def _hours_are_ranges(cls, hours: tuple[str, ...]) -> tuple[str, ...]:
        for text in hours:
            _minutes_in(text)
        return hours

    def __bool__(self) -> bool:
        """Whether it names any zones or hours."""
        return bool(self.zones or self.hours)

    def covered(self, city: City, day: date) -> Bools | None:
        """Per arc of the `city`, whether the log of this `day` covers it; None if it covers every arc."""
        states = self.covered_states(city, day)
        return None if states.all() else states.ravel()[city.tail]

    def covered_states(self, city: City, day: date) -> Bools:
        """Slots x zones: whether the log of this `day` covers the requests made there.

        A slot counts only if the hours include all of it. A setting that does not fit the `city` is an
        `InputError` on any day.
        """
        states = np.outer(self._slots(city), self._zones(city))
        return states if self.until is None or day <= self.until else np.ones_like(states)

    def check(self, city: City) -> None:
        """Raise `InputError` if it names a zone that the `city` lacks, or hours outside the city's."""
        self.covered_states(city, date.min)

    def _zones(self, city: City) -> Bools:
        if unknown := sorted(set(self.zones) - set(city.zones)):
            like = difflib.get_close_matches(unknown[0], city.zones, 3) or city.zones[:3]
            others = f" (and {len(unknown) - 1} more)" if len(unknown) > 1 else ""
            raise InputError(
                f"coverage.zones names {unknown[0]!r}{others}, which is not a zone of the city. "
                f"Give ids as travel.csv spells them, such as {', '.join(map(repr, like))}."
            )
        return np.isin(city.zones, self.zones or city.zones)

    def _slots(self, city: City) -> Bools:
        logged = np.full(DAY_MINUTES, not self.hours)
        minutes = (slot_starts(city)[:-1, None] + np.arange(city.slot_minutes)) % DAY_MINUTES
        for text in self.hours:
            logged[_minutes_in(text)] = True
        slots: Bools = np.asarray(logged[minutes].all(axis=1))
        if not slots.any():
            raise InputError(
                f"coverage.hours includes none of the city's slots of {city.slot_minutes} minutes in full. "
                f'Give hours within "{clock_range(city, 0, city.slots)}".'
            )
        return slots


def slot_starts(city: City) -> Ints:
    """The minutes from the first midnight to the start of each slot, and then to the end of the day."""
    hours, minutes = map(int, city.day_start.split(":"))
    return 60 * hours + minutes + city.slot_minutes * np.arange(city.slots + 1)


def clock_range(city: City, first: int, stop: int) -> str:
    """The slots from `first` up to `stop`, as an entry of `Coverage.hours`."""
    start, end = (slot_starts(city)[[first, stop]] % DAY_MINUTES).tolist()
    if (stop - first) * city.slot_minutes >= DAY_MINUTES:
        start = end = 0
    return "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in (start, end or DAY_MINUTES))


def _minutes_in(text: str) -> Ints:
    """The minutes of the day in a range, which may pass midnight."""
    if match := _HOURS.fullmatch(text):
        start, end = (60 * int(match[group]) + int(match[group + 1]) for group in (1, 3))
        if start != end:
            return np.arange(start, end if end > start else end + DAY_MINUTES) % DAY_MINUTES
    raise ValueError(f'{text!r} is not a range of hours; write it like "07:00-10:00" or "22:00-02:00"')
