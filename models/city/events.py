"""Known events, such as a concert or a storm, which multiply the requests in some zones and hours."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Ints
from .network import DAY_MINUTES, City, clock_text, zone_label
from .responses import Responses


@dataclass(frozen=True, order=True)
class Event:
    """A period in which requests are expected to be `factor` times the usual.

    Attributes:
        day: The calendar date on which it starts.
        start: Its start, in minutes after that date's midnight on the city's clock.
        end: Its end in the same unit. It exceeds 24 hours if the event passes midnight.
        zone: The id of the zone that the requests come from, or an empty string for the whole city.
        factor: The multiple of the usual requests, at least 0.
    """

    day: date
    start: int
    end: int
    zone: str
    factor: float

    def minutes_from(self, day: date) -> tuple[int, int]:
        """Return the start and the end in minutes after the midnight at which `day` begins."""
        offset = (self.day - day).days * DAY_MINUTES
        return self.start + offset, self.end + offset

    def describe(self, names: Mapping[str, str]) -> str:
        """Return the event in words. `names` holds the zones' names by id, where they are known."""
        end = self.end - DAY_MINUTES if self.end > DAY_MINUTES else self.end
        where = zone_label(self.zone, names.get(self.zone), "zone ") if self.zone else "the whole city"
        return f"{self.day} {clock_text(self.start)}-{clock_text(end)}, {where}, x{self.factor:g}"


def request_factors(city: City, day: date, events: Iterable[Event]) -> Floats:
    """Compute the factor by which events multiply a day's requests.

    Where events overlap in time and place, their factors multiply. A slot's factor is the mean over its
    minutes, so an event that covers a part of a slot counts for that part.

    Args:
        city: The city, which must have every zone that the events name.
        day: The date on which slot 0 begins.
        events: The events, of any dates.

    Returns:
        The factor of each state, shape (states,).
    """
    starts = city.slot_starts()
    by_minute = np.ones((starts[-1] - starts[0], len(city.zones)))
    for event in sorted(events):  # The order of the rows must not change how the product is rounded.
        first, stop = (max(minute - starts[0], 0) for minute in event.minutes_from(day))
        by_minute[first:stop, city.zones.index(event.zone) if event.zone else slice(None)] *= event.factor
    return by_minute.reshape(city.slots, city.slot_minutes, -1).mean(axis=1).ravel()


@dataclass(frozen=True, eq=False, kw_only=True)
class EventResponses(Responses):
    """The responses of a day with events.

    `exposure` is the product of the two fields below, so it may exceed 1. Code that compares counts with
    `exposure` therefore allows for the events without knowing of them.

    Attributes:
        factor: The events' factor on each arc, shape (arcs,).
        logged: The exposure that the day would have without events, shape (arcs,), or None if it is all 1.
    """

    factor: Floats
    logged: Floats | None = None

    @classmethod
    def of(cls, responses: Responses, factor: Floats) -> Self:
        """Attach `factor`, shape (arcs,), to a day's responses. Quotes on arcs where it is 0 are dropped."""
        kept = replace(responses.take(factor[responses.arc] > 0), exposure=responses.exposed * factor)
        return cls(**kept.arrays(), factor=factor, logged=responses.exposure)

    def take(self, rows: Bools | Ints) -> Self:
        """Return the `rows` selected by a mask or by indices. The arrays over all arcs are unchanged."""
        by_arc = ("exposure", "factor", "logged")
        return replace(self, **{name: one[rows] for name, one in self.arrays().items() if name not in by_arc})


def discounted_requests(responses: Responses) -> Floats | Ints:
    """Return each row's requests with any rise that is due to events divided out, shape (rows,)."""
    if not isinstance(responses, EventResponses):
        return responses.requests
    return responses.requests / np.maximum(responses.factor[responses.arc], 1.0)
