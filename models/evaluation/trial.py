"""The daily loop in memory, without pay, files or tracking."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..city.responses import Responses
from ..dispatch.plan import Dispatch
from ..dispatch.planner import Takings
from ..dispatch.registry import planner_named
from ..learning.policies.base import Belief, Policy
from ..learning.posterior import Posterior
from ..names import ROUTES
from ..pricing.limits import limited_from
from ..simulation.riders import Simulator
from ..streams import Purpose, stream


@dataclass(frozen=True, eq=False)
class TrialDay:
    """One day of a trial. It holds several arrays per arc, so keep only what you need of it."""

    number: int  # from 1
    day: date
    posterior: Posterior  # as it was before the day's responses
    dispatch: Dispatch
    responses: Responses
    takings: Takings
    expected_revenue: float
    oracle_revenue: float

    @property
    def revenue(self) -> float:
        return self.takings.revenue

    @property
    def regret(self) -> float:
        return self.oracle_revenue - self.expected_revenue


def run_trial(policy: Policy, simulator: Simulator, days: int, dispatch: str = ROUTES) -> Iterator[TrialDay]:
    """Play the policy against the simulator's riders, with the random streams of a replay."""
    evidence, planned_for, limits = policy.blank(), None, simulator.limits
    city, planner = limited_from(simulator.city, limits, None), planner_named(dispatch)
    for day, responses in simulator.earlier_responses():
        evidence = policy.remember(evidence, day, responses)
    for number in range(1, days + 1):
        day = simulator.date_of(number)
        posterior = policy.update(evidence, day)
        belief = policy.sample(posterior, day, stream(simulator.seed, day, Purpose.SAMPLE))
        if planned_for is None or limits.max_move is not None or not _same(belief, planned_for):
            moves = planner.dispatch(city, belief.demand, limits, belief.prices)
            city = limited_from(city, limits, moves.price)
            planned_for = deepcopy(belief)
        responses = simulator.responses(day, moves.price)
        takings = planner.realise(
            city, planner.cars(moves), responses, stream(simulator.seed, day, Purpose.STREET)
        )
        expected, oracle = simulator.expected_revenue(day, moves), simulator.oracle_revenue(day, dispatch)
        yield TrialDay(number, day, posterior, moves, responses, takings, expected, oracle)
        if number < days:
            evidence = policy.remember(evidence, day, responses)


def _same(one: Belief, other: Belief) -> bool:
    ours, theirs = ([belief.prices, *vars(belief.demand).values()] for belief in (one, other))
    return all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in zip(ours, theirs, strict=True))
