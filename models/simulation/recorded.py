"""Riders made from the trips of recorded days."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Ints, dot, sums
from ..city.demand import Demand
from ..city.network import City
from ..city.responses import Responses
from ..dispatch.plan import Dispatch
from ..dispatch.planner import Takings
from ..dispatch.registry import planner_named, planner_of
from ..errors import InputError
from ..names import ROUTES
from ..pricing.limits import NO_LIMITS, PriceLimits
from ..pricing.per_arc import Market
from ..streams import Purpose, stream
from .riders import Simulator

# Without this floor, one trip on an arc whose values are all below its fare would imply millions of riders.
LEAST_ACCEPTANCE = 0.01


@dataclass(frozen=True, eq=False)
class RecordedRiders:
    """One day's riders: those of the recorded trips, and those who declined today's fare unrecorded.

    A rider's value is in proportion to their own fare. Every array has shape (riders,).
    """

    arc: Ints
    recorded: Bools
    rank: Floats  # the share of the arc's riders who would pay more than this one
    fare: Floats  # of each rider's arc
    length: Floats  # the rider's own fare over the arc's
    values: Demand  # of each rider's arc, for a trip with the arc's fare

    @classmethod
    def draw(
        cls,
        trips: Ints,
        fare: Floats,
        demand: Demand,
        rng: np.random.Generator,
        lengths: Floats | None = None,
    ) -> Self:
        """The riders behind trips on these arcs. `fare` and `demand` are for all of the city's arcs.

        Each trip stands for the riders who asked until one accepted the fare, which is a geometric number.
        That assumes nothing of an arc's rate, so no other day's records shape this one. Those who declined
        wanted the same trip. `lengths` holds each trip's fare over its arc's, which is 1 by default.
        """
        share = np.maximum(demand.take(trips).acceptance(fare[trips]), LEAST_ACCEPTANCE)
        # Drawn first, so that another calibration leaves the recorded riders in the same order of value.
        accepting = share * rng.random(len(trips))
        behind = np.repeat(np.arange(len(trips)), rng.geometric(share) - 1)
        arc = np.append(trips, trips[behind])
        rank = np.append(accepting, rng.uniform(share[behind], 1.0))
        length = np.ones(len(arc)) if lengths is None else np.append(lengths, lengths[behind])
        return cls(arc, np.arange(len(arc)) < len(trips), rank, fare[arc], length, demand.take(arc))

    def accept(self, price: Floats, own_fares: bool = False) -> Bools:
        """Who accepts, given one price for each of the city's arcs.

        The price is flat, unless `own_fares` is set. Each rider then pays the same multiple of their own fare
        as the price is of the arc's.
        """
        price = price[self.arc] if own_fares else price[self.arc] / self.length
        return (self.rank < self.values.acceptance(price)) | (self.recorded & (price <= self.fare))

    def responses(self, price: Floats, own_fares: bool = False) -> Responses:
        """Tally the answers of `accept`. With `own_fares`, they also hold each rider's fare."""
        counts = np.ones_like(self.arc), 1 * self.accept(price, own_fares)
        if not own_fares:
            return Responses.tally(self.arc, price[self.arc], *counts)
        return Responses.tally(self.arc, price[self.arc] * self.length, *counts, fare=self.fare * self.length)


class RecordedSimulator(Simulator):
    """Plays recorded days. A plan's "expected" revenue is what it earns from that day's own riders.

    Args:
        city: The city, with today's fares.
        demand: Supplies the riders' values. Its rates are used only to plan the baselines.
        trips: For each date in order, the arc of each recorded trip.
        fares: For each date, the recorded fare of each of those trips. By default it is the arc's fare.
        seed: The seed for the riders' values, and for the riders who declined.
        limits: The price limits of the baselines. Their pricing says whether a plan's prices are flat, or
            multiples of each rider's own fare.
    """

    def __init__(
        self,
        city: City,
        demand: Demand,
        trips: Mapping[date, Ints],
        *,
        fares: Mapping[date, Floats] | None = None,
        seed: int = 0,
        limits: PriceLimits = NO_LIMITS,
    ) -> None:
        super().__init__(city, demand, seed=seed, limits=limits, first_day=min(trips))
        self.trips, self.fare, self._dates = trips, todays_fares(city), list(trips)
        self._fares = fares
        self._oracle_moves: dict[str, Dispatch] = {}

    def date_of(self, number: int) -> date:
        return self._dates[number - 1]

    def responses(self, day: date, price: Floats) -> Responses:
        return self._riders(day).responses(price, self.limits.is_surge)

    def takings(self, day: date, dispatch: Dispatch, own_fares: bool = False) -> Takings:
        """Return the dispatch's income, cost and rides, using the same random stream as a replay.

        With `own_fares`, its prices are charged as multiples of each rider's fare even under arc pricing.
        """
        responses = self._riders(day).responses(dispatch.price, own_fares or self.limits.is_surge)
        planner, rng = planner_of(dispatch), stream(self.seed, day, Purpose.STREET)
        return planner.realise(self.city, planner.cars(dispatch), responses, rng)

    def recorded_income(self, day: date) -> float:
        """Return the sum of the fares in the day's records."""
        return float((self.fare[self.trips[day]] if self._fares is None else self._fares[day]).sum())

    def expected_revenue(self, day: date, dispatch: Dispatch) -> float:
        return self.takings(day, dispatch).revenue

    def oracle_revenue(self, day: date, dispatch: str = ROUTES) -> float:
        if dispatch not in self._oracle_moves:
            self._oracle_moves[dispatch] = planner_named(dispatch).dispatch(
                self.city, self.demand, self.limits
            )
        return self.expected_revenue(day, self._oracle_moves[dispatch])

    def revenue_bound(self, day: date) -> float:
        """Bound the mean revenue given the day's trips. A trip's rate is 1 over its arc's acceptance.

        This is the fluid problem's dual bound, with a price of its own for every trip, so it holds for both
        pricings. Any feasible values of cars give a bound. They are solved for each arc's mean trip.
        """
        # These load Pyomo, which is slow to import.
        from ..dispatch.first_come.fluid import fleet_value, solve_fluid
        from ..dispatch.first_come.network import Rides

        city, arcs, length = self.city, self.trips[day], self._lengths(day)
        if not city.drivers.any():
            return 0.0
        share = np.maximum(self.demand.acceptance(self.fare), LEAST_ACCEPTANCE)
        trips, total = (sums(arcs, part, city.arc_count) for part in (np.ones(len(arcs)), length))
        mean_length = np.divide(total, trips, out=np.ones(city.arc_count), where=trips > 0)
        market = Market.of(city, _scaled(self.demand, trips / share, mean_length), self.limits)
        value = solve_fluid(Rides.sample(city, market)).value
        threshold = (city.cost + value[city.tail] - value[city.head])[arcs]
        demand = _scaled(self.demand.take(arcs), 1 / share[arcs], length)
        reach = length if self.limits.is_surge else 1.0
        low, high = market.low[arcs] * reach, market.high[arcs] * reach
        price, accepts = Market(demand, low, high, self.limits).quote(threshold)
        return fleet_value(city, value) + dot(accepts, np.maximum(price - threshold, 0.0))

    def _riders(self, day: date) -> RecordedRiders:
        rng = stream(self.seed, day, Purpose.RIDERS)
        return RecordedRiders.draw(self.trips[day], self.fare, self.demand, rng, self._lengths(day))

    def _lengths(self, day: date) -> Floats:
        """Each trip's recorded fare over its arc's. It is 1 if either is unknown or 0."""
        usual = self.fare[self.trips[day]]
        own = usual if self._fares is None else self._fares[day]
        return np.divide(own, usual, out=np.ones(len(usual)), where=(usual > 0) & (own > 0))


def _scaled(demand: Demand, rate: Floats, length: Floats) -> Demand:
    return Demand(rate, demand.value_mean * length, demand.value_sd * length)


def todays_fares(city: City) -> Floats:
    """Return today's fare on each arc, shape (arcs,), or raise `InputError` if the city has none."""
    if city.fare is None:
        raise InputError(
            "Recorded days are set against today's fares, but the city's demand.csv has no usable fare "
            "column. Add one, or make the city with fairfare fit --elasticity E --acceptance A."
        )
    return city.fare
