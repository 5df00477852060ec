"""What a replayed plan is measured against."""

from datetime import date

from ..models.dispatch.solve import solve_dispatch
from ..models.plan import Dispatch
from ..models.policies.fixed_price import FixedPrice
from ..models.simulation.riders import Simulator
from ..models.streams import Purpose, stream
from ..storage.workspace.documents import digest


class Yardsticks:
    """The oracle and fixed prices among a simulator's riders. All of a replay's policies share one."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.fixed_price = FixedPrice(simulator)
        self._fixed_revenue: dict[str, float] = {}  # by the day's true demand

    def measure(self, day: date, dispatch: Dispatch) -> dict[str, float]:
        expected, oracle = self.simulator.expected_revenue(day, dispatch), self.simulator.oracle_revenue(day)
        return {
            "expected_revenue": expected,
            "oracle_revenue": oracle,
            "fixed_price_revenue": self._fixed_price_revenue(day),
            "regret": oracle - expected,
        }

    def _fixed_price_revenue(self, day: date) -> float:
        riders, policy = self.simulator, self.fixed_price
        truth = digest(*vars(riders.truth(day)).values())
        if truth not in self._fixed_revenue:
            belief = policy.sample(policy.update({}, day), day, stream(riders.seed, day, Purpose.SAMPLE))
            dispatch = solve_dispatch(riders.city, belief.demand, riders.limits, prices=belief.prices)
            self._fixed_revenue[truth] = riders.expected_revenue(day, dispatch)
        return self._fixed_revenue[truth]
