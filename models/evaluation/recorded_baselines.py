"""What today's fares, and the other baselines, earn from a recorded day's riders."""

from datetime import date
from functools import cache, cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from ..arrays import Floats, sums
from ..city.demand import Accepts, Demand
from ..city.network import City
from ..dispatch.first_come.solve import fluid_bound, solve_first_come
from ..dispatch.plan import Dispatch, FirstComeDispatch
from ..dispatch.registry import planner_named, planner_of
from ..pricing.limits import PriceLimits
from ..simulation.recorded import LEAST_ACCEPTANCE, RecordedSimulator, todays_fares
from .baselines import Baselines

_LOWEST_MULTIPLE = 0.2  # of today's fares, where no floor bounds the search; its log must be finite
_TAIL_SDS = 3.0  # sds above the mean value, or above 0 if that is higher: at most one rider in 700 is left
_PRECISION = 0.02  # of the multiple; revenue is flat at its peak, so it is right to about the square


class RecordedBaselines(Baselines):
    """Each baseline is planned once, for the city's demand, and then meets each day's riders."""

    simulator: RecordedSimulator

    def __init__(self, simulator: RecordedSimulator) -> None:
        super().__init__(simulator)
        self._moves: dict[tuple[str, str], Dispatch] = {}  # by the prices' name and the dispatch
        self._multiples: dict[str, float] = {}  # by the dispatch

    def measure(self, day: date, dispatch: Dispatch) -> dict[str, float]:
        riders = self.simulator
        planned, oracle = riders.takings(day, dispatch), riders.oracle_revenue(day, dispatch.kind)
        return self.todays_fares(day, dispatch.kind) | {
            "income": planned.income,
            "expected_revenue": planned.revenue,
            "oracle_revenue": oracle,
            "fixed_price_revenue": self.fixed_price_revenue(day, dispatch.kind),
            "meter_revenue": self.meter_revenue(day),
            "revenue_bound": self._bound(day),
            "regret": oracle - planned.revenue,
        }

    def todays_fares(self, day: date, dispatch: str) -> dict[str, float]:
        """The day as it is run today; then with this dispatch, at those fares and at their best multiple."""
        riders = self.simulator
        if dispatch not in self._multiples:
            self._multiples[dispatch] = tune_multiple(riders.city, riders.demand, riders.limits, dispatch)
        today, multiple = riders.takings(day, self._today), self._multiples[dispatch]
        scaled = riders.limits.nearest_allowed(multiple * riders.fare, riders.city)
        return {
            "recorded_trips": float(len(riders.trips[day])),
            "current_fares_revenue": today.revenue,
            "current_fares_income": today.income,
            "current_fares_rides": today.rides,
            "repositioned_revenue": self._revenue(day, "fares", riders.fare, dispatch),
            "best_multiple": multiple,
            "best_multiple_revenue": self._revenue(day, "multiple", scaled, dispatch),
        }

    def meter_revenue(self, day: date) -> float:
        return self.simulator.expected_revenue(day, self._meter_moves)

    def fixed_price_revenue(self, day: date, dispatch: str) -> float:
        city, rate = self.simulator.city, self.fixed_price[dispatch].rate_per_km
        return self._revenue(
            day, "fixed", self.simulator.limits.nearest_allowed(rate * city.km, city), dispatch
        )

    def _revenue(self, day: date, name: str, price: Floats, dispatch: str) -> float:
        """At prices that are the same every day, with the best moves for them."""
        riders = self.simulator
        if (name, dispatch) not in self._moves:
            planner = planner_named(dispatch)
            self._moves[name, dispatch] = planner.dispatch(riders.city, riders.demand, prices=price)
        return riders.expected_revenue(day, self._moves[name, dispatch])

    def _bound(self, day: date) -> float:
        """Given the day's trips, an arc's riders are on average its trips over its acceptance."""
        riders, demand = self.simulator, self.simulator.demand
        trips = sums(riders.trips[day], np.ones(len(riders.trips[day])), riders.city.arc_count)
        rate = trips / np.maximum(demand.acceptance(riders.fare), LEAST_ACCEPTANCE)
        return fluid_bound(riders.city, Demand(rate, demand.value_mean, demand.value_sd), riders.limits)

    @cached_property
    def _today(self) -> FirstComeDispatch:
        return ordinary_dispatch(self.simulator.city, self.simulator.demand, self.simulator.fare)

    @cached_property
    def _meter_moves(self) -> FirstComeDispatch:
        return ordinary_dispatch(self.simulator.city, self.simulator.demand, self._meter)


def ordinary_dispatch(city: City, demand: Demand, price: Floats) -> FirstComeDispatch:
    """First-come dispatch at these prices, with the repositioning of the fluid flow, as the meter has."""
    return solve_first_come(city, demand, prices=price, refined=False)


def at_todays_fares(city: City, demand: Demand) -> tuple[Floats, Floats]:
    """Per arc, on an average day: the riders who accept today's fare, and those of them who get a car."""
    fare = todays_fares(city)
    accepts = Accepts(demand.rate * demand.acceptance(fare))
    moves = ordinary_dispatch(city, demand, fare)
    return accepts.mean, planner_of(moves).served(city, moves, accepts)


def tune_multiple(city: City, demand: Demand, limits: PriceLimits, dispatch: str) -> float:
    """The factor on all fares that earns most under this demand, with prices held within the limits."""
    fare, planner = todays_fares(city), planner_named(dispatch)
    weight = demand.rate * fare
    if not weight.any():
        return 1.0

    @cache
    def loss(log_multiple: float) -> float:
        price = limits.nearest_allowed(np.exp(log_multiple) * fare, city)
        accepts = Accepts(demand.rate * demand.acceptance(price))
        return -planner.revenue(city, planner.dispatch(city, demand, prices=price), accepts)

    # Beyond the limits every multiple gives the same prices, and the search would lose its way there.
    paid, (low, high) = weight > 0, limits.price_range(city)
    highest = np.minimum(high, np.maximum(demand.value_mean, 0.0) + _TAIL_SDS * demand.value_sd)
    least = max(float((low[paid] / fare[paid]).min()), _LOWEST_MULTIPLE)
    ends = np.log([least, max(float((highest[paid] / fare[paid]).max()), least)]).tolist()
    peak = minimize_scalar(loss, bounds=ends, method="bounded", options={"xatol": _PRECISION})
    return float(np.exp(min([float(np.clip(0.0, *ends)), *ends, float(peak.x)], key=loss)))
