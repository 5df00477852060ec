"""A simulator for whole experiments, which shares no code with the planner's street or the estimator.

It counts riders and cars by zone and slot, and plays many days side by side. Riders' values are logistic and
differ by zone. Weather multiplies requests and values, lasts from one day to the next, and drifts within a
day. Weekends have fewer riders, who come later and pay more. Cars stay where a block left them, and a pickup
or traffic makes some of them late.

It simplifies in three ways. A rider is served within their slot or not at all, a pickup costs nothing, and
every day starts with the same cars, which work until it ends.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, logit

from fairfare.models.arrays import Floats, Ints
from fairfare.models.city.demand import Demand
from fairfare.models.city.network import City
from fairfare.models.city.responses import Responses
from fairfare.models.dispatch.plan import Dispatch, FirstComeDispatch
from fairfare.models.experiment.blocks import Totals
from fairfare.models.pricing.limits import fares_of, state_multiples
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.values import Law, Values

ACCEPTANCE, ELASTICITY = 0.6, 0.55  # at today's fares
_WEEK = np.array([0.9, 0.95, 1.0, 1.05, 1.15, 0.8, 0.65])  # requests, from Monday
_WEEKEND_VALUES, _WEEKEND_DELAY = 1.1, 0.2  # The delay is a share of the day.
# The sds of the weather's logarithm on requests: for the whole day, drifting within it, and in one state.
_DAILY, _DRIFTING, _LOCAL = 0.10, 0.04, 0.10
# Values swing half as much as requests. These weights on the same weather and on a second one make the
# correlation between the two 0.6.
_ON_VALUES = np.array([0.3, 0.4])
_DAY_TO_DAY, _DRIFT_MINUTES = 0.5, 120
_LATE = 0.25  # the share of trips that take one slot more than the planner assumes
_TRIP_VARIANCE = 0.1  # of a trip's fare over its arc's mean


class Orders(NamedTuple):
    """The multiples, shape (..., slots, zones), and the shares of free cars to move, (..., zones) more."""

    multiple: Floats
    share: Floats


class Played(NamedTuple):
    """Each day's totals, with arrays of shape (days, slots), and the responses of the first day if asked."""

    totals: Totals
    responses: Responses | None


def true_lifts(always: Totals, never: Totals) -> Floats:
    """Return the lift in income, revenue, rides and the mean fare."""
    plan, control = (
        np.array([one.income.sum(), (one.income - one.cost).sum(), one.rides.sum()])
        for one in (always, never)
    )
    return np.append(plan / control, plan[0] / plan[2] / (control[0] / control[2])) - 1


@dataclass(frozen=True, eq=False)
class World:
    """A city with its true riders.

    Attributes:
        city: The network, fares and fleet.
        rate: The mean requests on each arc on a usual weekday, shape (arcs,).
        deterrence: Requests are multiplied by the multiple to the power of minus this.
        pickup_km: A rider whose zone has no car takes one from a zone that is at most this far away.
    """

    city: City
    rate: Floats
    deterrence: float = 0.0
    pickup_km: float = 3.5

    @classmethod
    def generated(cls, zones: int, slots: int, requests: float, cars_per_request: float, seed: int) -> Self:
        """Generate a city. `cars_per_request` is the fleet over the requests of a mean hour."""
        city, demand = generate_city(zones, slots, 1, requests, seed)
        fleet = cars_per_request * requests / (slots * city.slot_minutes / 60)
        leaving, drivers = np.bincount(city.origin, demand.rate), np.zeros_like(city.drivers)
        drivers[0] = np.rint(fleet * leaving / leaving.sum())
        return cls(replace(city, drivers=drivers, fare=3.0 + 2.0 * city.km), demand.rate)

    @classmethod
    def scaled(cls, city: City, rate: Floats, requests: float) -> Self:
        """Scale a city's riders and fleet alike, to this many requests a day."""
        share = requests / rate.sum()
        drivers = np.diff(np.rint(share * np.cumsum(np.append(0, city.drivers)))).astype(np.int64)
        fleet = drivers.reshape(city.drivers.shape)
        return cls(replace(city, drivers=fleet, end_slots=None, driver_ids=None), share * rate)

    def prior(self, elasticity_factor: float = 1.0) -> Demand:
        """Return what `fit` would make of the city, given this multiple of its true elasticity."""
        fare = fares_of(self.city)
        values = Values.calibrated(Law.GAUSSIAN, fare, ACCEPTANCE, elasticity_factor * ELASTICITY)
        return Demand(self.rate, values.median, values.scale)

    def table(self, by_arc: Floats) -> Floats:
        """Arrange a value for each arc by slot, origin and destination."""
        city = self.city
        table = np.zeros((city.slots, len(city.zones), len(city.zones)))
        table[city.slot, city.origin, city.destination] = by_arc
        return table

    def orders(self, dispatch: Dispatch) -> Orders:
        assert isinstance(dispatch, FirstComeDispatch)
        multiple = np.nan_to_num(state_multiples(self.city, dispatch.price, self.rate + 1e-9), nan=1.0)
        return Orders(multiple.reshape(self.city.drivers.shape), self.table(dispatch.share))

    @property
    def todays_fares(self) -> Orders:
        return Orders(np.ones(self.city.drivers.shape), self.table(0 * self.rate))

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats, Ints]:
        city = self.city
        rate, fare, cost, slots = map(self.table, (self.rate, fares_of(city), city.cost, 1.0 * city.duration))
        return rate, fare, cost, np.maximum(slots, 1).astype(np.int64)

    @cached_property
    def _pickups(self) -> list[tuple[Ints, Ints]]:
        """Rounds of riders' zones and the nearby zones that send them cars, the nearest first."""
        km = self.table(self.city.km)[0]
        pairs = np.argwhere((km > 0) & (km <= self.pickup_km) & ~np.eye(len(km), dtype=bool))
        rounds: list[dict[int, int]] = []
        for source, zone in pairs[np.argsort(km[tuple(pairs.T)], kind="stable")].tolist():
            if not (fits := [one for one in rounds if zone not in one and source not in one.values()]):
                rounds += (fits := [{}])
            fits[0][zone] = source
        return [(np.array(list(one)), np.array(list(one.values()))) for one in rounds]

    def weather(self, days: int, rng: np.random.Generator) -> Floats:
        """Draw the logs of the factors on requests and values, shape (days, 2, slots, zones)."""

        def lasting(shape: tuple[int, ...], correlation: float) -> Floats:
            shocks = rng.standard_normal(shape)
            shocks[..., 1:] *= np.sqrt(1 - correlation**2)
            return np.asarray(lfilter([1.0], [1.0, -correlation], shocks))

        slots, zones = self.city.drivers.shape
        drift = lasting((2, days, slots), np.exp(-self.city.slot_minutes / _DRIFT_MINUTES))
        shared = _DAILY * lasting((2, days), _DAY_TO_DAY)[..., None] + _DRIFTING * drift
        both = shared[..., None] + _LOCAL * rng.standard_normal((2, days, slots, zones))
        return np.stack([both[0], np.tensordot(_ON_VALUES, both, 1)], axis=1)

    def play(
        self, orders: Orders, weekday: Ints, weather: Floats, rng: np.random.Generator, log: bool = False
    ) -> Played:
        """Play one day for each `weekday`, counted from 0 on Monday. `orders` may differ by day."""
        rate, fare, cost, duration = self._tables
        (days, _, slots, zones), busy = weather.shape, np.exp(weather[:, 0])
        weekend, longest = weekday >= 5, int(duration.max())
        slope = ELASTICITY / (1 - ACCEPTANCE) * np.exp(0.2 * np.sin(np.arange(zones)))
        worth = np.exp(weather[:, 1]) * np.where(weekend, _WEEKEND_VALUES, 1.0)[:, None, None]
        multiple = np.broadcast_to(orders.multiple, busy.shape)
        hour = (np.arange(slots) - round(_WEEKEND_DELAY * slots) * weekend[:, None]) % slots
        usual = rate.sum(axis=2)[hour] * _WEEK[weekday, None, None] * (rate.sum(axis=2) > 0)
        requests = rng.poisson(usual * busy * multiple**-self.deterrence)
        accepts = rng.binomial(requests, expit(logit(ACCEPTANCE) - slope * (multiple / worth - 1)))
        heading = rate / np.maximum(rate.sum(axis=2, keepdims=True), 1e-100) * (1 - 1e-12)

        cars = np.zeros((days, slots + longest + 1, zones), dtype=np.int64)
        cars[:, :slots] = self.city.drivers
        booked, income, spent, rides = np.zeros((4, days, slots))
        carried = []
        for slot in range(slots):
            served = np.minimum(accepts[:, slot], cars[:, slot])
            free = cars[:, slot] - served
            for zone, source in self._pickups:
                sent = np.minimum(accepts[:, slot, zone] - served[:, zone], free[:, source])
                served[:, zone] += sent
                free[:, source] -= sent
            riding = rng.multinomial(served, heading[slot])
            share = orders.share[..., slot, :, :] * (1 - 1e-9)
            empty = 0 * riding
            if share.any():  # The last outcome, which gets the remaining chance, is to wait.
                empty = rng.multinomial(free, np.concatenate([share, 0 * share[..., :1]], axis=-1))[..., :-1]
            cars[:, slot + 1] += free - empty.sum(axis=2)
            place = (np.arange(days)[:, None, None] * longest + duration[slot] - 1) * zones + np.arange(zones)
            due = np.bincount(place.ravel(), (riding + empty).ravel(), days * longest * zones)
            due = due.astype(np.int64).reshape(days, longest, zones)
            late = rng.binomial(due, _LATE)
            cars[:, slot + 1 : slot + longest + 1] += due - late
            cars[:, slot + 2 : slot + longest + 2] += late
            length = rng.gamma(served / _TRIP_VARIANCE, _TRIP_VARIANCE / np.maximum(served, 1))
            income[:, slot] = ((riding * fare[slot]).sum(axis=2) * length * multiple[:, slot]).sum(axis=1)
            spent[:, slot], rides[:, slot] = ((riding + empty) * cost[slot]).sum(axis=(1, 2)), served.sum(1)
            lost = (accepts[:, slot] - served) * (heading[slot] * fare[slot]).sum(axis=1) * multiple[:, slot]
            booked[:, slot] = income[:, slot] + lost.sum(axis=1)
            carried.append(riding[0])
        forecast = np.broadcast_to(rate.sum(axis=(1, 2)), income.shape)
        totals = Totals(1.0 * requests.sum(axis=2), forecast, booked, income, spent, rides)
        if not log:
            return Played(totals, None)
        city, got_car = self.city, np.array(carried)
        accepted = got_car + rng.multinomial(accepts[0] - got_car.sum(axis=2), heading)
        asked = accepted + rng.multinomial(requests[0] - accepts[0], heading)
        asked, accepted, got_car = (
            count[city.slot, city.origin, city.destination] for count in (asked, accepted, got_car)
        )
        price = multiple[0].ravel()[city.tail] * fares_of(city)
        arcs = np.arange(city.arc_count)
        return Played(totals, Responses.tally(arcs, price, asked, accepted, got_car, city.fare))
