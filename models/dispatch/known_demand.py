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
from ..pay.minimum import NO_MINIMUM, MinimumPay, check_commission, check_fair
from ..pay.schemes import audit_plan, set_pay
from ..pricing.limits import NO_LIMITS, PriceLimits, warn_of_forced_moves
from ..streams import Purpose
from .plan import AnyPlan, Dispatch, RoutesPlan
from .registry import planner_named, warn_of_ignored_shifts
from .routes.planner import rider_shares
from .surge import with_surge

logger = logging.getLogger(__name__)


def make_plan(
    city: City,
    demand: Demand | Orders,
    *,
    dispatch: str | None = None,
    limits: PriceLimits = NO_LIMITS,
    commission: float = 0.0,
    seed: int = 0,
    exact_seconds: float | None = None,
    min_pay: MinimumPay = NO_MINIMUM,
    constraints: Callable[[Any], object] | None = None,
    guarantee: float | None = None,
) -> AnyPlan:
    """Make and audit a plan with fair pay, for known demand or known orders.

    Args:
        city: The network and the fleet.
        demand: The demand on every arc, or the orders.
        dispatch: The name of the kind of dispatch. The default is routes, or first-come for surge pricing.
        limits: The prices that may be quoted.
        commission: The platform's share of income, from 0 to 1.
        seed: Seeds the assignment of drivers to routes, or the simulated days.
        exact_seconds: If given, up to this long is spent on closing the gap that ironing leaves.
        min_pay: Floors on pay.
        constraints: A function that may change the whole Pyomo model before it is solved.
        guarantee: If given, a ride pays a share of its fare, with this guarantee for the shift.

    Returns:
        The plan, whose summary holds the seconds that each step took.

    Raises:
        InputError: If orders, `exact_seconds` or `constraints` are given to a dispatch that does not commit
            cars, or `constraints` are combined with either of the others.
        SolveError: If a solver fails.
        AuditError: If the plan breaks a promise.
    """
    check_commission(commission)
    check_fair(min_pay, True, guarantee)
    dispatch = limits.dispatch_for(dispatch)
    warn_of_ignored_shifts(city, dispatch)
    planner, started = planner_named(dispatch), time.perf_counter()
    warn_of_forced_moves(city, limits)
    moves: Dispatch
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
        tests = np.random.default_rng([seed, Purpose.PRICE_TESTS])
        moves = with_surge(city, planner.dispatch(city, demand, limits), demand, limits, tests)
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
    plan = set_pay(
        city,
        moves,
        known,
        np.random.default_rng(seed),
        commission=commission,
        min_pay=min_pay,
        guarantee=guarantee,
    )
    paid = time.perf_counter()
    audit_plan(city, plan, limits=limits, min_pay=min_pay)
    seconds = {
        "dispatch": dispatched - started,
        "pay": paid - dispatched,
        "audit": time.perf_counter() - paid,
    }
    if isinstance(plan, RoutesPlan) and isinstance(demand, Demand):
        _warn_of_few_rides(city, plan, demand)
    return replace(plan, summary=replace(plan.summary, seconds=seconds))


def _warn_of_few_rides(city: City, plan: RoutesPlan, demand: Demand) -> None:
    """Warn if most riders who accept find no car, although cars spend most of the day without a rider."""
    moves, rides = plan.dispatch.moves, plan.summary.rides or 0.0
    time_spent = moves.drivers * (np.minimum(moves.arrival_slot, city.slots) - moves.slot)
    accepts = dot(demand.rate, demand.acceptance(plan.dispatch.price))
    if rides < accepts / 2 and dot(time_spent, rider_shares(city, plan.dispatch)) < time_spent.sum() / 2:
        logger.warning(
            f"This plan is expected to serve {rides:,.1f} of {demand.rate.sum():,.1f} requests, since it "
            f"commits each car to one destination before anybody asks. Use --dispatch {FIRST_COME}."
        )
