"""Small towns of individual riders, and a workspace's daily loop among them, in memory."""

import tempfile
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from fairfare.models.arrays import Floats
from fairfare.models.city.demand import Accepts, Demand
from fairfare.models.city.network import City, Prior
from fairfare.models.city.responses import Responses
from fairfare.models.day import DaySteps, LearnerState
from fairfare.models.dispatch.plan import Dispatch
from fairfare.models.dispatch.registry import planner_named
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.learning.posterior import Posterior
from fairfare.models.learning.screening.absurd_plans import absurdities
from fairfare.models.names import FIRST_COME
from fairfare.models.pricing.limits import NO_LIMITS
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.population import Population
from fairfare.models.simulation.quote_log import QuoteLog, Quotes
from fairfare.models.simulation.riders import FIRST_DAY
from fairfare.models.simulation.tariffs import Tariff
from fairfare.models.simulation.values import Law, Values
from fairfare.models.streams import Purpose, stream
from fairfare.storage.quote_logs import write_quote_log
from fairfare.storage.responses import read_responses

PLANNER = planner_named(FIRST_COME)
ZONES, SLOTS = 5, 4  # few, so that a plan takes a moment however many riders there are
_BASE_FARE, _FARE_PER_KM = 3.0, 2.0
_FARE_SCATTER = 0.08  # sd of the log of an arc's fare around that line, as traffic and tolls would cause
_CARS_PER_TRIP = 0.35, 0.7  # from a fleet that is often short of cars to one that seldom is
_TRIP_SPREAD = 0.3  # nine trips in ten are from 0.6 to 1.6 times their arc's mean
_WEATHER_REQUESTS, _WEATHER_VALUES = 0.1, 0.05  # days swing by 10% in requests and 5% in values
_LOOKS = 2.0  # at a price by each rider, on average; only a raw log shows them
_ORACLE_ROUNDS = 20  # at most, of planning for the tangent at the last prices; log-normal values need ten
_SETTLED = 0.005  # a change of the mean price that is worth nothing, since revenue is flat at its peak


@dataclass(frozen=True)
class Town:
    """A generated town. Without a `law`, every rider's value is exactly the arc's fare."""

    requests: int
    law: Law | None
    acceptance: float
    elasticity: float
    seed: int

    def __str__(self) -> str:
        riders = f"{self.law}, {self.acceptance:.0%}, {self.elasticity:g}" if self.law else "fixed fares"
        return f"{self.requests:,} a day, {riders}"

    @cached_property
    def population(self) -> Population:
        rng = np.random.default_rng(self.seed)
        drivers = round(self.requests * self.acceptance * rng.uniform(*_CARS_PER_TRIP))
        city, demand = generate_city(ZONES, SLOTS, drivers, self.requests, self.seed)
        line = _BASE_FARE + _FARE_PER_KM * city.km
        fare = (line * rng.lognormal(0.0, _FARE_SCATTER, city.arc_count)).round(1)
        city = replace(city, fare=fare, prior=Prior(_BASE_FARE, _FARE_PER_KM, self.requests))
        if self.law is None:
            return Population(city, demand.rate, fare, Values(Law.GAUSSIAN, fare, 0 * fare))
        values = Values.calibrated(self.law, fare, self.acceptance, self.elasticity)
        return Population(
            city, demand.rate, fare, values, _TRIP_SPREAD, _WEATHER_REQUESTS, _WEATHER_VALUES, _LOOKS
        )

    @property
    def city(self) -> City:
        return self.population.city

    def prior(self, elasticity_factor: float = 1.0) -> Demand:
        """What `fit` makes of the town's trips, given its acceptance and this multiple of its elasticity."""
        riders, values = self.population, self.population.values
        if self.law:
            elasticity = elasticity_factor * self.elasticity
            values = Values.calibrated(Law.GAUSSIAN, riders.fare, self.acceptance, elasticity)
        return Demand(riders.rate, values.median, values.scale)

    def mean_price(self, plan: Dispatch) -> float:
        return float(np.average(plan.price, weights=self.population.rate))

    def revenue(self, plan: Dispatch) -> float:
        """What the plan earns on average from the true riders."""
        riders = self.population
        return PLANNER.revenue(self.city, plan, Accepts(riders.rate * riders.acceptance(plan.price)))


@cache
def oracle(town: Town) -> tuple[Dispatch, float]:
    """The best plan of flat prices for the true riders, made without knowing the weather, and its revenue."""
    price = town.population.fare
    for _ in range(_ORACLE_ROUNDS):
        plan = PLANNER.dispatch(town.city, town.population.tangent(price))
        change, price = np.average(abs(plan.price / price - 1), weights=town.population.rate), plan.price
        if change < _SETTLED:
            break
    return plan, town.revenue(plan)


class Operation:
    """`pooled` in a town, day by day. As in a workspace, it learns only from days that pass the screening.

    Nobody vouches for a day that is set aside, and a plan that would be held is counted but still used.
    """

    def __init__(self, town: Town, prior: Demand | None, days_of_history: int = 0) -> None:
        self.town, policy = town, Pooled(town.city, prior=prior)
        self._state = LearnerState(DaySteps(policy, FIRST_COME, town.seed), policy.blank())
        self.day = FIRST_DAY - timedelta(days_of_history)
        self.screened = 0
        self.set_aside: list[str] = []  # the kind of each suspicion
        self.planned = 0
        self.held: list[float] = []  # the share of the oracle's revenue that each held plan would have earned
        self._prior = prior or self._state.posterior(self.day).demand
        self._posterior: Posterior | None = None

    @property
    def posterior(self) -> Posterior:
        if self._posterior is None:
            self._posterior = self._state.posterior(self.day)
        return self._posterior

    def plan(self) -> Dispatch:
        """Today's plan."""
        city, steps, recent = self.town.city, self._state.steps, list(self._state.recent.values())
        plan = steps.dispatch(city, steps.sample(self.day, self.posterior))
        self.planned += 1
        if absurdities(city, plan, self.posterior, recent, lambda: self._prior, NO_LIMITS):
            self.held.append(self.town.revenue(plan) / oracle(self.town)[1])
        return plan

    def run_tariff(self, tariff: Tariff, days: int, raw: bool = False) -> None:
        """Pass some days at the operator's own prices, with no plan published.

        A `raw` log has a row for every look at a price, and goes through a file and the inbox's reader.
        """
        population = self.town.population
        for _ in range(days):
            rng = stream(self.town.seed, self.day, Purpose.RIDERS)
            quotes = tariff.quote(population, population.draw(rng), rng)
            self._take_in(self._read(quotes.log(population.city, rng)) if raw else quotes.responses(), None)

    def run_prices(self, price: Floats) -> None:
        """Pass one day with these published prices in the whole town."""
        riders = self.town.population.draw(stream(self.town.seed, self.day, Purpose.RIDERS))
        self._take_in(Quotes(riders, price[riders.arc]).responses(), price)

    def run_plan(self) -> Dispatch:
        """Pass one day with the day's own plan, and return that plan."""
        plan = self.plan()
        self.run_prices(plan.price)
        return plan

    def _read(self, log: QuoteLog) -> Responses:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"{self.day}.parquet"
            write_quote_log(path, self.town.city, self.day, log)
            return read_responses([path], self.town.city, self.day).responses

    def _take_in(self, responses: Responses, published: Floats | None) -> None:
        self._state = self._state.observe(self.day, responses, published, self.posterior)
        self.screened += 1
        if self._state.previous_suspicion:
            self.set_aside.append(self._state.previous_suspicion.kind)
        self.day, self._posterior = self.day + timedelta(1), None
