"""One simulated day of a plan, driver by driver."""

import numpy as np

from ..city.demand import Demand
from ..city.network import City
from ..dispatch.plan import AnyPlan, SimulatedDay
from ..dispatch.registry import planner_of
from ..pay.earnings import played_unfairness
from ..pay.schemes import with_top_ups
from ..streams import Purpose, stream
from .riders import FIRST_DAY, Simulator


def play_day(
    city: City, demand: Demand, plan: AnyPlan, seed: int = 0
) -> tuple[SimulatedDay, dict[str, float]]:
    """Play one day of a plan, with the riders of day 1 of a replay that has this seed.

    Returns:
        Every driver's legs, and the day's totals by the names under which they are stored.
    """
    price, rate = plan.dispatch.price, plan.summary.commission_rate
    responses = Simulator(city, demand, seed=seed).responses(
        FIRST_DAY, np.where(np.isnan(price), np.inf, price)
    )
    riders = np.repeat(responses.arc, responses.accepts)
    day = planner_of(plan.dispatch).play(city, plan, riders, stream(seed, FIRST_DAY, Purpose.STREET))
    day = with_top_ups(city, plan, day)
    income, cost, pay = (float(column.sum()) for column in (day.fare, day.routes.cost, day.routes.pay))
    unfairness, on_own_fares = played_unfairness(city, day, rate)
    return day, {
        "revenue": income - cost,
        "income": income,
        "cost": cost,
        "pay": pay,
        "commission": rate * income,
        "budget_gap": (1 - rate) * income - pay,
        "requests": int(responses.requests.sum()),
        "accepts": len(riders),
        "rides": len(day.served),
        "unfairness": unfairness,
        "unfairness_own_fares": on_own_fares,
    }
