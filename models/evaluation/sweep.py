"""A sweep: the same recorded days, played among riders whose elasticity differs from the assumed one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache

from ..arrays import Floats, dot
from ..city.demand import Demand
from ..city.network import City
from ..dispatch.plan import Dispatch
from ..dispatch.registry import planner_named
from ..fitting.calibration import Calibration
from ..learning.policies.base import Policy
from ..simulation.recorded import todays_fares
from .comparison import Comparison
from .outcome import DayResult


def sweep_days(
    assumed: Comparison, policy: Policy, kind: str, elasticities: Sequence[float]
) -> Iterator[tuple[float, date, DayResult]]:
    """Play all the recorded days once for each elasticity.

    Args:
        assumed: A comparison of recorded days, whose demand has the elasticity that the city assumes.
        policy: The policy to play. It starts from the same prior for every elasticity.
        kind: The name of the kind of dispatch.
        elasticities: The true elasticities to try.

    Yields:
        The elasticity, the date and that day's result. `unlearnt_revenue` is the revenue of always planning
        for the assumed demand, whatever riders answer.

    Raises:
        InputError: An elasticity is invalid. This is checked before any day is played.
    """
    truths = [recalibrated(assumed.demand, todays_fares(assumed.city), one) for one in elasticities]

    @lru_cache(1)  # Without `max_move`, all elasticities share one solve.
    def unlearnt(city: City) -> Dispatch:
        return planner_named(kind).dispatch(city, assumed.demand, assumed.limits)

    for elasticity, truth in zip(elasticities, truths, strict=True):
        for played in replace(assumed, demand=truth).play(policy, kind, len(assumed.trips or ())):
            day, baselines = played.day, played.baselines
            revenue = baselines.follow(day, "unlearnt", lambda city, _: unlearnt(city))
            result = played.result | baselines.todays_fares(day, kind)
            yield elasticity, day, replace(result, unlearnt_revenue=revenue)


def recalibrated(demand: Demand, fare: Floats, elasticity: float) -> Demand:
    """Return a demand with this elasticity, and the same trips and mean acceptance at each arc's `fare`."""
    share = demand.acceptance(fare)
    acceptance = dot(demand.rate, share) / (demand.rate.sum() or 1.0)
    return Calibration(elasticity, acceptance).demand(demand.rate * share, fare)
