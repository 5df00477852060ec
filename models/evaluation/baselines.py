"""What a plan is measured against where the true demand is known."""

from collections.abc import Hashable
from datetime import date
from functools import cached_property

from ..arrays import Floats
from ..city.demand import Demand
from ..dispatch.first_come.solve import solve_first_come
from ..dispatch.plan import Dispatch
from ..dispatch.registry import planner_named
from ..learning.policies.fixed_price import FixedPrice
from ..names import DISPATCHES, FIRST_COME
from ..pricing.meter import tune_meter
from ..simulation.riders import Simulator
from ..streams import Purpose, stream


class Baselines:
    """The oracle, the meter, fixed prices and the bound among a simulator's riders.

    Each is worked out once for days of the same demand, and all of a replay's runs share them. The oracle
    and the fixed rate per km use the dispatch of the plan that they are set against.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.fixed_price = {dispatch: FixedPrice(simulator, dispatch) for dispatch in DISPATCHES}
        self._known: dict[tuple[Hashable, str], float] = {}

    def measure(self, day: date, dispatch: Dispatch) -> dict[str, float]:
        riders = self.simulator
        expected, oracle = riders.expected_revenue(day, dispatch), riders.oracle_revenue(day, dispatch.kind)
        return {
            "expected_revenue": expected,
            "oracle_revenue": oracle,
            "fixed_price_revenue": self.fixed_price_revenue(day, dispatch.kind),
            "meter_revenue": self.meter_revenue(day),
            "revenue_bound": riders.best(day, FIRST_COME).bound,
            "regret": oracle - expected,
        }

    def meter_revenue(self, day: date) -> float:
        """With first-come dispatch, and the repositioning of the fluid flow for the day's demand."""
        riders, key = self.simulator, (self.simulator.conditions(day), "meter")
        if key not in self._known:
            demand, price = self._at_meter(day)
            moves = solve_first_come(riders.city, demand, riders.limits, prices=price, refined=False)
            self._known[key] = riders.expected_revenue(day, moves)
        return self._known[key]

    def fixed_price_revenue(self, day: date, dispatch: str) -> float:
        riders, policy = self.simulator, self.fixed_price[dispatch]
        if (key := (riders.conditions(day), dispatch)) not in self._known:
            belief = policy.sample(policy.update({}, day), day, stream(riders.seed, day, Purpose.SAMPLE))
            moves = planner_named(dispatch).dispatch(riders.city, belief.demand, riders.limits, belief.prices)
            self._known[key] = riders.expected_revenue(day, moves)
        return self._known[key]

    def _at_meter(self, day: date) -> tuple[Demand, Floats]:
        """The demand and the prices for which the meter's cars are moved."""
        return self.simulator.truth(day), self._meter

    @cached_property
    def _meter(self) -> Floats:
        riders = self.simulator
        return tune_meter(riders.city, riders.demand, riders.limits).prices(riders.city, riders.limits)
