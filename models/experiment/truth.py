"""The true lift among simulated riders, who can meet both the plan and today's fares on the same day."""

from collections.abc import Mapping, Sequence
from datetime import date
from math import nan

import numpy as np

from ..dispatch.plan import Dispatch
from ..dispatch.planner import Cars
from ..dispatch.registry import planner_of
from ..pricing.limits import fares_of
from ..simulation.riders import Simulator
from ..streams import Purpose, stream

_TOTALS = ("income", "revenue", "rides")


def both_arms(simulator: Simulator, day: date, dispatch: Dispatch) -> dict[str, float]:
    """Play the day's riders with the plan all day, and with today's fares and no repositioning all day.

    Returns:
        Metrics such as `plan_income` and `control_rides`.
    """
    city, planner, plan = simulator.city, planner_of(dispatch), dispatch.unmixed or dispatch
    arms = {
        "plan": (plan.price, planner.cars(plan)),
        "control": (fares_of(city), Cars(np.zeros(city.arc_count), 0.0)),
    }
    metrics: dict[str, float] = {}
    for arm, (price, cars) in arms.items():
        rng = stream(simulator.seed, day, Purpose.STREET)
        takings = planner.realise(city, cars, simulator.responses(day, price), rng)
        metrics |= {f"{arm}_{name}": float(getattr(takings, name)) for name in _TOTALS}
    return metrics


def true_lifts(days: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Return the lift in each metric over days that have the metrics of `both_arms`. It may be NaN."""
    ratios = {}
    for name in _TOTALS:
        plan, control = (sum(day.get(f"{arm}_{name}", nan) for day in days) for arm in ("plan", "control"))
        ratios[name] = plan / control if control > 0 else nan
    ratios["mean_fare"] = ratios["income"] / ratios["rides"] if ratios["rides"] > 0 else nan
    return {name: ratio - 1 for name, ratio in ratios.items()}
