"""Simulated riders, and the true expected revenue of a plan among them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..city.demand import Accepts, Demand
from ..city.events import Event, request_factors
from ..city.network import City
from ..city.responses import Responses
from ..dispatch.plan import Dispatch
from ..dispatch.registry import planner_named, planner_of
from ..names import FIRST_COME, ROUTES
from ..pricing.limits import NO_LIMITS, PriceLimits
from ..streams import Purpose, stream
from .scenario import STEADY, Scenario

FIRST_DAY = date(2024, 1, 1)  # a Monday

TANGENT_ROUNDS = 4  # each brings the oracle's prices nearer the best for values that are not Gaussian


class OraclePlan(NamedTuple):
    """The best plan for a day's true demand: its expected revenue, and its planner's bound on revenue."""

    demand: Demand  # the Gaussian-Poisson demand that it is made for: the truth, unless values are log-normal
    revenue: float
    bound: float


class Simulator:
    """Simulates riders. A day's riders depend only on the seed and the date, so all policies meet the same
    ones.

    Prices passed to the methods have shape (arcs,), and `dispatch` as a string names a kind of dispatch.

    Args:
        city: The city, with its fleet.
        demand: The true demand on an ordinary day.
        seed: The seed of the riders' random streams.
        scenario: How days depart from that demand.
        limits: The price limits of the baselines, and of any policy that `run_trial` plays.
        first_day: The date of day 1.
        events: For each day that has any, the events that multiply its requests.
    """

    draws_trips = False

    def __init__(
        self,
        city: City,
        demand: Demand,
        *,
        seed: int = 0,
        scenario: Scenario = STEADY,
        limits: PriceLimits = NO_LIMITS,
        first_day: date = FIRST_DAY,
        events: Mapping[date, Sequence[Event]] | None = None,
    ) -> None:
        if scenario.has_trips and not self.draws_trips:
            raise ValueError("This scenario's riders have trips of their own. Use TripSimulator for it.")
        self.city, self.demand, self.seed = city, demand, seed
        self.scenario, self.limits, self.first_day = scenario, limits, first_day
        self._events = events or {}
        self._oracles: dict[tuple[Hashable, str], OraclePlan] = {}

    def date_of(self, number: int) -> date:
        """The date of a day counted from 1."""
        return self.first_day + timedelta(number - 1)

    @property
    def earlier_days(self) -> list[date]:
        """The days before day 1 whose quotes a policy is given."""
        return [self.date_of(number) for number in range(1 - self.scenario.history_days, 1)]

    def earlier_responses(self) -> Iterator[tuple[date, Responses]]:
        """The answers on each of the `earlier_days`, in order. These riders have none."""
        return iter(())

    def truth(self, day: date) -> Demand:
        """Return the day's true demand, after the scenario's weekend and lasting changes, and its events."""
        requests, values, delay, events = self.conditions(day)
        city, rate = self.city, self.demand.rate
        if delay:
            earlier = city.find_arcs(city.origin, city.destination, (city.slot - delay) % city.slots)
            rate = np.where(earlier >= 0, rate[earlier], rate)
        if events:
            rate = rate * request_factors(city, day, events)[city.tail]
        return Demand(rate * requests, self.demand.value_mean * values, self.demand.value_sd * values)

    def responses(self, day: date, price: Floats) -> Responses:
        """The day's answers to one price per arc. Riders' values never leave the simulator."""
        truth, rng = self.truth(day), stream(self.seed, day, Purpose.RIDERS)
        arcs = np.flatnonzero(truth.rate)
        rate, excess = truth.rate[arcs], self.scenario.dispersion - 1
        requests = rng.poisson(rng.gamma(rate / excess, excess) if excess else rate)
        arcs, requests = arcs[requests > 0], requests[requests > 0]
        rider = np.repeat(np.arange(len(arcs)), requests)
        # A rider is a quantile of the arc's values, whatever their distribution.
        accepted = rng.random(len(rider)) < self._acceptance(truth, arcs, price[arcs])[rider]
        return Responses(arcs, price[arcs], requests, np.bincount(rider[accepted], minlength=len(arcs)))

    def acceptance(self, day: date, arcs: Ints, price: Floats) -> Floats:
        """The true share of these arcs' riders who accept these prices."""
        return self._acceptance(self.truth(day), arcs, price)

    def accepts(self, day: date, price: Floats) -> Accepts:
        """Return the true distribution of the number of riders who accept on each arc."""
        truth = self.truth(day)
        share = self._acceptance(truth, np.arange(len(price)), price)
        return Accepts(truth.rate * share, 1 + (self.scenario.dispersion - 1) * share)

    def expected_revenue(self, day: date, dispatch: Dispatch) -> float:
        """What the dispatch earns on average over the day's possible riders."""
        return planner_of(dispatch).revenue(self.city, dispatch, self.accepts(day, dispatch.price))

    def oracle_revenue(self, day: date, dispatch: str = ROUTES) -> float:
        """Return the expected revenue of the best plan for the day, ignoring `max_move`."""
        return self.best(day, dispatch).revenue

    def revenue_bound(self, day: date) -> float:
        """Return an upper bound on any policy's expected revenue. It holds with or without `max_move`."""
        return self.best(day, FIRST_COME).bound

    @cached_property
    def gaussian_demand(self) -> Demand:
        """The Gaussian demand on which the meter is tuned."""
        return self.demand

    def as_planned(self, day: date, price: Floats) -> tuple[Demand, Floats]:
        """Return the demand and the prices, shape (arcs,), for which a tariff's cars should be dispatched."""
        return self.truth(day), price

    def oracle_demand(self, day: date, dispatch: str = ROUTES) -> Demand:
        """Return the Gaussian demand for which the oracle plans the day."""
        return self.best(day, dispatch).demand if self.scenario.log_normal else self.truth(day)

    def best(self, day: date, dispatch: str) -> OraclePlan:
        """Solve the oracle's plan for the day. Days with the same `conditions` share one solve."""
        key, planner = (self.conditions(day), dispatch), planner_named(dispatch)
        if key not in self._oracles:
            demand = truth = self.truth(day)
            moves = planner.dispatch(self.city, demand, self.limits)
            for _ in range(TANGENT_ROUNDS if self.scenario.log_normal else 0):
                demand = _tangent(truth, moves.price)
                moves = planner.dispatch(self.city, demand, self.limits)
            self._oracles[key] = OraclePlan(demand, self.expected_revenue(day, moves), moves.revenue_bound)
        return self._oracles[key]

    def conditions(self, day: date) -> tuple[float, float, int, tuple[Event, ...]]:
        """The day's factors on rates and on values, the delay of its requests in slots, and its events."""
        scenario, requests, values, delay = self.scenario, 1.0, 1.0, 0
        if day.isoweekday() > 5:
            requests, values = scenario.weekend_requests, scenario.weekend_values
            delay = round(scenario.weekend_delay * self.city.slots)
        if scenario.shift_day is not None and (day - self.first_day).days + 1 >= scenario.shift_day:
            requests, values = requests * scenario.shift_requests, values * scenario.shift_values
        return requests, values, delay, tuple(self._events.get(day, ()))

    def _acceptance(self, truth: Demand, arcs: Ints, price: Floats) -> Floats:
        demand = truth.take(arcs)
        if self.scenario.log_normal:
            demand = _tangent(demand, price)
        return demand.acceptance(price)


def _tangent(demand: Demand, price: Floats) -> Demand:
    """Return the Gaussian demand that matches log-normal values in acceptance and slope at these prices."""
    skewed = (demand.value_mean > 0) & (demand.value_sd > 0)
    mean = np.where(skewed, demand.value_mean, 1.0)
    log_variance = np.log1p((demand.value_sd / mean) ** 2)
    price = np.maximum(price, 1e-9 * mean)
    return Demand(
        demand.rate,
        np.where(skewed, price * (1 + np.log(mean / price) - log_variance / 2), demand.value_mean),
        np.where(skewed, price * np.sqrt(log_variance), demand.value_sd),
    )
