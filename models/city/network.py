"""The network of zones, slots and arcs, and where drivers start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, ranks
from ..errors import InputError


@dataclass(frozen=True)
class Prior:
    """What is believed about demand before any response: the `[prior]` table of `city.toml`.

    A trip's reference value is `base_value + value_per_km * km`.

    Attributes:
        spread: The sd of riders' values, as a multiple of the reference value.
        mean_factor: Their mean, likewise. It is small or negative where few riders accept any price, since
            the Gaussian only describes the demand curve at positive prices.
    """

    base_value: float
    value_per_km: float
    requests_per_day: float
    # Stored fingerprints hold the repr, which therefore leaves out the fields that were added later.
    spread: float = field(default=0.3, repr=False)
    mean_factor: float = field(default=1.0, repr=False)

    def mean_value(self, km: Floats) -> Floats:
        """The mean of riders' values for trips of these lengths."""
        return self.mean_factor * (self.base_value + self.value_per_km * km)

    def value_sd(self, km: Floats) -> Floats:
        """The sd of riders' values for trips of these lengths."""
        return self.spread * (self.base_value + self.value_per_km * km)


@dataclass(frozen=True, eq=False)
class City:
    """Zones, slots, arcs and the fleet.

    An arc is a pair of zones at a departure slot. The arc arrays are sorted by slot, origin and destination,
    and an arc is known everywhere by its place in them. The state of zone `z` at slot `t` has number `t *
    len(zones) + z`, and number `state_count` stands for the end of the day.

    Attributes:
        zones: Their ids.
        slots: How many the day has.
        origin, destination: Per arc, as places in `zones`.
        slot: Per arc, the slot in which it leaves, from 0.
        duration: Per arc, in whole slots and at least 1.
        cost, km: Per arc, what it costs to drive, and its length.
        drivers: Slots x zones: how many start in each state.
        slot_minutes: The length of a slot.
        day_start: The local time at which slot 0 begins.
        timezone: An IANA name.
        prior: What is believed about demand before any response.
        names: Per zone, for people to read.
        positions: Zones x (lon, lat); NaN where unknown.
        fare: Per arc, what riders pay today.
        fitted_days: The first and last day of the records behind the city.
        end_slots: Per driver, in the order of `starts`: the shift ends as this slot begins.
        members: Where the records' zone ids were merged, the zone of each.
        driver_ids: Per driver, like `end_slots`; empty for one without.
        previous_price: Per arc, what `PriceLimits.max_move` is measured from; NaN for none.
    """

    zones: tuple[str, ...]
    slots: int
    origin: Ints
    destination: Ints
    slot: Ints
    duration: Ints
    cost: Floats
    km: Floats
    drivers: Ints
    slot_minutes: int = 15
    day_start: str = "08:00"
    timezone: str = "UTC"
    prior: Prior | None = None
    names: tuple[str, ...] | None = None
    positions: Floats | None = None
    fare: Floats | None = None
    fitted_days: tuple[date, date] | None = None
    end_slots: Ints | None = None
    members: Mapping[str, str] | None = None
    driver_ids: tuple[str, ...] | None = None
    previous_price: Floats | None = None

    def with_drivers(
        self, starts: Ints, ends: Ints | None = None, ids: Sequence[str] | None = None
    ) -> "City":
        """This city with another fleet. The order in which the drivers are given does not matter.

        Args:
            starts: Each driver's first state, as `state(zone, slot)` numbers it.
            ends: The slot at whose beginning each one's shift ends. Without them, all work to the day's end.
            ids: Their names, which a played day repeats.
        """
        starts = np.asarray(starts)
        ends = np.full(len(starts), self.slots) if ends is None else np.asarray(ends)
        if len(ends) != len(starts) or (ids is not None and len(ids) != len(starts)):
            raise InputError("A fleet needs as many ends and ids as it has starts.")
        if not np.isin(starts, np.arange(self.state_count)).all():
            raise InputError(f"A driver's start must be a state from 0 to {self.state_count - 1}.")
        if not (np.isin(ends, np.arange(self.slots + 1)) & (ends > starts // len(self.zones))).all():
            raise InputError(f"A shift must end at a slot after its first, and at most {self.slots}.")
        starts, ends = starts.astype(np.int64), ends.astype(np.int64)
        order = np.lexsort((ends, starts) if ids is None else (np.array(ids, str), ends, starts))
        return replace(
            self,
            drivers=np.bincount(starts, minlength=self.state_count).reshape(self.slots, -1),
            end_slots=None if (ends == self.slots).all() else ends[order],
            driver_ids=tuple(ids[one] for one in order) if ids is not None and any(ids) else None,
        )

    @property
    def arc_count(self) -> int:
        """How many arcs there are."""
        return len(self.origin)

    @property
    def state_count(self) -> int:
        """Zones times slots."""
        return self.slots * len(self.zones)

    def state(self, zone: Ints, slot: Ints) -> Ints:
        """The number of the state of each `zone` and `slot`. From `slots` on, it is the end of the day."""
        return np.where(slot < self.slots, slot * len(self.zones) + zone, self.state_count)

    def state_keys(self) -> list[tuple[str, int]]:
        """The zone id and slot of each state."""
        return [(zone, slot) for slot in range(self.slots) for zone in self.zones]

    def arc_keys(self) -> list[tuple[str, str, int]]:
        """The origin's id, the destination's id and the slot of each arc."""
        arcs = zip(self.origin.tolist(), self.destination.tolist(), self.slot.tolist(), strict=True)
        return [(self.zones[origin], self.zones[destination], slot) for origin, destination, slot in arcs]

    @cached_property
    def tail(self) -> Ints:
        """The state that each arc leaves."""
        return self.state(self.origin, self.slot)

    @cached_property
    def head(self) -> Ints:
        """The state that each arc reaches."""
        return self.state(self.destination, self.slot + self.duration)

    @cached_property
    def next_state(self) -> Ints:
        """The state that a wait in each state reaches."""
        return np.minimum(np.arange(self.state_count) + len(self.zones), self.state_count)

    @cached_property
    def starts(self) -> Ints:
        """The state in which each driver starts. Drivers are numbered in the order of their states."""
        return np.repeat(np.arange(self.state_count), self.drivers.ravel())

    @cached_property
    def ends(self) -> Ints:
        """The slot at whose beginning each driver's shift ends; `slots` for the end of the day."""
        return np.full(len(self.starts), self.slots) if self.end_slots is None else self.end_slots

    @cached_property
    def leaving(self) -> Ints:
        """How many shifts end as each slot begins."""
        return np.bincount(self.ends, minlength=self.slots + 1)[: self.slots]

    @cached_property
    def crosses(self) -> Bools:
        """The arcs between two zones, which are those that can be driven empty."""
        return self.origin != self.destination

    @cached_property
    def first_arc(self) -> Ints:
        """The arcs that leave state `s` are `first_arc[s]` up to `first_arc[s + 1]`."""
        return np.searchsorted(self.tail, np.arange(self.state_count + 1))

    def arcs_from(self, states: Ints) -> Ints:
        """The arcs that leave these `states`."""
        counts = self.first_arc[states + 1] - self.first_arc[states]
        return np.repeat(self.first_arc[states], counts) + ranks(counts)

    @cached_property
    def _keys(self) -> Ints:
        return self.tail.astype(np.int64) * len(self.zones) + self.destination

    def find_arcs(self, origin: Ints, destination: Ints, slot: Ints) -> Ints:
        """The arc for each `origin`, `destination` and `slot`, or -1 where the city has none."""
        origin, destination, slot = (np.asarray(part, dtype=np.int64) for part in (origin, destination, slot))
        count = len(self.zones)
        keys = (slot * count + origin) * count + destination
        known = (origin >= 0) & (origin < count) & (destination >= 0) & (destination < count)
        known &= (slot >= 0) & (slot < self.slots)
        if self.arc_count == self.state_count * count:  # every pair can be driven
            return np.where(known, keys, -1)
        if self.arc_count == 0:
            return np.full(keys.shape, -1)
        found = np.minimum(np.searchsorted(self._keys, keys), self.arc_count - 1)
        return np.where(known & (self._keys[found] == keys), found, -1)
