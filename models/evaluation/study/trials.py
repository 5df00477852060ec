"""Playing one trial of a study."""

import threading
from dataclasses import replace

import numpy as np

from ...city.demand import Demand
from ...city.network import City
from ...dispatch.registry import planner_named
from ...learning.policies.registry import make_policy
from ...learning.scoring import score_forecast
from ...names import BASELINE_POLICIES, FIRST_COME, ROUTES
from ...simulation.riders import Simulator
from ...streams import Purpose, stream
from ..baselines import Baselines
from ..outcome import hourly_net, price_change
from ..trial import run_trial
from .design import VARIANTS, Trial, Variant

Figures = dict[str, list[float]]  # by name, one value for each day

_CALIBRATION = "forecast_calibration_error"

_one_at_a_time = threading.Lock()  # a Dask worker may have threads, and the solvers take over its stdout


def vary(city: City, demand: Demand, variant: Variant, seed: int) -> tuple[City, Demand]:
    """Section 6.1: half the fleet keeps each driver by the toss of a coin, and double duplicates each."""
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
    """A trial's figures. A baseline makes the same plan every day, so it plays one, with pay."""
    with _one_at_a_time:
        city, demand = vary(city, demand, VARIANTS[trial.variant], trial.seed)
        return _play(Simulator(city, demand, seed=trial.seed), trial.policy, days, dispatch)


def _play(riders: Simulator, name: str, days: int, dispatch: str) -> Figures:
    city, planner, learns = riders.city, planner_named(dispatch), name not in BASELINE_POLICIES
    policy = make_policy(name, city, truth=riders, dispatch=dispatch)
    fair = name == "oracle"  # as in the paper; no figure of a learner depends on who gets the pay
    figures: Figures = {"drivers": [float(city.drivers.sum())]}
    before = None
    for day in run_trial(policy, riders, days if learns else 1, dispatch):
        rng = stream(riders.seed, day.day, Purpose.ROUTES)
        plan = planner.settle(city, day.dispatch, day.posterior, rng, fair=fair)
        today = {
            "revenue": day.revenue,
            "expected_revenue": day.expected_revenue,
            "oracle_revenue": day.oracle_revenue,
            "regret": day.regret,
            "requests": day.responses.requests.sum(),
            "rides": day.takings.rides,
            "income": day.takings.income,
            "hourly_net": hourly_net(city, plan).get("hourly_net", 0.0),
        }
        price = day.dispatch.price
        moved = price_change(price if before is None else before, price, day.posterior.demand.rate)
        today["price_change"], before = moved.get("price_change", 0.0), price
        if learns:
            today["budget_gap"] = day.revenue - plan.summary.revenue
            today[_CALIBRATION] = score_forecast(day.posterior, day.responses).get(_CALIBRATION, 0.0)
        else:
            planner.audit(city, plan, fair=fair)
            today["unfairness"] = plan.summary.unfairness
            today["unfairness_own_fares"] = plan.summary.unfairness_own_fares
        if name == "oracle":  # every variant and seed has this trial, so it measures for all
            today["meter_revenue"] = Baselines(riders).meter_revenue(day.day)
            today["revenue_bound"] = riders.best(day.day, FIRST_COME).bound
        for figure, value in today.items():
            figures.setdefault(figure, []).append(float(value))
    return figures
