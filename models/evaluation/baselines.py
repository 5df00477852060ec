"""The baselines that a plan is compared with when the true demand is known.

A baseline is a rule that makes a dispatch for a given city and day. `Baselines.follow` applies the rule day
after day under the same price limits as a policy, `max_move` included. Under surge pricing, that covers the
highest mean multiple too, but a baseline has neither price tests nor a ramp.
"""

from collections.abc import Callable, Hashable, Iterator
from datetime import date
from functools import cached_property, partial
from itertools import count

import numpy as np

from ..arrays import Floats
from ..city.network import City
from ..day import DaySteps
from ..dispatch.first_come.meter import tune_meter
from ..dispatch.first_come.solve import solve_first_come
from ..dispatch.plan import Dispatch
from ..dispatch.registry import planner_named
from ..learning.history import Evidence
from ..learning.policies.base import Belief, Policy
from ..learning.policies.fixed_price import FixedPrice
from ..learning.policies.oracle import Oracle
from ..learning.posterior import Posterior
from ..names import DISPATCHES, FIRST_COME
from ..pricing.limits import limited_from
from ..simulation.recorded import RecordedSimulator
from ..simulation.riders import Simulator
from ..simulation.trips import TripSimulator
from .outcome import DayResult
from .todays_fares import ordinary_dispatch, same_fare_dispatch, scaled_fares, tune_multiple

Rule = Callable[[City, date], Dispatch]
Earnings = Callable[[date, Dispatch], float]

_SETTLED = 1e-4  # Prices that move by less than this share in a day earn practically the same.


class Baselines:
    """The revenues of the baselines among one simulator's riders.

    Results are cached, so all the runs of a comparison should share one instance. In every method, `kind`
    names a kind of dispatch, and a revenue is one day's expected income less driving costs.

    Surge pricing allows no rate per km. The meter and fixed prices then both charge the best single multiple
    of today's fares, and differ only in how they move the cars.

    Attributes:
        simulator: The riders, with the city and the price limits.
        fixed_price: The policy `fixed-price` for each kind of dispatch. Each tunes its rate on first use.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        fixed_price = _FixedPriceBesideOldTariff if isinstance(simulator, TripSimulator) else FixedPrice
        self.fixed_price = {kind: fixed_price(simulator, kind) for kind in DISPATCHES}
        if simulator.limits.is_surge:
            self.fixed_price[FIRST_COME] = _SingleMultiple(simulator, lambda: self._meter_prices)
        self._dispatches: dict[Hashable, Dispatch] = {}
        self._revenues: dict[Hashable, float] = {}
        self._paths: dict[Hashable, Iterator[tuple[date, Dispatch]]] = {}
        self._multiples: dict[str, float] = {}

    def measure(self, day: date, dispatch: Dispatch) -> DayResult:
        """Return the dispatch's expected revenue and regret on the day, with every baseline's revenue."""
        riders, kind = self.simulator, dispatch.kind
        expected, oracle = riders.expected_revenue(day, dispatch), self.oracle_revenue(day, kind)
        fixed = self._play(day, ("fixed-price", kind), self.fixed_price[kind], kind)
        result = self.todays_fares(day, kind)
        if riders.limits.is_surge:
            result = DayResult(best_multiple=self._best_multiple(kind), best_multiple_revenue=fixed) | result
        return result | DayResult(
            expected_revenue=expected,
            oracle_revenue=oracle,
            fixed_price_revenue=fixed,
            meter_revenue=self.meter_revenue(day),
            revenue_bound=riders.revenue_bound(day),
            regret=oracle - expected,
        )

    def oracle_revenue(self, day: date, kind: str) -> float:
        """Return the revenue of the best plan for the day's true demand."""
        if self.simulator.limits.max_move is None:  # The simulator has already solved this case.
            return self.simulator.oracle_revenue(day, kind)
        return self._play(day, ("oracle", kind), Oracle(self.simulator, kind), kind)

    def meter_revenue(self, day: date) -> float:
        """Return the tuned meter's revenue, with first-come dispatch and the fluid LP's repositioning."""

        def rule(city: City, day: date) -> Dispatch:
            demand, price = self.simulator.as_planned(day, self._meter_prices)
            return solve_first_come(city, demand, self.simulator.limits, prices=price, refined=False)

        return self.follow(day, "meter", rule)

    def todays_fares(self, day: date, kind: str) -> DayResult:
        """Return what today's fares earn on a recorded day. For other riders, the result is empty.

        The fares are played with today's dispatch, with the planner's moves, and at their best multiple. Only
        the multiple is subject to the price limits, because the other two change no price. All three
        charge each rider by their own recorded fare, whatever the plans' pricing. So does the plan that
        keeps the average fare, which has first-come dispatch for every `kind`.
        """
        riders, planner = self.simulator, planner_named(kind)
        if not isinstance(riders, RecordedSimulator):
            return DayResult()
        city, demand, fare, limits = riders.city, riders.demand, riders.fare, riders.limits
        multiple, takings = self._best_multiple(kind), partial(riders.takings, own_fares=True)
        today = takings(day, self._once("today", lambda: ordinary_dispatch(city, demand, fare)))
        repositioned = self._once(("today", kind), lambda: planner.dispatch(city, demand, prices=fare))
        same_fare = takings(day, self._once("same fare", lambda: same_fare_dispatch(city, demand, limits)))
        return DayResult(
            recorded_trips=float(len(riders.trips[day])),
            recorded_income=riders.recorded_income(day),
            same_fare_revenue=same_fare.revenue,
            same_fare_rides=same_fare.rides,
            current_fares_revenue=today.revenue,
            current_fares_income=today.income,
            current_fares_rides=today.rides,
            repositioned_revenue=takings(day, repositioned).revenue,
            best_multiple=multiple,
            best_multiple_revenue=self.follow(
                day,
                ("multiple", kind),
                lambda city, _: planner.dispatch(city, demand, limits, multiple * fare),
                lambda day, dispatch: takings(day, dispatch).revenue,
            ),
        )

    def follow(self, day: date, name: Hashable, rule: Rule, earnings: Earnings | None = None) -> float:
        """Return the revenue on one day of a baseline that has followed its rule since day 1.

        Args:
            day: One of the simulator's days, from day 1 on.
            name: The key under which the baseline's results are cached.
            rule: Makes the dispatch for a city and a day. Under `max_move`, the city holds the baseline's own
                prices of the day before, and the planner keeps the new prices within reach of them.
            earnings: Gives a dispatch's revenue on a day. The default is the simulator's `expected_revenue`.
        """
        riders = self.simulator
        earnings = earnings or riders.expected_revenue
        if riders.limits.max_move is not None:
            path = self._paths.setdefault(name, self._path(rule))
            while (name, day) not in self._revenues:
                played, dispatch = next(path)
                self._revenues[name, played] = earnings(played, dispatch)
            return self._revenues[name, day]
        key = name, riders.conditions(day)
        if isinstance(riders, RecordedSimulator):  # One dispatch meets different riders on each day.
            return earnings(day, self._once(key, lambda: rule(riders.city, day)))
        if key not in self._revenues:
            self._revenues[key] = earnings(day, rule(riders.city, day))
        return self._revenues[key]

    def _path(self, rule: Rule) -> Iterator[tuple[date, Dispatch]]:
        """Yield each day's dispatch under `max_move`. Once the prices have settled, it is reused."""
        riders, price, settled = self.simulator, None, False
        solved_for: Hashable = None
        for day in map(riders.date_of, count(1)):
            if not settled or riders.conditions(day) != solved_for:
                dispatch = rule(limited_from(riders.city, riders.limits, price), day)
                settled = price is not None and np.allclose(dispatch.price, price, rtol=_SETTLED, atol=0)
                price, solved_for = dispatch.price, riders.conditions(day)
            yield day, dispatch

    def _play(self, day: date, name: Hashable, policy: Policy, kind: str) -> float:
        """Return the revenue of a policy that knows the demand and so needs no responses."""
        steps = DaySteps(policy, kind, self.simulator.seed, self.simulator.limits)
        return self.follow(
            day, name, lambda city, day: steps.dispatch(city, steps.sample(day, policy.update({}, day)))
        )

    def _once(self, name: Hashable, solve: Callable[[], Dispatch]) -> Dispatch:
        if name not in self._dispatches:
            self._dispatches[name] = solve()
        return self._dispatches[name]

    def _best_multiple(self, kind: str) -> float:
        if kind not in self._multiples:
            riders = self.simulator
            demand = riders.gaussian_demand
            if (
                riders.scenario.log_normal and not riders.draws_trips
            ):  # This one is right near the best prices.
                demand = riders.oracle_demand(riders.first_day, kind)
            self._multiples[kind] = tune_multiple(riders.city, demand, riders.limits, kind)
        return self._multiples[kind]

    @cached_property
    def _meter_prices(self) -> Floats:
        city, limits = self.simulator.city, self.simulator.limits
        if limits.is_surge:
            return scaled_fares(city, limits, self._best_multiple(FIRST_COME))
        return tune_meter(city, self.simulator.gaussian_demand, limits).prices(city, limits)


class _FixedPriceBesideOldTariff(FixedPrice):
    """Fixed prices among riders with trips of their own, where some zones keep the old tariff.

    The rate is tuned as if the whole city used it. The cars are then sent for what each zone really charges.
    """

    @cached_property
    def rate_per_km(self) -> float:
        gaussian = Simulator(self.city, self._truth.gaussian_demand, limits=self.limits)
        return FixedPrice(gaussian, self._dispatch).rate_per_km

    def update(self, evidence: Evidence, day: date) -> Posterior:
        return Posterior(self._belief(day).demand, dispersion=self._truth.scenario.dispersion)

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        return self._belief(day)

    def _belief(self, day: date) -> Belief:
        price = self.limits.nearest_allowed(self.rate_per_km * self.city.km, self.city)
        return Belief(*self._truth.as_planned(day, price))


class _SingleMultiple(_FixedPriceBesideOldTariff):
    """Fixed prices under surge pricing. `prices` gives the best single multiple of each arc's fare."""

    def __init__(self, truth: Simulator, prices: Callable[[], Floats]) -> None:
        super().__init__(truth, FIRST_COME)
        self._prices = prices

    def _belief(self, day: date) -> Belief:
        return Belief(*self._truth.as_planned(day, self._prices()))
