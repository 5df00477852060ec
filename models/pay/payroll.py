"""Settling each shift as a whole, from the rides that its driver really gave.

Real days have pickups, interrupted moves and waits that match no row of a plan's tables. A shift's pay
therefore depends on the plan only through the net that the plan promises it. `docs/payroll.md` gives the
rules.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.network import City
from ..dispatch.plan import Summary
from .earnings import unfairness
from .minimum import NO_MINIMUM, MinimumPay

_NOISE = 1e-6  # in cents. A float holds 1.005 as 1.00499..., which must not decide a rounding.


@dataclass(frozen=True)
class PayTerms:
    """How shifts are paid.

    Attributes:
        fare_share: The share of its fare that a ride pays, or None under the paper's pay.
        guarantee: With a `fare_share`, a shift nets at least this share of its fair net, and empty driving is
            paid at cost. None means that drivers only keep their own fares.
        min_pay: The floors on pay.
    """

    fare_share: float | None = None
    guarantee: float | None = None
    min_pay: MinimumPay = NO_MINIMUM

    @classmethod
    def of(cls, summary: Summary) -> Self:
        """Return the terms of a plan with top-ups."""
        return cls(summary.fare_share, summary.guarantee, summary.min_pay)


@dataclass(frozen=True, eq=False)
class Shifts:
    """The shifts of a day. Every attribute has shape (shifts,).

    Attributes:
        zone: The index of the zone in which the shift starts.
        start, end: Slots since the day began. They may be fractional, and may lie outside the plan's hours.
        hours: The shift's length.
        empty_cost: The cost of its driving without a rider.
    """

    zone: Ints
    start: Floats
    end: Floats
    hours: Floats
    empty_cost: Floats


@dataclass(frozen=True, eq=False)
class Rides:
    """The completed rides of a day. Every attribute has shape (rides,), and `shift` indexes the `Shifts`."""

    shift: Ints
    fare: Floats
    cost: Floats
    km: Floats
    minutes: Floats


@dataclass(frozen=True, eq=False)
class Settlement:
    """What each shift is owed. Every attribute has shape (shifts,), and amounts are in whole cents.

    Attributes:
        rides: The number of rides.
        fares: What the riders paid.
        ride_cost, empty_cost: The cost of driving with and without a rider.
        fair_net: The net that the paper's pay gives the shift.
        ride_floors: The sum of the least pay for each of its rides.
        base: The pay before top-ups.
        ride_top_up: What is added to meet the floor per ride.
        guarantee_top_up: What is then added to meet the guarantee.
        hourly_top_up: What is then added to meet the hourly floor.
    """

    rides: Ints
    fares: Ints
    ride_cost: Ints
    empty_cost: Ints
    fair_net: Ints
    ride_floors: Ints
    base: Ints
    ride_top_up: Ints
    guarantee_top_up: Ints
    hourly_top_up: Ints

    @property
    def cost(self) -> Ints:
        return self.ride_cost + self.empty_cost

    @property
    def top_up(self) -> Ints:
        return self.ride_top_up + self.guarantee_top_up + self.hourly_top_up

    @property
    def pay(self) -> Ints:
        return self.base + self.top_up

    @property
    def net(self) -> Ints:
        return self.pay - self.cost


def cents(amount: Floats | float) -> Ints:
    """Round money to the nearest cent, with halves going up."""
    return np.floor(np.multiply(amount, 100) + (0.5 + _NOISE)).astype(np.int64)


def cents_at_least(amount: Floats) -> Ints:
    """Round money up to a whole cent, so that a floor is never missed by rounding."""
    return np.ceil(amount * 100 - _NOISE).astype(np.int64)


def fair_nets(city: City, potential: Floats, planned_ends: Ints, shifts: Shifts) -> Floats:
    """Return the net that the paper's pay gives each shift, shape (shifts,).

    It is the fall in the potential of the shift's starting zone between its start and its end, plus its share
    of the closing payment there. A shift that is worked as planned therefore nets what the plan's tables pay.
    Potentials are interpolated linearly within a slot.

    Args:
        city: The city that the plan was made for.
        potential: The plan's potentials, shape (states,). They are NaN if nothing was promised.
        planned_ends: The slot until which the plan pays each of the city's drivers, shape (drivers,).
        shifts: The shifts that were worked.
    """
    by_slot = np.vstack([np.nan_to_num(potential).reshape(city.slots, -1), np.zeros(len(city.zones))])
    start, end = np.clip([shifts.start, shifts.end], 0, city.slots)

    def in_own_zone(time: Floats) -> Floats:
        slot = np.minimum(time.astype(np.int64), city.slots - 1)
        before, after = by_slot[slot, shifts.zone], by_slot[slot + 1, shifts.zone]
        return before + (time - slot) * (after - before)

    at_end, lowest = in_own_zone(end), np.interp(end, np.arange(city.slots + 1), by_slot.min(axis=1))
    closing = _closing_shares(city, planned_ends, start, end) * (at_end - lowest)
    return np.maximum(in_own_zone(start) - at_end + closing, 0.0)


def _closing_shares(city: City, planned_ends: Ints, start: Floats, end: Floats) -> Floats:
    """Return the share of the closing payment that each shift gets, shape (shifts,).

    The plan budgets that payment only for its own shifts that end before the day does. If every shift got all
    of it, one minute on duty would earn as much as an hour. A shift's share is therefore the largest part
    that it covers of such a planned shift, counting only the shortest one from each slot.
    """
    earliest_end, share = np.full(city.slots, city.slots), np.zeros(len(start))
    np.minimum.at(earliest_end, city.starts // len(city.zones), planned_ends)
    for first in np.flatnonzero(earliest_end < city.slots):
        covered = np.minimum(end, earliest_end[first]) - np.maximum(start, first)
        share = np.maximum(share, covered / (earliest_end[first] - first))
    return share


def ride_floors(min_pay: MinimumPay, km: Floats, minutes: Floats) -> Ints:
    """Return the least pay, in cents, for rides of these real lengths."""
    return cents_at_least(min_pay.base + min_pay.per_km * km + min_pay.per_minute * minutes)


def settle(terms: PayTerms, fair_net: Floats, shifts: Shifts, rides: Rides) -> Settlement:
    """Work out what each shift is owed.

    Args:
        terms: The scheme and the floors.
        fair_net: The result of `fair_nets`, shape (shifts,).
        shifts: The shifts, including those without a ride.
        rides: Their rides.
    """
    count, fare = len(shifts.zone), cents(rides.fare)
    nothing = np.zeros(count, np.int64)

    def by_shift(amounts: Ints) -> Ints:
        return sums(rides.shift, amounts, count).astype(np.int64)  # exact, since these are whole numbers

    fares, floors = by_shift(fare), ride_floors(terms.min_pay, rides.km, rides.minutes)
    ride_cost, empty_cost = cents(sums(rides.shift, rides.cost, count)), cents(shifts.empty_cost)
    if terms.fare_share is None:
        for_rides, short = cents(fair_net) + ride_cost, nothing
    else:
        for_rides = cents(terms.fare_share * fares / 100)
        short = by_shift(np.maximum(cents_at_least((floors - terms.fare_share * fare) / 100), 0))
    keeps_own_fares = terms.fare_share is not None and terms.guarantee is None
    base = for_rides if keeps_own_fares else for_rides + empty_cost
    least_for_rides = by_shift(floors)
    ride_top_up = np.maximum(short, least_for_rides - for_rides)
    net, guarantee_top_up, hourly_top_up = base + ride_top_up - ride_cost - empty_cost, nothing, nothing
    if terms.guarantee is not None:
        guarantee_top_up = np.maximum(cents_at_least(terms.guarantee * fair_net) - net, 0)
    if terms.min_pay.net_per_hour:
        least = cents_at_least(terms.min_pay.net_per_hour * shifts.hours)
        hourly_top_up = np.maximum(least - net - guarantee_top_up, 0)
    return Settlement(
        np.bincount(rides.shift, minlength=count),
        fares,
        ride_cost,
        empty_cost,
        cents(fair_net),
        least_for_rides,
        base,
        ride_top_up,
        guarantee_top_up,
        hourly_top_up,
    )


def realised_unfairness(shifts: Shifts, settled: Settlement) -> float:
    """Return the paper's unfairness of the settled nets.

    Peers start in the same zone, and start and end nearest to the same slots. Differences between their fair
    nets, which come from minutes more or less on duty, do not count as unfair.
    """
    keys = [shifts.zone, np.rint(shifts.start), np.rint(shifts.end)]
    peers = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    usual = (np.bincount(peers, settled.fair_net) / np.bincount(peers))[peers]
    return unfairness(peers, settled.net - settled.fair_net + usual)


def cost_per_km(city: City) -> float:
    """Return the city's mean cost of driving one km, or 0 if its arcs have no length."""
    km = city.km.sum()
    return float(city.cost[city.km > 0].sum() / km) if km else 0.0
