"""The network of zones, slots and arcs, and where drivers start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, ranks
from ..errors import InputError

DAY_MINUTES = 24 * 60
DEFAULT_SPREAD = 0.3  # the assumed standard deviation of riders' values, as a share of their mean


def clock_text(minutes: int) -> str:
    """Format a number of minutes after midnight as `HH:MM`. A whole day gives `24:00`."""
    return f"{minutes // 60:02}:{minutes % 60:02}"


def zone_label(zone: str, name: str | None, before_id: str = "") -> str:
    """Return `name (zone)`, or else `before_id` and the id if the zone has no name of its own."""
    return f"{name} ({zone})" if name and name != zone else f"{before_id}{zone}"


@dataclass(frozen=True)
class Prior:
    """The belief about demand before any rider has responded: the `[prior]` table of `city.toml`.

    A rider's value is the most that they would pay. A trip's reference value is `base_value + value_per_km *
    km`.

    Attributes:
        base_value: The reference value of a trip of zero length, in the city's currency.
        value_per_km: The increase in the reference value per km.
        requests_per_day: The expected number of requests in the whole city.
        spread: The standard deviation of riders' values, as a multiple of the reference value.
        mean_factor: The mean of riders' values, as a multiple of the reference value. It is small or negative
            where few riders accept any price, since the Gaussian only describes the demand curve at positive
            prices.
    """

    base_value: float
    value_per_km: float
    requests_per_day: float
    # Stored fingerprints include the repr, so these two fields must stay out of it.
    spread: float = field(default=DEFAULT_SPREAD, repr=False)
    mean_factor: float = field(default=1.0, repr=False)

    def mean_value(self, km: Floats) -> Floats:
        """Return the mean of riders' values for trips of length `km`, with the shape of `km`."""
        return self.mean_factor * (self.base_value + self.value_per_km * km)

    def value_sd(self, km: Floats) -> Floats:
        """Return the standard deviation of riders' values for trips of length `km`, with its shape."""
        return self.spread * (self.base_value + self.value_per_km * km)


@dataclass(frozen=True, eq=False)
class City:
    """A time-expanded network of zones and time slots, with the fleet that drives on it.

    A state is a zone at a slot. The state of zone `z` at slot `t` has the index `t * len(zones) + z`, and the
    index `state_count` stands for the end of the day. An arc is a trip from one zone to another, or within
    one, that leaves at a given slot. Arcs are sorted by slot, origin and destination, and an arc is
    identified everywhere by its index in that order.

    Attributes:
        zones: The zone ids.
        slots: The number of slots in a day.
        origin, destination: Indices into `zones`, shape (arcs,).
        slot: The departure slot, counted from 0, shape (arcs,).
        duration: The travel time in whole slots, at least 1, shape (arcs,).
        cost: The cost of driving each arc, in the city's currency, shape (arcs,).
        km: The length of each arc, shape (arcs,).
        drivers: The number of drivers who start in each state, shape (slots, zones).
        slot_minutes: The length of a slot.
        day_start: The local time at which slot 0 begins, as `HH:MM`.
        timezone: The IANA name of the city's time zone.
        prior: The belief about demand before any rider has responded.
        names: A display name for each zone.
        positions: Longitude and latitude in degrees, shape (zones, 2); NaN where unknown.
        fare: What riders pay under the current tariff, shape (arcs,).
        fitted_days: The first and last day of the trip records that the city was fitted to.
        end_slots: The slot at whose beginning each shift ends, shape (drivers,), in the order of `starts`.
            None means that every driver works to the end of the day.
        members: If zones were merged in fitting, a map from each zone id in the records to its merged zone.
        driver_ids: The id of each driver, in the order of `starts`; an empty string for a driver without one.
        previous_price: The prices that `PriceLimits.max_move` is measured from, shape (arcs,); NaN where
            there is none.
        priced: In a staged roll-out, the states that plans price, shape (states,). The others have multiple
            1, and no car is repositioned from them. None means all.
        control: The states in the day's control blocks of an experiment, shape (states,). The planner ignores
            this, and its plan is then replaced by today's fares there.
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
    priced: Bools | None = None
    control: Bools | None = None

    def with_drivers(
        self, starts: Ints, ends: Ints | None = None, ids: Sequence[str] | None = None
    ) -> "City":
        """Return a copy of the city with another fleet. The order of the drivers does not matter.

        Args:
            starts: The index of each driver's first state, shape (drivers,).
            ends: The slot at whose beginning each shift ends, shape (drivers,). By default, every driver
                works to the end of the day.
            ids: The drivers' ids, which label them in the results of a played day.

        Raises:
            InputError: If the lengths differ, or a start or an end is out of range.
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
        """The number of arcs."""
        return len(self.origin)

    @property
    def state_count(self) -> int:
        """The number of states, zones times slots. It is also the index of the end of the day."""
        return self.slots * len(self.zones)

    def slot_starts(self) -> Ints:
        """Return the start of each slot and then the end of the day, shape (slots + 1,).

        The unit is minutes after the midnight before slot 0, so values can exceed 24 hours.
        """
        hours, minutes = map(int, self.day_start.split(":"))
        return 60 * hours + minutes + self.slot_minutes * np.arange(self.slots + 1)

    def state(self, zone: Ints, slot: Ints) -> Ints:
        """Return the state index of each `zone` index and `slot`, or `state_count` past the last slot."""
        return np.where(slot < self.slots, slot * len(self.zones) + zone, self.state_count)

    def zone_label(self, zone: int, before_id: str = "") -> str:
        """Return `name (id)` for the zone with this index, or `before_id` and its id if it has no name."""
        return zone_label(self.zones[zone], self.names[zone] if self.names else None, before_id)

    def state_keys(self) -> list[tuple[str, int]]:
        """Return the zone id and slot of each state, in index order."""
        return [(zone, slot) for slot in range(self.slots) for zone in self.zones]

    def arc_keys(self) -> list[tuple[str, str, int]]:
        """Return the origin id, destination id and slot of each arc, in index order."""
        arcs = zip(self.origin.tolist(), self.destination.tolist(), self.slot.tolist(), strict=True)
        return [(self.zones[origin], self.zones[destination], slot) for origin, destination, slot in arcs]

    @cached_property
    def tail(self) -> Ints:
        """The state that each arc leaves, shape (arcs,)."""
        return self.state(self.origin, self.slot)

    @cached_property
    def head(self) -> Ints:
        """The state that each arc reaches, shape (arcs,)."""
        return self.state(self.destination, self.slot + self.duration)

    @cached_property
    def next_state(self) -> Ints:
        """The state that a driver reaches by waiting one slot in each state, shape (states,)."""
        return np.minimum(np.arange(self.state_count) + len(self.zones), self.state_count)

    @cached_property
    def starts(self) -> Ints:
        """Each driver's first state, shape (drivers,). Drivers are numbered in the order of these states."""
        return np.repeat(np.arange(self.state_count), self.drivers.ravel())

    @cached_property
    def ends(self) -> Ints:
        """The slot at whose beginning each shift ends, shape (drivers,); `slots` means the day's end."""
        return np.full(len(self.starts), self.slots) if self.end_slots is None else self.end_slots

    @cached_property
    def leaving(self) -> Ints:
        """The number of shifts that end at the beginning of each slot, shape (slots,)."""
        return np.bincount(self.ends, minlength=self.slots + 1)[: self.slots]

    @cached_property
    def crosses(self) -> Bools:
        """Whether each arc joins two different zones, shape (arcs,). Only such arcs can be driven empty."""
        return self.origin != self.destination

    @cached_property
    def is_priced(self) -> Bools:
        """Whether plans price each state, shape (states,)."""
        return np.ones(self.state_count, dtype=bool) if self.priced is None else self.priced

    @cached_property
    def can_reposition(self) -> Bools:
        """Whether a first-come plan may send empty cars along each arc, shape (arcs,)."""
        return self.crosses if self.priced is None else self.crosses & self.priced[self.tail]

    @cached_property
    def first_arc(self) -> Ints:
        """Offsets, shape (states + 1,): the arcs `first_arc[s]:first_arc[s + 1]` leave state `s`."""
        return np.searchsorted(self.tail, np.arange(self.state_count + 1))

    def arcs_from(self, states: Ints) -> Ints:
        """Return the indices of all arcs that leave the given `states`, grouped by state in that order."""
        counts = self.first_arc[states + 1] - self.first_arc[states]
        return np.repeat(self.first_arc[states], counts) + ranks(counts)

    @cached_property
    def _keys(self) -> Ints:
        return self.tail.astype(np.int64) * len(self.zones) + self.destination

    def find_arcs(self, origin: Ints, destination: Ints, slot: Ints) -> Ints:
        """Look up arcs by their zones and departure slot.

        Args:
            origin: Zone indices, of any shape.
            destination: Zone indices, broadcast against `origin`.
            slot: Departure slots, broadcast likewise.

        Returns:
            The index of each arc, or -1 where the city has no such arc or an argument is out of range.
        """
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
