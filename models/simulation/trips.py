"""A replay's riders when each has a trip of their own, and the fleet has an older tariff."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..arrays import Bools, Floats, Ints, dot, sums
from ..city.demand import Accepts, Demand
from ..city.responses import Responses
from ..dispatch.first_come.solve import solve_first_come
from ..dispatch.plan import Dispatch
from ..dispatch.registry import planner_named, planner_of
from ..learning.trust import mark_trusted
from ..names import ROUTES
from ..streams import Purpose, stream
from .population import ANY_WEATHER, Population, Weather
from .quote_log import QuoteLog, Quotes
from .riders import TANGENT_ROUNDS, OraclePlan, Simulator
from .tariffs import Tariff, metered_sales, usual_fares
from .values import Values

# Gauss-Hermite nodes over the weather. Three suffice, since revenue is nearly quadratic in it.
_SCORES, _WEIGHTS = hermegauss(3)
_TINY = 1e-100  # keeps an arc without riders from dividing by 0


class TripSimulator(Simulator):
    """Riders from a `Population`, who meet the plan's prices in some zones and the old tariff in the rest.

    The old tariff is each trip's metered fare times a surge that follows the weather. It was used everywhere
    before day 1. Cars follow the plan in every zone.

    Expected revenue is a mean over the weather, which no plan knows in advance. The oracle knows how riders
    behave, but it is bound like any policy: it sets one flat price for each arc, in the adopting zones alone.
    """

    draws_trips = True

    @cached_property
    def fare(self) -> Floats:
        """Per arc, the old tariff's mean fare before any surge."""
        return usual_fares(self.city, self.demand)

    @cached_property
    def adopting(self) -> Bools:
        """Per arc, whether its riders are quoted the plan's price.

        The adopting zones are evenly spaced in order of their requests, starting with the busiest.
        """
        zones = len(self.city.zones)
        by_requests = np.argsort(-sums(self.city.origin, self.demand.rate, zones), kind="stable")
        chosen = np.diff(np.ceil(np.round(np.arange(zones + 1) * self.scenario.adoption, 9))) > 0
        return np.isin(self.city.origin, by_requests[chosen])

    @cached_property
    def gaussian_demand(self) -> Demand:
        """The Gaussian demand with day 1's acceptance and slope at the best prices, in every zone."""
        population, demand = self.population(self.first_day), self.truth(self.first_day)
        for _ in range(TANGENT_ROUNDS):
            plan = solve_first_come(self.city, demand, self.limits, refined=False)
            demand = population.tangent(plan.price)
        return demand

    def population(self, day: date) -> Population:
        """The day's riders. `truth` gives their values for a trip of mean length in mean weather."""
        truth, scenario = self.truth(day), self.scenario
        return Population(
            self.city,
            truth.rate,
            self.fare,
            Values.of(truth, scenario.log_normal),
            trip_spread=scenario.trip_spread,
            weather_requests=scenario.weather_requests,
            weather_values=scenario.weather_values,
            looks=scenario.looks,
            dispersion=scenario.dispersion,
        )

    def quote_log(self, day: date, price: Floats | None) -> QuoteLog:
        """The day's raw log, given the plan's `price` on each arc, or None for a day without a plan."""
        rng = stream(self.seed, day, Purpose.RIDERS)
        return self._quotes(day, price, rng).log(self.city, rng)

    def responses(self, day: date, price: Floats | None) -> Responses:
        """What a workspace makes of `quote_log`: one request for each rider, marked as trusted or not."""
        quotes = self._quotes(day, price, stream(self.seed, day, Purpose.RIDERS))
        return mark_trusted(self.city, quotes.responses(), [] if price is None else [price])

    def earlier_responses(self) -> Iterator[tuple[date, Responses]]:
        return ((day, self.responses(day, None)) for day in self.earlier_days)

    def acceptance(self, day: date, arcs: Ints, price: Floats) -> Floats:
        """The true share of these arcs' riders who would accept these flat prices."""
        return self.population(day).acceptance(price, arcs)

    def accepts(self, day: date, price: Floats) -> Accepts:
        return self._accepts(self.population(day), price, ANY_WEATHER, np.arange(len(price)))[0]

    def expected_revenue(self, day: date, dispatch: Dispatch) -> float:
        population, planner, revenues = self.population(day), planner_of(dispatch), []
        pools = planner.car_pools(self.city)
        for score in _SCORES:
            accepts, paid = self._accepts(population, dispatch.price, Weather.on_day(score), pools)
            revenues.append(planner.revenue(self.city, replace(dispatch, price=paid), accepts))
        return float(np.average(revenues, weights=_WEIGHTS))

    def oracle_demand(self, day: date, dispatch: str = ROUTES) -> Demand:
        return self.best(day, dispatch).demand

    def best(self, day: date, dispatch: str) -> OraclePlan:
        key, planner = (self.conditions(day), dispatch), planner_named(dispatch)
        if key not in self._oracles:
            price = planner.dispatch(self.city, self.truth(day), self.limits).price
            for _ in range(TANGENT_ROUNDS):
                demand, _ = self.as_planned(day, price)
                moves = planner.dispatch(self.city, demand, self.limits)
                price = moves.price
            # The old tariff need not keep to the plan's price limits, so it may earn more than was planned.
            accepts, paid = self._sales(self.population(day), price, ANY_WEATHER)
            beyond_limits = dot(accepts * ~self.adopting, np.maximum(paid - demand.value_mean, 0.0))
            revenue = self.expected_revenue(day, moves)
            self._oracles[key] = OraclePlan(demand, revenue, moves.revenue_bound + beyond_limits)
        return self._oracles[key]

    def as_planned(self, day: date, price: Floats) -> tuple[Demand, Floats]:
        """The Gaussian demand and the prices that tell a planner what will happen at these flat prices.

        In the adopting zones, that is the tangent to the true demand. Elsewhere it is the riders who accept
        the old tariff, all with one value: the allowed price that is nearest to the mean of what they pay.
        """
        population, ours = self.population(day), self.adopting
        tangent, (accepts, paid) = population.tangent(price), self._sales(population, price, ANY_WEATHER)
        paid = self.limits.nearest_allowed(paid, self.city)
        demand = Demand(
            np.where(ours, tangent.rate, accepts),
            np.where(ours, tangent.value_mean, paid),
            np.where(ours, tangent.value_sd, 0.0),
        )
        return demand, paid

    def _quotes(self, day: date, price: Floats | None, rng: np.random.Generator) -> Quotes:
        population = self.population(day)
        riders = population.draw(rng)
        quotes = Tariff(surge=self.scenario.surge).quote(population, riders, rng)
        if price is None:
            return quotes
        return replace(quotes, price=np.where(self.adopting[riders.arc], price[riders.arc], quotes.price))

    def _sales(self, population: Population, price: Floats, weather: Weather) -> tuple[Floats, Floats]:
        """Per arc, the mean number of riders who accept in this weather, and the mean price that they pay."""
        share, paid = metered_sales(population, self.scenario.surge, weather)
        arcs = np.flatnonzero(self.adopting & (population.rate > 0))
        share[arcs] = population.acceptance(price[arcs], arcs, weather)
        return population.requests(weather) * share, np.where(self.adopting, price, paid)

    def _accepts(
        self, population: Population, price: Floats, weather: Weather, pools: Ints
    ) -> tuple[Accepts, Floats]:
        """Like `_sales`, with the variance that the weather's remaining uncertainty adds to the counts.

        Arcs with the same number in `pools` compete for the same cars and share their weather. Each is
        given its covariance with their total, so that the total has the right variance.
        """
        mean, paid = self._sales(population, price, weather)
        known = (Weather(weather.mean + weather.sd * score, 0.0) for score in _SCORES)
        apart = np.array([self._sales(population, price, one)[0] for one in known])
        apart -= np.average(apart, axis=0, weights=_WEIGHTS)
        total = np.array([np.bincount(pools, row)[pools] for row in apart])
        covariance = np.maximum(np.average(apart * total, axis=0, weights=_WEIGHTS), 0.0)
        share = mean / np.maximum(population.requests(weather), _TINY)
        dispersion = 1 + (population.dispersion - 1) * share + covariance / np.maximum(mean, _TINY)
        return Accepts(mean, dispersion), paid
