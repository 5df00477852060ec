"""The flow LP at the fluid prices, in Pyomo and HiGHS: the cheapest empty moves that carry the rides."""

import numpy as np

from ...arrays import Floats, Ints, net_out, sums
from ...collector import collector_paused
from ..flow_lp import Edges, flow_model, optimal_flow, run_highs
from .flows import ExpectedCarFlows, meet_as_fluid
from .fluid import Fluid
from .network import Rides

# Dantzig's pricing is the quickest on a network, where steepest-edge weights cost more than they save.
_OPTIONS = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 0}
_MOVES_AT_ONCE = 5_000  # The simplex takes quadratic time, so a long day is solved in parts of this size.
_NO_CARS = 1e-6  # HiGHS balances flows to a tenth of this


def fluid_shares(rides: Rides, fluid: Fluid) -> tuple[Ints, Floats]:
    """Return the arcs of the fluid plan's empty moves, and the share of its origin's free cars on each.

    The interior-point method has fixed the rides and found the empty moves worth making. Its flows balance
    only approximately, so they are first run forwards in time, which drops any ride that has no car.
    """
    city, arcs = rides.city, fluid.empty_arcs
    size, tail = city.state_count, city.tail[arcs]
    near = fluid.empties / (fluid.waits + sums(tail, fluid.empties, size))[tail]
    if len(arcs) == 0:
        return arcs, near
    flows = ExpectedCarFlows(rides, np.zeros(len(rides.arcs)), fluid.served, arcs, near, meet_as_fluid)
    moves, cars = flows.moves, flows.moved
    for some in np.array_split(np.argsort(moves.tail, kind="stable"), -(-len(cars) // _MOVES_AT_ONCE)):
        nodes, (start, end) = _renumbered(moves.tail[some], moves.head[some])
        network = Edges(start, end, np.full(len(some), np.inf), net_out(start, end, cars[some], nodes))
        with collector_paused():
            model = flow_model(network, -moves.cost[some] / rides.unit)
            cars[some] = np.maximum(optimal_flow(model, run_highs(model, **_OPTIONS)), 0.0)
    free = sums(moves.tail, cars, size)[tail]
    # Where the fluid leaves no car free, chance will: the interior point's shares say where it should go.
    return arcs, np.where(free > _NO_CARS, cars[: len(arcs)] / np.maximum(free, _NO_CARS), near)


def _renumbered(*ends: Ints) -> tuple[int, Ints]:
    """Number the states that these edges touch from 0. Return their count and the renumbered ends."""
    states, place = np.unique(ends, return_inverse=True)
    return len(states), place.reshape(len(ends), -1)
