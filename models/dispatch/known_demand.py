"""One audited plan for known demand or known orders."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import dot
from ..city.demand import Demand, Orders
from ..city.network import City
from ..errors import InputError
from ..learning.posterior import Posterior
from ..names import FIRST_COME, ROUTES
from ..pay.minimum import NO_MINIMUM, MinimumPay, check_commission
from ..pricing.limits import NO_LIMITS, PriceLimits, warn_of_forced_moves
from .plan import AnyPlan, RoutesPlan
from .registry import planner_named, warn_of_ignored_shifts
from .routes.planner import rider_shares

logger = logging.getLogger(__name__)


def make_plan(
    city: City,
    demand: Demand | Orders,
    *,
    dispatch: str = ROUTES,
    limits: PriceLimits = NO_LIMITS,
    commission: float = 0.0,
    seed: int = 0,
    exact_seconds: float | None = None,
    min_pay: MinimumPay = NO_MINIMUM,
    constraints: Callable[[Any], object] | None = None,
) -> AnyPlan:
    """An audited plan for known demand or, with the paper's dispatch, for known orders.

    `constraints` is called with the whole Pyomo model of the paper's dispatch, before it is solved.
    """
    check_commission(commission)
    warn_of_ignored_shifts(city, dispatch)
    planner, started = planner_named(dispatch), time.perf_counter()
    warn_of_forced_moves(city, limits)
    if constraints is not None:
        from .routes.whole import solve_constrained

        if not planner.commits_cars:
            raise InputError(
                f"Constraints can be added only to the dispatch {ROUTES}. Under {dispatch}, chance decides "
                "where the cars go, so no plan could keep them."
            )
        if isinstance(demand, Orders) or exact_seconds is not None:
            raise InputError(
                "Constraints cannot be added to known orders or the exact search. Give a demand."
            )
        moves = solve_constrained(city, demand, limits, constraints)
    elif isinstance(demand, Demand) and exact_seconds is None:
        moves = planner.dispatch(city, demand, limits)
    elif planner.commits_cars:
        from .routes.solve import solve_dispatch

        moves = solve_dispatch(city, demand, limits, exact_seconds=exact_seconds)
    else:
        raise InputError(
            f"Known orders and the exact search are for the dispatch {ROUTES}, which sends a car for each "
            f"rider. Leave them out to plan {dispatch} for the city's demand."
        )
    dispatched = time.perf_counter()
    known = Posterior(demand.as_demand(city.arc_count) if isinstance(demand, Orders) else demand)
    plan = planner.settle(
        city, moves, known, np.random.default_rng(seed), commission=commission, min_pay=min_pay
    )
    paid = time.perf_counter()
    planner.audit(city, plan, limits=limits, min_pay=min_pay)
    seconds = {
        "dispatch": dispatched - started,
        "pay": paid - dispatched,
        "audit": time.perf_counter() - paid,
    }
    if planner.commits_cars and isinstance(demand, Demand):
        _warn_of_few_rides(city, plan, demand)
    return replace(plan, summary=replace(plan.summary, seconds=seconds))


def _warn_of_few_rides(city: City, plan: RoutesPlan, demand: Demand) -> None:
    """Most riders who accept find no car, although most cars have no rider."""
    moves, rides = plan.dispatch.moves, plan.summary.rides or 0.0
    time_spent = moves.drivers * (np.minimum(moves.arrival_slot, city.slots) - moves.slot)
    accepts = dot(demand.rate, demand.acceptance(plan.dispatch.price))
    if rides < accepts / 2 and dot(time_spent, rider_shares(city, plan.dispatch)) < time_spent.sum() / 2:
        logger.warning(
            f"This plan is expected to serve {rides:,.1f} of {demand.rate.sum():,.1f} requests, since it "
            f"commits each car to one destination before anybody asks. Use --dispatch {FIRST_COME}."
        )
