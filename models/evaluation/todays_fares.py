"""Today's fares as a baseline: how they are dispatched, and their best multiple."""

from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from ..arrays import Floats
from ..city.demand import Accepts, Demand
from ..city.network import City
from ..dispatch.first_come.simulate import simulate
from ..dispatch.first_come.solve import solve_first_come
from ..dispatch.plan import FirstComeDispatch
from ..dispatch.registry import planner_named
from ..names import SURGE
from ..pricing.limits import PriceLimits
from ..pricing.surge import fare_income, mean_multiple
from ..simulation.recorded import todays_fares

# The share of the recorded trips that a city's fleet should serve at today's fares. The real one served all.
ENOUGH_SERVED = 0.95
# The search runs over the log of the multiple, so it needs a positive lower end even without a price floor.
_LOWEST_MULTIPLE = 0.2
# The search ends this many sds above the mean value (or above 0), where at most one rider in 700 accepts.
_TAIL_SDS = 3.0
# The relative tolerance on the multiple. Revenue is flat at its peak, so its error is about the square.
_PRECISION = 0.02
_BISECTIONS = 40  # These find the highest allowed multiple to far more digits than a multiple has.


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
    # Simulation is used because the moment recursion understates the rides of a fleet that is mostly idle.
    return accepts.mean, simulate(city, fare, moves.share, accepts, np.random.default_rng(0)).ride_cars


def same_fare_dispatch(city: City, demand: Demand, limits: PriceLimits) -> FirstComeDispatch:
    """Return the best surge plan whose mean multiple is at most 1, so that the average fare does not rise.

    It keeps the floor and cap that `limits` give as multiples, as far as they allow today's fares.
    """
    floor, cap = min(limits.floor_multiple or 0.0, 1.0), limits.cap_multiple and max(limits.cap_multiple, 1.0)
    own = PriceLimits(floor_multiple=floor, cap_multiple=cap or None, pricing=SURGE, max_mean_multiple=1.0)
    return solve_first_come(city, demand, own)


def scaled_fares(city: City, limits: PriceLimits, multiple: float) -> Floats:
    """Return the allowed price nearest to this multiple of each arc's fare, shape (arcs,)."""
    if limits.is_surge:
        multiple = float(limits.of_multiples.nearest_step(np.array(multiple)))
    return limits.nearest_allowed(multiple * todays_fares(city), city)


def tune_multiple(city: City, demand: Demand, limits: PriceLimits, dispatch: str) -> float:
    """Return the factor on all of today's fares that earns most under this demand and kind of dispatch.

    Each scaled fare is moved to the nearest price that the limits allow. Under surge pricing the factor is
    on the limits' step, and keeps to their highest mean multiple.
    """
    fare, planner = todays_fares(city), planner_named(dispatch)
    weight = demand.rate * fare
    if not weight.any():
        return 1.0

    @cache
    def loss(log_multiple: float) -> float:
        price = scaled_fares(city, limits, np.exp(log_multiple))
        accepts = Accepts(demand.rate * demand.acceptance(price))
        return -planner.revenue(city, planner.dispatch(city, demand, prices=price), accepts)

    # Beyond the limits every multiple gives the same prices, and a search would stall on that plateau.
    paid, (low, high) = weight > 0, limits.price_range(city)
    highest = np.minimum(high, np.maximum(demand.value_mean, 0.0) + _TAIL_SDS * demand.value_sd)
    least = max(float((low[paid] / fare[paid]).min()), _LOWEST_MULTIPLE)
    most = _highest_within_mean(city, demand, limits, float((highest[paid] / fare[paid]).max()))
    ends = np.log([least, max(most, least)]).tolist()
    peak = minimize_scalar(loss, bounds=ends, method="bounded", options={"xatol": _PRECISION})
    best = np.exp(min([float(np.clip(0.0, *ends)), *ends, float(peak.x)], key=loss))
    return float(limits.of_multiples.nearest_step(best) if limits.is_surge else best)


def _highest_within_mean(city: City, demand: Demand, limits: PriceLimits, most: float) -> float:
    """Return the highest single multiple, up to `most`, that keeps to `max_mean_multiple`.

    It is not always the limit itself, because a floor or cap in money moves the multiples of some states.
    """
    if limits.max_mean_multiple is None:
        return most
    weight, (low, high) = fare_income(city, slice(None), demand), limits.multiple_range(city)
    steps, allowed, too_high = limits.of_multiples, 0.0, most
    for _ in range(_BISECTIONS):
        middle = (allowed + too_high) / 2
        charged = np.clip(steps.nearest_step(np.array(middle)), low, high)
        over = mean_multiple(charged, weight) > limits.max_mean_multiple + 1e-9
        allowed, too_high = (allowed, middle) if over else (middle, too_high)
    return float(steps.nearest_step(np.array(allowed)))
