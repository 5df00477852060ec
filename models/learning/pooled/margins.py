"""Margins of a city: coarser cities in which each arc stands for a group of the real arcs.

The word is used as for a contingency table. Departures are the arcs that leave one zone in one slot with
similar fares, arrivals are those that head for one zone in one slot, and a pair is those between two zones
over the whole day.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import Floats, Ints, sums
from ...city.events import EventResponses
from ...city.network import City
from ...city.responses import Responses


@dataclass(frozen=True, eq=False)
class Margin:
    """A grouping of a city's arcs.

    Attributes:
        city: The coarser city, with one arc for each group.
        group: Each real arc's group, shape (arcs,).
        weight: The prior's positive requests on each real arc, which weight means over a group.
        total: The sum of `weight` in each group, shape (groups,).
    """

    city: City
    group: Ints
    weight: Floats
    total: Floats

    @classmethod
    def of_departures(cls, city: City, band: Ints, weight: Floats) -> Self:
        """Group the arcs by state and `band`. The band stands in for the destination zone."""
        keys, group = _numbered(city.tail * np.int64(band.max() + 1) + band)
        state, band = np.divmod(keys, band.max() + 1)
        slot, origin = np.divmod(state, len(city.zones))
        return cls._of(city, group, weight, origin, band, slot)

    @classmethod
    def of_arrivals(cls, city: City, weight: Floats) -> Self:
        """Group the arcs by slot and destination."""
        states, group = _numbered(city.state(city.destination, city.slot))
        slot, zone = np.divmod(states, len(city.zones))
        return cls._of(city, group, weight, zone, zone, slot)

    @classmethod
    def of_pairs(cls, city: City, weight: Floats) -> Self:
        """Group the arcs by origin and destination. The coarser city has a single slot."""
        pairs, group = _numbered(city.origin * np.int64(len(city.zones)) + city.destination)
        origin, destination = np.divmod(pairs, len(city.zones))
        margin = cls._of(city, group, weight, origin, destination, 0 * pairs)
        whole_day = replace(margin.city, slots=1, drivers=city.drivers.sum(axis=0, keepdims=True))
        return replace(margin, city=whole_day)

    @classmethod
    def _of(
        cls, city: City, group: Ints, weight: Floats, origin: Ints, destination: Ints, slot: Ints
    ) -> Self:
        total, ones = sums(group, weight, 0), np.ones_like(slot)
        km = sums(group, weight * city.km, 0) / total
        coarse = City(city.zones, city.slots, origin, destination, slot, ones, 0.0 * ones, km, city.drivers)
        return cls(coarse, group, weight, total)

    def mean(self, amount: Floats) -> Floats:
        """Return each group's weighted mean of an amount on the real arcs, shape (groups,)."""
        return sums(self.group, self.weight * amount, 0) / self.total

    def requests(self, day: Responses) -> Responses:
        """Return the day's requests in each group, without their prices."""
        counts = self.group[day.arc], np.zeros(len(day.arc)), day.requests, day.accepts
        return self.with_exposure(Responses.tally(*counts), day)

    def with_exposure(self, grouped: Responses, day: Responses) -> Responses:
        """Give a day's `grouped` responses the exposure and the events of that `day` on the real arcs."""
        logged = day.logged if isinstance(day, EventResponses) else day.exposure
        grouped = replace(grouped, exposure=None if logged is None else self.mean(logged))
        return (
            EventResponses.of(grouped, self.mean(day.factor)) if isinstance(day, EventResponses) else grouped
        )

    def rake(self, rate: Floats, target: Floats) -> None:
        """Scale the real arcs' `rate` in place, so that each group's sum becomes its `target`."""
        rate *= (target / np.maximum(sums(self.group, rate, 0), 1e-300))[self.group]


def _numbered(key: Ints) -> tuple[Ints, Ints]:
    """Return the distinct keys in order, and each entry's position among them."""
    present = np.bincount(key) > 0
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[key]
