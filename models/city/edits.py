"""Carrying what was seen in one city over to an edited one, by zone id and clock time."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, ranks, sums
from ..fitting.imputation import fill_demand
from .demand import Demand
from .network import City
from .responses import Responses

_DAY = 24 * 60


class CityChange:
    """Where each arc of an old city lies in a new one: on no arc, on one, or spread over several slots."""

    def __init__(self, old: City, new: City, zone_map: Mapping[str, str]) -> None:
        """`zone_map` gives today's id of each zone that was renamed or merged."""
        self._old, self._new = old, new
        places = {zone: place for place, zone in enumerate(new.zones)}
        self._zone = np.array([places.get(zone_map.get(zone, zone), -1) for zone in old.zones])
        self._minutes = _shared_minutes(old, new)

    @property
    def lost_zones(self) -> list[str]:
        return [zone for zone, place in zip(self._old.zones, self._zone, strict=True) if place < 0]

    @cached_property
    def exposure(self) -> Floats:
        """The share of each new arc's slot during which the old city had that trip."""
        source, target, share = self._links(np.arange(self._old.arc_count))
        _, once = np.unique(target * self._old.slots + self._old.slot[source], return_index=True)  # if merged
        minutes = np.rint(share[once] * self._old.slot_minutes)
        return sums(target[once], minutes, self._new.arc_count) / self._new.slot_minutes

    def responses(self, responses: Responses, day: date) -> Responses:
        """Where a slot is split, each quote falls at a random time in it, which keeps the counts Poisson."""
        row, target, share = self._links(responses.arc)
        rng = np.random.default_rng(day.toordinal())
        rank = ranks(np.bincount(row))
        left, unspent = (
            np.array([responses.accepts, responses.requests - responses.accepts]),
            np.ones(len(row)),
        )
        drawn = np.zeros((2, len(row)), np.int64)
        for turn in range(rank.max(initial=-1) + 1):
            links = np.flatnonzero(rank == turn)
            if turn:
                unspent[links] = unspent[links - 1] - share[links - 1]
            chance = np.minimum(np.round(share[links] / unspent[links], 9), 1.0)
            drawn[:, links] = rng.binomial(left[:, row[links]], chance)
            left[:, row[links]] -= drawn[:, links]
        quotes = responses.take(row)
        carried = Responses.tally(
            target,
            quotes.price,
            drawn.sum(axis=0),
            drawn[0],
            None,
            quotes.fare,
            quotes.test_factor,
            quotes.trusted,
        )
        return carried if (self.exposure == 1).all() else replace(carried, exposure=self.exposure)

    def demand(self, demand: Demand) -> Demand:
        """A new pair gets the city's average. A new hour gets its pair's, scaled to the nearest old hour."""
        new, (source, target, share) = self._new, self._links(np.arange(self._old.arc_count))
        known, weight = np.flatnonzero(self.exposure), share * (demand.rate[source] + 1e-12)
        rate = sums(target, share * demand.rate[source], new.arc_count)
        mean, sd = (
            self._average(target, values[source], weight)[known]
            for values in (demand.value_mean, demand.value_sd)
        )
        filled = fill_demand(new, known, Demand(rate[known] / self.exposure[known], mean, sd))
        pair = np.unique(new.origin * np.int64(len(new.zones)) + new.destination, return_inverse=True)[1]
        requests, slots = (sums(pair, amount, pair.max() + 1)[pair] for amount in (rate, self.exposure))
        usual = np.where(
            slots > 0, requests / np.maximum(slots, 1e-9), rate.sum() / max(self.exposure.sum(), 1)
        )
        rate = np.where(self.exposure > 0, filled.rate, usual)
        old_slots, total = np.unique(new.slot[known]), sums(new.slot, rate, new.slots) + 1e-100
        if 0 < len(old_slots) < new.slots:
            nearest = old_slots[np.abs(np.arange(new.slots)[:, None] - old_slots).argmin(axis=1)]
            rate *= (total[nearest] / total)[new.slot]
        return Demand(rate, filled.value_mean, filled.value_sd)

    def prices(self, price: Floats) -> Floats:
        """The average old price on each new arc; NaN on those that are new."""
        source, target, share = self._links(np.arange(self._old.arc_count))
        return self._average(target, price[source], share)

    def _average(self, target: Ints, values: Floats, weight: Floats) -> Floats:
        total, weights = (sums(target, amount, self._new.arc_count) for amount in (weight * values, weight))
        return total / np.where(weights > 0, weights, np.nan)

    def _links(self, arcs: Ints) -> tuple[Ints, Ints, Floats]:
        """In order: a place in `arcs`, a new arc, and the share of the old arc's slot that falls on it."""
        old, (old_slot, new_slot) = self._old, np.nonzero(self._minutes)
        count = np.bincount(old_slot, minlength=old.slots)[old.slot[arcs]]
        place = np.repeat(np.arange(len(arcs)), count)
        arcs = arcs[place]
        slot = new_slot[np.searchsorted(old_slot, old.slot[arcs]) + ranks(count)]
        target = self._new.find_arcs(self._zone[old.origin[arcs]], self._zone[old.destination[arcs]], slot)
        share, found = self._minutes[old.slot[arcs], slot] / old.slot_minutes, target >= 0
        return place[found], target[found], share[found]


def _shared_minutes(old: City, new: City) -> Ints:
    """Old slots x new slots. 01:00 is the same time whether it begins a service day or ends one."""
    before, after = _slot_starts(old)[:, None], _slot_starts(new)
    wraps = max(old.slots * old.slot_minutes, new.slots * new.slot_minutes) <= _DAY
    overlaps = [
        np.minimum(before + old.slot_minutes, start + new.slot_minutes) - np.maximum(before, start)
        for start in ((after - _DAY, after, after + _DAY) if wraps else (after,))
    ]
    return np.maximum(overlaps, 0).sum(axis=0)


def _slot_starts(city: City) -> Ints:
    hours, minutes = map(int, city.day_start.split(":"))
    return 60 * hours + minutes + city.slot_minutes * np.arange(city.slots)
