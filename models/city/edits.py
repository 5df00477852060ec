"""Transfer responses, demand and prices from a city to an edited version, by zone id and clock time."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, ranks, sums
from ..fitting.grid import Grid
from ..fitting.imputation import fill_demand
from .demand import Demand
from .network import DAY_MINUTES, City
from .responses import Responses


class CityChange:
    """A mapping from the arcs of an old city to those of a new one.

    An old arc maps to no new arc, to one, or to several if its slot overlaps several new slots.

    Args:
        old: The city in which the data was recorded.
        new: The edited city.
        zone_map: The new id of each old zone that was renamed or merged.
    """

    def __init__(self, old: City, new: City, zone_map: Mapping[str, str]) -> None:
        self._old, self._new = old, new
        zone_index = {zone: place for place, zone in enumerate(new.zones)}
        zone_map = {**_renumbered_squares(old, new), **zone_map}
        self._zone = np.array([zone_index.get(zone_map.get(zone, zone), -1) for zone in old.zones])
        self._minutes = _shared_minutes(old, new)

    @property
    def lost_zones(self) -> list[str]:
        """The ids of the old zones that have no counterpart in the new city."""
        return [zone for zone, place in zip(self._old.zones, self._zone, strict=True) if place < 0]

    @cached_property
    def exposure(self) -> Floats:
        """The share of each new arc's slot that the old city covered, shape (new arcs,)."""
        source, target, share = self._links(np.arange(self._old.arc_count))
        # Merged zones send several old arcs to one new arc, but each old slot must count only once.
        _, once = np.unique(target * self._old.slots + self._old.slot[source], return_index=True)
        minutes = np.rint(share[once] * self._old.slot_minutes)
        return sums(target[once], minutes, self._new.arc_count) / self._new.slot_minutes

    def responses(self, responses: Responses, day: date) -> Responses:
        """Transfer one day's responses to the new city.

        If an old slot is split, each quote is assigned a uniformly random time within it, which keeps the
        counts Poisson.

        Args:
            responses: The responses on the old arcs.
            day: Their date, which seeds the random split.

        Returns:
            The responses on the new arcs, without `served`. They have an `exposure` if the old city did not
            cover every new arc in full.
        """
        row, target, share = self._links(responses.arc)
        rng = np.random.default_rng(day.toordinal())
        rank = ranks(np.bincount(row))
        remaining = np.array([responses.accepts, responses.requests - responses.accepts])
        share_left = np.ones(len(row))
        # Draw a multinomial split of each row's accepts and declines, as a sequence of binomials.
        drawn = np.zeros((2, len(row)), np.int64)
        for turn in range(rank.max(initial=-1) + 1):
            links = np.flatnonzero(rank == turn)
            if turn:
                share_left[links] = share_left[links - 1] - share[links - 1]
            chance = np.minimum(np.round(share[links] / share_left[links], 9), 1.0)
            drawn[:, links] = rng.binomial(remaining[:, row[links]], chance)
            remaining[:, row[links]] -= drawn[:, links]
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
        """Transfer `demand` on the old arcs to the new arcs, and return it.

        A new pair of zones gets the city's average rate. A new slot gets each pair's average rate, scaled so
        that the slot's total equals that of the nearest old slot. `fill_demand` imputes the values.
        """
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
        """Average `price`, shape (old arcs,), onto the new arcs. An arc with no old counterpart gets NaN."""
        source, target, share = self._links(np.arange(self._old.arc_count))
        return self._average(target, price[source], share)

    def _average(self, target: Ints, values: Floats, weight: Floats) -> Floats:
        total, weights = (sums(target, amount, self._new.arc_count) for amount in (weight * values, weight))
        return total / np.where(weights > 0, weights, np.nan)

    def _links(self, arcs: Ints) -> tuple[Ints, Ints, Floats]:
        """List every overlap between the given old `arcs` and the new arcs.

        Returns:
            Three arrays of shape (overlaps,), sorted by the first: the index into `arcs`, the new arc, and
            the share of the old arc's slot that falls in the new arc's slot.
        """
        old, (old_slot, new_slot) = self._old, np.nonzero(self._minutes)
        count = np.bincount(old_slot, minlength=old.slots)[old.slot[arcs]]
        place = np.repeat(np.arange(len(arcs)), count)
        arcs = arcs[place]
        slot = new_slot[np.searchsorted(old_slot, old.slot[arcs]) + ranks(count)]
        target = self._new.find_arcs(self._zone[old.origin[arcs]], self._zone[old.destination[arcs]], slot)
        share, found = self._minutes[old.slot[arcs], slot] / old.slot_minutes, target >= 0
        return place[found], target[found], share[found]


def _renumbered_squares(old: City, new: City) -> dict[str, str]:
    """Return the new id of each old zone's place, if both cities have squares of one size on different grids.

    Squares are counted from a corner that depends on the trips, so another fit may give a place another id.
    A square that the new city lacks gets an empty id.
    """
    if old.positions is None or new.positions is None:
        return {}
    before, after = Grid.from_cells(old.zones, old.positions), Grid.from_cells(new.zones, new.positions)
    if not before or not after or before == after or before.height != after.height:
        return {}
    found = after.find(old.positions[:, 0], old.positions[:, 1], new.zones)
    return {zone: new.zones[at] if at >= 0 else "" for zone, at in zip(old.zones, found, strict=True)}


def _shared_minutes(old: City, new: City) -> Ints:
    """Return the overlap in minutes between slots, shape (old slots, new slots).

    Clock times are compared modulo 24 hours, so 01:00 matches whether it begins a service day or ends one.
    That does not apply if either service day is longer than 24 hours.
    """
    before, after = old.slot_starts()[:-1, None], new.slot_starts()[:-1]
    wraps = max(old.slots * old.slot_minutes, new.slots * new.slot_minutes) <= DAY_MINUTES
    overlaps = [
        np.minimum(before + old.slot_minutes, start + new.slot_minutes) - np.maximum(before, start)
        for start in ((after - DAY_MINUTES, after, after + DAY_MINUTES) if wraps else (after,))
    ]
    return np.maximum(overlaps, 0).sum(axis=0)
