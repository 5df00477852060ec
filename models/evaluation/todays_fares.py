"""Today's fares as a baseline: how they are dispatched, and their best multiple."""

from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from ..arrays import Floats
from ..city.demand import Accepts, Demand
from ..city.network import City
from ..dispatch.first_come.solve import solve_first_come
from ..dispatch.plan import FirstComeDispatch
from ..dispatch.registry import planner_named, planner_of
from ..pricing.limits import PriceLimits
from ..simulation.recorded import todays_fares

# The search runs over the log of the multiple, so it needs a positive lower end even without a price floor.
_LOWEST_MULTIPLE = 0.2
# The search ends this many sds above the mean value (or above 0), where at most one rider in 700 accepts.
_TAIL_SDS = 3.0
# The relative tolerance on the multiple. Revenue is flat at its peak, so its error is about the square.
_PRECISION = 0.02


def ordinary_dispatch(city: City, demand: Demand, price: Floats) -> FirstComeDispatch:
    """Return first-come dispatch at one `price` per arc, with the fluid LP's unrefined repositioning."""
    return solve_first_come(city, demand, prices=price, refined=False)


def at_todays_fares(city: City, demand: Demand) -> tuple[Floats, Floats]:
    """Estimate an average day at today's fares.

    Returns:
        The mean number of riders who accept the fare, and the mean number who get a car. Both have shape
            (arcs,).

    Raises:
        InputError: The city has no fares.
    """
    fare = todays_fares(city)
    accepts = Accepts(demand.rate * demand.acceptance(fare))
    moves = ordinary_dispatch(city, demand, fare)
    return accepts.mean, planner_of(moves).served(city, moves, accepts)


def tune_multiple(city: City, demand: Demand, limits: PriceLimits, dispatch: str) -> float:
    """Return the factor on all of today's fares that earns most under this demand and kind of dispatch.

    Each scaled fare is moved to the nearest price that the limits allow.
    """
    fare, planner = todays_fares(city), planner_named(dispatch)
    weight = demand.rate * fare
    if not weight.any():
        return 1.0

    @cache
    def loss(log_multiple: float) -> float:
        price = limits.nearest_allowed(np.exp(log_multiple) * fare, city)
        accepts = Accepts(demand.rate * demand.acceptance(price))
        return -planner.revenue(city, planner.dispatch(city, demand, prices=price), accepts)

    # Beyond the limits every multiple gives the same prices, and a search would stall on that plateau.
    paid, (low, high) = weight > 0, limits.price_range(city)
    highest = np.minimum(high, np.maximum(demand.value_mean, 0.0) + _TAIL_SDS * demand.value_sd)
    least = max(float((low[paid] / fare[paid]).min()), _LOWEST_MULTIPLE)
    ends = np.log([least, max(float((highest[paid] / fare[paid]).max()), least)]).tolist()
    peak = minimize_scalar(loss, bounds=ends, method="bounded", options={"xatol": _PRECISION})
    return float(np.exp(min([float(np.clip(0.0, *ends)), *ends, float(peak.x)], key=loss)))
