"""Riders made from the trips of recorded days."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Ints, sums
from ..city.demand import Demand
from ..city.network import City
from ..city.responses import Responses
from ..dispatch.plan import Dispatch
from ..dispatch.planner import Takings
from ..dispatch.registry import planner_named, planner_of
from ..errors import InputError
from ..names import ROUTES
from ..pricing.limits import NO_LIMITS, PriceLimits
from ..streams import Purpose, stream
from .riders import Simulator

# Without this floor, one trip on an arc whose values are all below its fare would imply millions of riders.
LEAST_ACCEPTANCE = 0.01


@dataclass(frozen=True, eq=False)
class RecordedRiders:
    """One day's riders: those of the recorded trips, and those who declined today's fare unrecorded."""

    arc: Ints
    recorded: Bools
    rank: Floats  # the share of the arc's riders who would pay more than this one
    fare: Floats
    values: Demand  # of each rider's arc

    @classmethod
    def draw(cls, trips: Ints, fare: Floats, demand: Demand, rng: np.random.Generator) -> Self:
        """The riders behind trips on these arcs. `fare` and `demand` are for all of the city's arcs.

        Each trip stands for the riders who asked until one accepted the fare, which is a geometric number.
        That assumes nothing of an arc's rate, so no other day's records shape this one.
        """
        share = np.maximum(demand.take(trips).acceptance(fare[trips]), LEAST_ACCEPTANCE)
        # Drawn first, so that another calibration leaves the recorded riders in the same order of value.
        accepting = share * rng.random(len(trips))
        behind = np.repeat(np.arange(len(trips)), rng.geometric(share) - 1)
        arc = np.append(trips, trips[behind])
        rank = np.append(accepting, rng.uniform(share[behind], 1.0))
        return cls(arc, np.arange(len(arc)) < len(trips), rank, fare[arc], demand.take(arc))

    def accept(self, price: Floats) -> Bools:
        """Who accepts, given one price for each of the city's arcs."""
        price = price[self.arc]
        return (self.rank < self.values.acceptance(price)) | (self.recorded & (price <= self.fare))

    def responses(self, price: Floats) -> Responses:
        return Responses.tally(self.arc, price[self.arc], np.ones_like(self.arc), 1 * self.accept(price))


class RecordedSimulator(Simulator):
    """Plays recorded days. A plan's "expected" revenue is what it earns from that day's own riders.

    Args:
        city: The city, with today's fares.
        demand: Supplies the riders' values. Its rates are used only to plan the baselines.
        trips: For each date in order, the arc of each recorded trip.
        seed: The seed for the riders' values, and for the riders who declined.
        limits: The price limits of the baselines.
    """

    def __init__(
        self,
        city: City,
        demand: Demand,
        trips: Mapping[date, Ints],
        *,
        seed: int = 0,
        limits: PriceLimits = NO_LIMITS,
    ) -> None:
        super().__init__(city, demand, seed=seed, limits=limits, first_day=min(trips))
        self.trips, self.fare, self._dates = trips, todays_fares(city), list(trips)
        self._oracle_moves: dict[str, Dispatch] = {}

    def date_of(self, number: int) -> date:
        return self._dates[number - 1]

    def responses(self, day: date, price: Floats) -> Responses:
        rng = stream(self.seed, day, Purpose.RIDERS)
        return RecordedRiders.draw(self.trips[day], self.fare, self.demand, rng).responses(price)

    def takings(self, day: date, dispatch: Dispatch) -> Takings:
        """Return the dispatch's income, cost and rides, using the same random stream as a replay."""
        planner, rng = planner_of(dispatch), stream(self.seed, day, Purpose.STREET)
        return planner.realise(self.city, planner.cars(dispatch), self.responses(day, dispatch.price), rng)

    def expected_revenue(self, day: date, dispatch: Dispatch) -> float:
        return self.takings(day, dispatch).revenue

    def oracle_revenue(self, day: date, dispatch: str = ROUTES) -> float:
        if dispatch not in self._oracle_moves:
            self._oracle_moves[dispatch] = planner_named(dispatch).dispatch(
                self.city, self.demand, self.limits
            )
        return self.expected_revenue(day, self._oracle_moves[dispatch])

    def revenue_bound(self, day: date) -> float:
        """Bound the mean revenue given the day's trips. An arc's rate is its trips over its acceptance."""
        trips = sums(self.trips[day], np.ones(len(self.trips[day])), self.city.arc_count)
        rate = trips / np.maximum(self.demand.acceptance(self.fare), LEAST_ACCEPTANCE)
        from ..dispatch.first_come.solve import fluid_bound  # It loads Pyomo, which is slow to import.

        return fluid_bound(self.city, replace(self.demand, rate=rate), self.limits)


def todays_fares(city: City) -> Floats:
    """Return today's fare on each arc, shape (arcs,), or raise `InputError` if the city has none."""
    if city.fare is None:
        raise InputError(
            "Recorded days are set against today's fares, but the city's demand.csv has no usable fare "
            "column. Add one, or make the city with fairfare fit --elasticity E --acceptance A."
        )
    return city.fare
