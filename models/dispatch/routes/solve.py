"""The solver of the paper's dispatch (phase 1), which turns demand into prices and moves.

On request it also closes the gap that ironing leaves, with binary choices on the ironed arcs.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.contrib.solver.common.results import TerminationCondition

from ...arrays import Bools, Floats, Ints
from ...city.demand import Demand, Orders
from ...city.network import City
from ...errors import SolveError
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..flow_lp import flow_model, run_highs, solve_flow
from ..plan import Moves, RoutesDispatch
from .curves import Curves, CurveSource, GaussianMarket, OrdersMarket, marginals
from .network import Flow, Network
from .search import Equilibrium, find_equilibrium, prove_optimal

_CLOSED = 1e-9  # of the bound: a smaller gap is rounding
_WIDEN = 4.0  # per round: the bands grow geometrically, so the last search takes most of the time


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


def close_gap(
    city: City, market: CurveSource, found: Equilibrium, lp_value: float, seconds: float
) -> tuple[Curves, Flow, float]:
    """The best flow found in the time given, and a revenue that no flow exceeds.

    A flow that goes against the LP on an edge whose surplus is beyond some band earns at most the LP's
    value less that band. So only the edges within the band are offered to HiGHS, and the band widens
    until it covers the gap.
    """
    deadline = time.monotonic() + seconds
    best, bound = found.flow, lp_value
    revenue = best.revenue(city, found.curves)
    ironed = int((_ironed_arcs(found.curves) & (best.rides > 0)).sum())
    band = (lp_value - revenue) / max(ironed, 1)
    while bound - revenue > _CLOSED * abs(bound) and time.monotonic() < deadline:
        found = replace(found, curves=market.curves(found.threshold - band))
        flow, within_band = _solve_with_binaries(found.undecided(city, band), deadline)
        if flow is not None and (earned := flow.revenue(city, found.curves)) > revenue:
            best, revenue = flow, earned
        bound = min(bound, max(within_band, lp_value - band))
        if band >= lp_value - revenue:
            break
        band = min(band * _WIDEN, lp_value - revenue)
    return found.curves, best, bound


def _solve_with_binaries(network: Network, deadline: float) -> tuple[Flow | None, float]:
    """The best flow on the network under the true curves, if one is found in time, and a bound on it."""
    city, curves, points = network.city, network.curves, network.points
    gain = network.gain.copy()
    gain[: len(points)] += marginals(curves.income, curves.drivers)[points] - curves.marginal[points]
    ironed = _ironed_arcs(curves)
    binary = np.flatnonzero(ironed[curves.arc[points]])
    model = flow_model(network, gain)
    riders_board_in_order(model, binary, curves.arc[points[binary]])

    results = run_highs(
        model, time_limit=max(deadline - time.monotonic(), 0.0), mip_rel_gap=0.0, mip_abs_gap=1e-9
    )
    if results.termination_condition not in (
        TerminationCondition.convergenceCriteriaSatisfied,
        TerminationCondition.maxTimeLimit,
    ):
        raise SolveError(f"HiGHS did not solve the exact dispatch: {results.termination_condition.name}.")
    fixed = curves.income_at(network.fewest).sum() - (city.cost * network.fewest).sum()
    bound = np.inf if results.objective_bound is None else float(fixed + results.objective_bound)
    if results.incumbent_objective is None:
        return None, bound

    # With the binary choices fixed the rest is a flow LP again, whose vertices are whole.
    results.solution_loader.load_vars()
    chosen = network.flow(np.rint([variable.value for variable in model.drivers.values()]).astype(np.int64))
    rest = replace(
        network,
        fewest=np.where(ironed, chosen.rides, network.fewest),
        most=np.where(ironed, chosen.rides, network.most),
    )
    return rest.flow(solve_flow(rest, rest.gain)), bound


def riders_board_in_order(model: Any, edges: Ints, arcs: Ints) -> None:
    """On an ironed arc each unit edge is taken or not, and only after the one before it."""
    for edge in edges.tolist():
        model.drivers[edge].domain = pyo.Binary
    later = edges[1:][arcs[1:] == arcs[:-1]].tolist()
    model.riders_board_in_order = pyo.Constraint(
        later, rule=lambda _, edge: model.drivers[edge] <= model.drivers[edge - 1]
    )


def _ironed_arcs(curves: Curves) -> Bools:
    return curves.count(curves.marginal != marginals(curves.income, curves.drivers)) > 0
