"""The daily loop in memory, without pay, files or tracking."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from ..dispatch.solve import solve_dispatch
from ..learning.outcome import realised_income
from ..learning.posterior import Posterior
from ..plan import Dispatch
from ..policies.base import Belief, Policy
from ..responses import Responses
from ..streams import Purpose, stream
from .riders import Simulator


@dataclass(frozen=True, eq=False)
class TrialDay:
    """One day of a trial. It holds several arrays per arc, so keep only what you need of it."""

    number: int  # from 1
    day: date
    posterior: Posterior  # as it was before the day's responses
    dispatch: Dispatch
    responses: Responses
    revenue: float  # realised
    expected_revenue: float
    oracle_revenue: float

    @property
    def regret(self) -> float:
        return self.oracle_revenue - self.expected_revenue


def run_trial(policy: Policy, simulator: Simulator, days: int) -> Iterator[TrialDay]:
    """Play the policy against the simulator's riders, with the random streams of a replay."""
    evidence, planned_for = policy.blank(), None
    for number in range(1, days + 1):
        day = simulator.first_day + timedelta(number - 1)
        posterior = policy.update(evidence, day)
        belief = policy.sample(posterior, day, stream(simulator.seed, day, Purpose.SAMPLE))
        if planned_for is None or not _same(belief, planned_for):
            dispatch = solve_dispatch(simulator.city, belief.demand, simulator.limits, prices=belief.prices)
            planned_for = deepcopy(belief)
        responses = simulator.responses(day, dispatch.price)
        revenue = realised_income(dispatch.drivers, responses) - dispatch.cost
        expected, oracle = simulator.expected_revenue(day, dispatch), simulator.oracle_revenue(day)
        yield TrialDay(number, day, posterior, dispatch, responses, revenue, expected, oracle)
        if number < days:
            evidence = policy.remember(evidence, day, responses)


def _same(one: Belief, other: Belief) -> bool:
    ours, theirs = ([belief.prices, *vars(belief.demand).values()] for belief in (one, other))
    return all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in zip(ours, theirs, strict=True))
