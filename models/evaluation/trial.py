"""The daily loop in memory, without files or tracking."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..city.responses import Responses
from ..day import DaySteps, LearnerState
from ..dispatch.plan import Dispatch
from ..learning.policies.base import Belief, Policy
from ..learning.posterior import Posterior
from ..learning.settings import DEFAULT_SETTINGS, LearningSettings
from ..names import ROUTES
from ..pricing.limits import limited_from
from ..simulation.riders import Simulator
from .baselines import Baselines
from .outcome import DayResult, Offer


@dataclass(frozen=True, eq=False)
class TrialDay:
    """One day of a trial. It holds several arrays per arc, so keep only the parts that you need.

    Attributes:
        number: The day's place in the trial, from 1.
        day: Its date.
        steps: The steps that made the dispatch. `steps.pay` completes it to a plan.
        baselines: The baselines among the same riders.
        posterior: The posterior from before the day's responses.
        dispatch: The day's prices and moves.
        responses: The riders' answers.
        result: What the dispatch earned from those riders.
    """

    number: int
    day: date
    steps: DaySteps
    baselines: Baselines
    posterior: Posterior
    dispatch: Dispatch
    responses: Responses
    result: DayResult

    @property
    def revenue(self) -> float:
        """Income less driving costs, from the riders who came."""
        return self.result.revenue

    @property
    def expected_revenue(self) -> float:
        """The dispatch's mean revenue under the true demand. Each call computes it again."""
        return self.baselines.simulator.expected_revenue(self.day, self.dispatch)

    @property
    def oracle_revenue(self) -> float:
        """The mean revenue of the best plan for the true demand."""
        return self.baselines.oracle_revenue(self.day, self.dispatch.kind)

    @property
    def regret(self) -> float:
        """The expected revenue that is lost by not knowing the demand."""
        return self.oracle_revenue - self.expected_revenue


def run_trial(
    policy: Policy,
    simulator: Simulator,
    days: int,
    dispatch: str = ROUTES,
    learning: LearningSettings = DEFAULT_SETTINGS,
) -> Iterator[TrialDay]:
    """Play a policy against simulated riders. The days are the same as those of a replay.

    Args:
        policy: The policy to play.
        simulator: The riders. It also supplies the city, the seed and the price limits.
        days: The number of days to play.
        dispatch: The name of the kind of dispatch.
        learning: The settings that screening reads.

    Yields:
        Each day in order. Pay is not computed, because it changes neither prices nor revenue.
    """
    limits, baselines = simulator.limits, Baselines(simulator)
    steps = DaySteps(policy, dispatch, simulator.seed, limits, learning)
    city, state = limited_from(simulator.city, limits, None), LearnerState(steps, policy.blank())
    planned_for = None
    for day, responses in simulator.earlier_responses():
        state = state.observe(day, responses, None)
    for number in range(1, days + 1):
        day = simulator.date_of(number)
        state = state.including_lasting_change()  # Simulated riders have no real outages.
        posterior = state.posterior(day)
        belief = steps.sample(day, posterior)
        changes_daily = limits.max_move is not None or limits.is_surge
        if planned_for is None or changes_daily or not _same(belief, planned_for):
            moves = steps.dispatch(city, belief, day, number)
            city, planned_for = limited_from(city, limits, moves.price), deepcopy(belief)
        responses = simulator.responses(day, moves.price)
        result = steps.score(city, day, Offer.without_pay(moves), responses)
        yield TrialDay(number, day, steps, baselines, posterior, moves, responses, result)
        if number < days:
            state = state.observe(day, responses, moves.price, posterior)


def _same(one: Belief, other: Belief) -> bool:
    ours, theirs = ([belief.prices, *vars(belief.demand).values()] for belief in (one, other))
    return all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in zip(ours, theirs, strict=True))
