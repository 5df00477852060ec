"""The solver of first-come dispatch, which turns demand into prices and repositioning shares."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, sums
from ...city.demand import Accepts, Demand
from ...city.network import City
from ...pricing.limits import NO_LIMITS, PriceLimits
from ...pricing.per_arc import Market
from ...pricing.structure import price_structure
from ..plan import FirstComeDispatch
from .flows import ExpectedCarFlows
from .fluid import Fluid, revenue_bound, solve_fluid
from .network import Rides
from .refine import Controls, refine
from .repositioning import fluid_shares
from .simulate import simulate

# The moment recursion forecasts revenue to about 1%, and differences in revenue more closely. So a refinement
# is checked by simulation only if its forecast gain is below this share.
_SURE_GAIN = 0.01
_CHECK_DAYS = 4
# A threshold is published as at most the mean value plus this many standard deviations. About 1 rider in
# 10,000 accepts the resulting price, so a higher one would change next to nothing.
_TOP_SDS = 3.5
_TOP_FIXED = 1.05  # Where riders have one value, a threshold of this times the value turns them all away.


def solve_first_come(
    city: City,
    demand: Demand,
    limits: PriceLimits = NO_LIMITS,
    *,
    prices: Floats | None = None,
    refined: bool = True,
) -> FirstComeDispatch:
    """Solve the fluid problem, and refine its plan to allow for random numbers of riders.

    Args:
        city: The network and the fleet.
        demand: The demand to plan for, on every arc.
        limits: The prices that may be quoted.
        prices: If given, shape (arcs,), the nearest allowed prices are used and only repositioning is chosen.
        refined: Whether to refine the fluid plan.

    Returns:
        The prices and shares, with an upper bound on the expected revenue of any policy.
    """
    market = Market.of(city, demand, limits, prices)
    rides = Rides.sample(city, market)
    fluid = solve_fluid(rides)
    controls = start = _fluid_start(rides, fluid)
    if refined:
        controls = _pick_by_simulation(rides, start, refine(rides, start))
    structure = price_structure(city, slice(None), market)
    threshold = _within_values(city, demand, controls.thresholds(city, slice(None)))
    price = structure.published(threshold, controls.served)
    bound = revenue_bound(city, market, fluid.value) if prices is None else fluid_bound(city, demand, limits)
    return FirstComeDispatch(price, controls.shares(city), bound, controls.flows(rides).gradient().starting)


def fluid_bound(city: City, demand: Demand, limits: PriceLimits = NO_LIMITS) -> float:
    """Return a daily revenue that no policy of either dispatch can expect to exceed within the limits."""
    market = Market.of(city, demand, limits)
    return revenue_bound(city, market, solve_fluid(Rides.sample(city, market)).value)


def shortfall(city: City, dispatch: FirstComeDispatch, demand: Demand, limits: PriceLimits) -> float:
    """Return the daily revenue that refining `dispatch` for this demand would add.

    Both revenues come from the moment recursion, so the difference has no sampling noise.
    """
    rides, arcs = Rides.sample(city, Market.of(city, demand, limits)), np.flatnonzero(dispatch.share)
    price, sampled = dispatch.price[rides.arcs], rides.market.demand
    ours = ExpectedCarFlows(
        rides, price, sampled.rate * sampled.acceptance(price), arcs, dispatch.share[arcs]
    )
    start = Controls.fluid(np.append(dispatch.driver_value, 0.0), arcs, ours.share)
    return max(refine(rides, start).flows(rides).revenue - ours.revenue, 0.0)


def _within_values(city: City, demand: Demand, threshold: Floats) -> Floats:
    """Limit the arcs' thresholds, shape (arcs,), to the range in which they give a meaningful price.

    Where few cars or none can come, the value of a car hardly affects revenue, and the search leaves it far
    too high or too low. A threshold need not be negative, since a free car can make the same trip empty. Nor
    need it exceed what riders would pay, except to cover the cost of driving.
    """
    mean = np.maximum(demand.value_mean, 0.0)
    top = np.maximum(mean + _TOP_SDS * demand.value_sd, _TOP_FIXED * mean)
    return np.clip(threshold, 0.0, np.maximum(top, city.cost))


def _fluid_start(rides: Rides, fluid: Fluid) -> Controls:
    """Return the fluid plan's controls.

    The fluid problem ignores a limit on the mean multiple, and would send the cars where its own, higher
    prices need them. Under such a limit it is therefore solved again at prices that keep the limit.
    """
    if rides.market.limits.max_mean_multiple is not None:
        threshold = rides.cost + fluid.value[rides.tail] - fluid.value[rides.head]
        price, _ = rides.structure.quote(threshold)
        rides = replace(rides, market=Market(rides.market.demand, price, price, NO_LIMITS))
        fluid = solve_fluid(rides)
    return Controls.fluid(fluid.value, *fluid_shares(rides, fluid))


def _pick_by_simulation(rides: Rides, start: Controls, refined: Controls) -> Controls:
    """Return `refined`, unless `start` earns more on simulated days by over one standard error."""
    city, both = rides.city, [one.flows(rides) for one in (start, refined)]
    if refined is start or both[1].revenue > both[0].revenue + _SURE_GAIN * abs(both[0].revenue):
        return refined
    earned, variance = [], 0.0
    for controls, flows in zip((start, refined), both, strict=True):
        price, accepts = (sums(rides.arcs, part, city.arc_count) for part in (flows.price, flows.accepts))
        rng = np.random.default_rng(0)  # so that the choice depends on the inputs alone
        days = simulate(city, price, controls.shares(city), Accepts(accepts), rng, _CHECK_DAYS)
        earned.append(days.revenue)
        variance += np.var(days.income - days.cost, ddof=1) / len(days.income)
    return start if earned[0] - earned[1] > np.sqrt(variance) else refined
