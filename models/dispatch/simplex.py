"""LEMON's network simplex, which finds the value of a driver in each state."""

import numpy as np
import pylmcf

from ..arrays import Floats, Ints
from .network import Network

_DEAREST = 2.0**44  # LEMON counts in whole numbers, and sums of costs along a tree must fit in 62 bits


def network_simplex(network: Network) -> tuple[Ints, Floats]:
    """An optimal flow on each edge, and the dual value of a driver in each state and at the day's end."""
    city = network.city
    # Costs may not be negative. A toll per slot changes no choice, since all drivers finish the day.
    slot = np.arange(city.state_count + 1) // len(city.zones)
    largest = np.abs(network.gain).max(initial=0.0) or 1.0
    toll = int(_DEAREST / (city.slots + 1))
    unit = largest / toll
    cost = toll * (slot[network.head] - slot[network.tail]) - np.rint(network.gain / unit).astype(np.int64)

    order = np.argsort(network.tail.astype(np.int64) * len(slot) + network.head, kind="stable")
    graph = pylmcf.Graph(
        len(slot), network.tail[order].astype(np.int32), network.head[order].astype(np.int32)
    )
    graph.set_node_supply(network.supply)
    graph.set_edge_capacities(network.capacity[order])
    graph.set_edge_costs(cost[order])
    graph.solve()
    flow = np.empty(len(order), dtype=np.int64)
    flow[order] = graph.result()
    value = graph.potentials() - toll * slot
    return flow, (value - value[-1]) * unit
