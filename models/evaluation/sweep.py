"""The same recorded days, played in memory among riders of other elasticities than the one assumed."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from ..arrays import Floats, Ints, dot
from ..city.demand import Demand
from ..dispatch.registry import planner_named
from ..fitting.calibration import Calibration
from ..learning.policies.base import Policy
from ..simulation.recorded import RecordedSimulator, todays_fares
from .recorded_baselines import RecordedBaselines
from .trial import run_trial


def sweep_days(
    policy: Policy,
    demand: Demand,
    trips: Mapping[date, Ints],
    elasticities: Sequence[float],
    *,
    dispatch: str,
    seed: int,
) -> Iterator[tuple[float, date, dict[str, float]]]:
    """Each elasticity's days and their figures. The policy starts from the same prior every time.

    `unlearnt_revenue` is that of one plan for `demand`, kept whatever riders answer.
    """
    city, limits = policy.city, policy.limits
    truths = [
        recalibrated(demand, todays_fares(city), one) for one in elasticities
    ]  # a bad one fails at once
    unlearnt = planner_named(dispatch).dispatch(city, demand, limits)
    for elasticity, truth in zip(elasticities, truths, strict=True):
        riders = RecordedSimulator(city, truth, trips, seed=seed, limits=limits)
        baselines = RecordedBaselines(riders)
        for played in run_trial(policy, riders, len(trips), dispatch):
            takings = played.takings
            figures = {"revenue": takings.revenue, "income": takings.income, "rides": takings.rides}
            figures["unlearnt_revenue"] = riders.expected_revenue(played.day, unlearnt)
            yield elasticity, played.day, figures | baselines.todays_fares(played.day, dispatch)


def recalibrated(demand: Demand, fare: Floats, elasticity: float) -> Demand:
    """The demand of another elasticity that has the same trips and mean acceptance at today's fares."""
    share = demand.acceptance(fare)
    acceptance = dot(demand.rate, share) / (demand.rate.sum() or 1.0)
    return Calibration(elasticity, acceptance).demand(demand.rate * share, fare)
