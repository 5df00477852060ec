"""Simulated riders, and what a plan is truly worth among them."""

from datetime import date

import numpy as np

from ..arrays import Floats, Ints
from ..city import City
from ..demand import Demand, expected_served
from ..dispatch.solve import solve_dispatch
from ..learning.counts import served_moments
from ..plan import Dispatch
from ..prices import NO_LIMITS, PriceLimits
from ..responses import Responses
from ..streams import Purpose, stream
from .scenario import STEADY, Scenario

FIRST_DAY = date(2024, 1, 1)  # a Monday

_TANGENT_ROUNDS = 4


class Simulator:
    """Each day's riders depend on the seed and the date alone, so every policy meets the same ones."""

    def __init__(
        self,
        city: City,
        demand: Demand,
        *,
        seed: int = 0,
        scenario: Scenario = STEADY,
        limits: PriceLimits = NO_LIMITS,
        first_day: date = FIRST_DAY,
    ) -> None:
        self.city, self.demand, self.seed = city, demand, seed
        self.scenario, self.limits, self.first_day = scenario, limits, first_day
        self._oracles: dict[tuple[float, float, int], tuple[Demand, float]] = {}

    def truth(self, day: date) -> Demand:
        """The day's rates, and the mean and sd of its values."""
        requests, values, delay = self._changes(day)
        city, rate = self.city, self.demand.rate
        if delay:
            earlier = city.find_arcs(city.origin, city.destination, (city.slot - delay) % city.slots)
            rate = np.where(earlier >= 0, rate[earlier], rate)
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

    def expected_revenue(self, day: date, dispatch: Dispatch) -> float:
        """What the dispatch earns on average over the day's possible riders."""
        truth, arcs = self.truth(day), np.flatnonzero(dispatch.drivers)
        drivers, price = dispatch.drivers[arcs], dispatch.price[arcs]
        share, excess = self._acceptance(truth, arcs, price), self.scenario.dispersion - 1
        if excess:
            served = served_moments(drivers, truth.rate[arcs] * share, 1 + excess * share)[0]
        else:
            served = expected_served(drivers, truth.rate[arcs] * share)
        return float((price * served).sum()) - dispatch.cost

    def oracle_revenue(self, day: date) -> float:
        return self._oracle(day)[1]

    def oracle_demand(self, day: date) -> Demand:
        """The Gaussian-Poisson demand that the oracle plans for: the truth, unless values are log-normal."""
        return self._oracle(day)[0] if self.scenario.log_normal else self.truth(day)

    def _oracle(self, day: date) -> tuple[Demand, float]:
        changes = self._changes(day)
        if changes not in self._oracles:
            demand = truth = self.truth(day)
            dispatch = solve_dispatch(self.city, demand, self.limits)
            for _ in range(_TANGENT_ROUNDS if self.scenario.log_normal else 0):
                demand = _tangent(truth, dispatch.price)
                dispatch = solve_dispatch(self.city, demand, self.limits)
            self._oracles[changes] = demand, self.expected_revenue(day, dispatch)
        return self._oracles[changes]

    def _changes(self, day: date) -> tuple[float, float, int]:
        """The day's factors on rates and on values, and the delay of its requests in slots."""
        scenario, requests, values, delay = self.scenario, 1.0, 1.0, 0
        if day.isoweekday() > 5:
            requests, values = scenario.weekend_requests, scenario.weekend_values
            delay = round(scenario.weekend_delay * self.city.slots)
        if scenario.shift_day is not None and (day - self.first_day).days + 1 >= scenario.shift_day:
            requests, values = requests * scenario.shift_requests, values * scenario.shift_values
        return requests, values, delay

    def _acceptance(self, truth: Demand, arcs: Ints, price: Floats) -> Floats:
        demand = truth.take(arcs)
        if self.scenario.log_normal:
            demand = _tangent(demand, price)
        return demand.acceptance(price)


def _tangent(demand: Demand, price: Floats) -> Demand:
    """Gaussian values with the log-normal ones' acceptance at these prices, and its slope."""
    skewed = (demand.value_mean > 0) & (demand.value_sd > 0)
    mean = np.where(skewed, demand.value_mean, 1.0)
    log_variance = np.log1p((demand.value_sd / mean) ** 2)
    price = np.maximum(price, 1e-9 * mean)
    return Demand(
        demand.rate,
        np.where(skewed, price * (1 + np.log(mean / price) - log_variance / 2), demand.value_mean),
        np.where(skewed, price * np.sqrt(log_variance), demand.value_sd),
    )
