"""Playing one trial of a study."""

import threading
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...city.demand import Demand
from ...city.network import City
from ...dispatch.advice import net_per_hour
from ...learning.scoring import score_forecast
from ...names import BASELINE_POLICIES, ROUTES
from ..comparison import Comparison
from ..outcome import DayResult, price_change
from ..trial import TrialDay
from .design import VARIANTS, Trial, Variant

Figures = dict[str, list[float]]  # for each metric, one value per day

# A Dask worker may have several threads, but a solver redirects the whole process's standard output.
_one_at_a_time = threading.Lock()


def vary(city: City, demand: Demand, variant: Variant, seed: int) -> tuple[City, Demand]:
    """Return the city and the demand of a variant, as in the paper's section 6.1.

    Halving the fleet keeps each driver with probability 0.5, and doubling it duplicates each driver.
    """
    copies, chance = divmod(variant.drivers, 1)
    rng, fleet = np.random.default_rng(seed), len(city.starts)
    if city.end_slots is None:
        drivers = int(copies) * city.drivers + rng.binomial(city.drivers, chance)
        city = replace(city, drivers=drivers, driver_ids=None)
    else:
        kept = np.repeat(np.arange(fleet), int(copies) + (rng.random(fleet) < chance))
        city = city.with_drivers(city.starts[kept], city.ends[kept])
    return city, replace(demand, value_sd=variant.spread * demand.value_sd)


def play(city: City, demand: Demand, trial: Trial, days: int, dispatch: str = ROUTES) -> Figures:
    """Play one trial of a study.

    Args:
        city: The city as given, before the trial's variant is applied.
        demand: Its true demand.
        trial: The variant, the policy and the seed.
        days: The number of days that a learner plays. A baseline plays one, since its plan never changes.
        dispatch: The name of the kind of dispatch.

    Returns:
        A series with one value per day for each metric, and the size of the fleet under `drivers`.
    """
    with _one_at_a_time:
        comparison = Comparison(*vary(city, demand, VARIANTS[trial.variant], trial.seed), trial.seed)
        policy, previous_price = comparison.policy(trial.policy, dispatch), None
        figures: Figures = {"drivers": [float(comparison.city.drivers.sum())]}
        for day in comparison.play(policy, dispatch, 1 if trial.policy in BASELINE_POLICIES else days):
            for name, value in _measure(day, trial.policy, previous_price).metrics().items():
                figures.setdefault(name, []).append(value)
            previous_price = day.dispatch.price
        return figures


def _measure(day: TrialDay, policy: str, previous_price: Floats | None) -> DayResult:
    """Every series needs a value on every day, so a metric that is undefined on this day is 0."""
    riders, price = day.baselines.simulator, day.dispatch.price
    # As in the paper, only the oracle pays fairly. No metric of a learner depends on how pay is shared.
    steps = replace(day.steps, fair=policy == "oracle")
    plan = steps.pay(riders.city, day.day, day.dispatch, day.posterior)
    moved = 0.0 if previous_price is None else price_change(previous_price, price, day.posterior.demand.rate)
    expected = day.expected_revenue
    result = DayResult(
        revenue=day.revenue,
        income=day.result.income,
        requests=day.result.requests,
        rides=day.result.rides,
        expected_revenue=expected,
        oracle_revenue=day.oracle_revenue,
        regret=day.oracle_revenue - expected,
        hourly_net=np.nan_to_num(net_per_hour(riders.city, plan)),
        price_change=np.nan_to_num(moved),
    )
    if policy not in BASELINE_POLICIES:
        error = score_forecast(day.posterior, day.responses).get("forecast_calibration_error", 0.0)
        return replace(
            result, budget_gap=day.revenue - plan.summary.revenue, forecast_calibration_error=error
        )
    steps.audit(riders.city, plan)
    if policy == "oracle":  # Every variant and seed has this trial, so it measures these for the others.
        meter, bound = day.baselines.meter_revenue(day.day), riders.revenue_bound(day.day)
        result = replace(result, meter_revenue=meter, revenue_bound=bound)
    summary = plan.summary
    return replace(result, unfairness=summary.unfairness, unfairness_own_fares=summary.unfairness_own_fares)
