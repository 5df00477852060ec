"""The solver of the paper's dispatch (phase 1), which turns demand into prices and moves."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...city.demand import Demand, Orders
from ...city.network import City
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..flow_lp import solve_flow
from ..plan import Moves, RoutesDispatch
from .curves import Curves, CurveSource, GaussianMarket, OrdersMarket
from .exact import close_gap
from .network import Flow
from .search import find_equilibrium, prove_optimal


def solve_dispatch(
    city: City,
    demand: Demand | Orders,
    limits: PriceLimits = NO_LIMITS,
    *,
    prices: Floats | None = None,
    exact_seconds: float | None = None,
) -> RoutesDispatch:
    """Find the prices and moves with the most revenue.

    Args:
        city: The network and the fleet.
        demand: The demand on every arc, or known orders.
        limits: The prices that may be quoted.
        prices: If given with a demand, shape (arcs,), the nearest allowed prices are used and only the moves
            are chosen.
        exact_seconds: If given, up to this long is spent on closing the gap that ironing leaves.

    Raises:
        SolveError: If the flow cannot be proven optimal.
    """
    market: CurveSource
    if isinstance(demand, Orders):
        market = OrdersMarket(city, demand, limits)
    else:
        market = GaussianMarket(city, demand, limits, prices)
    found = find_equilibrium(city, market)
    network = found.undecided(city, found.tie)
    found = replace(found, flow=network.flow(solve_flow(network, network.gain)))
    bound = prove_optimal(city, found.curves, found.flow, found.driver_value)
    curves, flow = found.curves, found.flow
    if exact_seconds is not None:
        curves, flow, bound = close_gap(city, market, found, bound, exact_seconds)

    flow = _without_needless_rides(city, market, flow)
    dispatch = as_dispatch(city, market, curves, flow, found.driver_value[:-1])
    return replace(dispatch, revenue_bound=max(bound, dispatch.revenue))


def as_dispatch(
    city: City, market: CurveSource, curves: Curves, flow: Flow, driver_value: Floats
) -> RoutesDispatch:
    """Turn a flow into moves and prices. The bound on revenue is infinite until the caller sets it."""
    price = market.idle_price.copy()
    sent = np.flatnonzero(flow.rides)
    price[sent] = curves.price[curves.first[sent] + flow.rides[sent] - 1]
    income = curves.income_at(flow.rides)[sent] / flow.rides[sent]
    moves = Moves.of(city, flow.rides, flow.empties, flow.waits, income)
    order = np.lexsort((moves.kind, moves.destination, moves.origin, moves.slot))
    moves = Moves(*(np.take(column, order) for column in vars(moves).values()))
    return RoutesDispatch(price, flow.rides, moves, np.inf, driver_value)


def _without_needless_rides(city: City, market: CurveSource, flow: Flow) -> Flow:
    """Drivers who add nothing to an arc's income drive it empty or, inside a zone, wait instead."""
    rides = market.useful(flow.rides)
    spare = flow.rides - rides
    waits = flow.waits.copy()
    arcs = np.flatnonzero((spare > 0) & ~city.crosses)
    states = city.tail[arcs]
    while len(arcs):
        np.add.at(waits, states, spare[arcs])
        states = city.next_state[states]
        going = states != city.head[arcs]
        arcs, states = arcs[going], states[going]
    return Flow(rides, flow.empties + spare * city.crosses, waits)
