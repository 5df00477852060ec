"""The flow problem of Algorithm 1, restricted to the undecided edges, and its solution by network simplex."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pylmcf

from ...arrays import Bools, Floats, Ints, net_out, ranks
from ...city.network import City
from .curves import Curves

_MAX_COST = 2.0**44  # LEMON counts in whole numbers, and sums of costs along a tree must fit in 62 bits


@dataclass(frozen=True, eq=False)
class Flow:
    """How many drivers make each move."""

    rides: Ints  # per arc
    empties: Ints  # per arc
    waits: Ints  # per state

    def cost(self, city: City) -> float:
        return float((city.cost * (self.rides + self.empties)).sum())

    def revenue(self, city: City, curves: Curves) -> float:
        """Return income less cost on the true curves, without ironing."""
        return float(curves.income_at(self.rides).sum()) - self.cost(city)

    def balances(self, city: City) -> bool:
        """Whether as many drivers leave each state as start or arrive there."""
        used, size = np.flatnonzero(self.rides + self.empties), city.state_count + 1
        leaving = net_out(city.tail[used], city.head[used], self.rides[used] + self.empties[used], size)
        leaving += net_out(np.arange(city.state_count), city.next_state, self.waits, size)
        return np.array_equal(leaving[:-1], city.drivers.ravel())


@dataclass(frozen=True, eq=False)
class Network:
    """A flow problem whose edges are unit ride edges, then empty moves, then waits.

    On each arc the first `fewest` ride edges are fixed at 1, and those past `most` at 0.
    """

    city: City
    curves: Curves
    fewest: Ints  # per arc
    most: Ints  # per arc
    open_empties: Bools  # per arc
    open_waits: Bools  # per state

    @cached_property
    def points(self) -> Ints:
        """The point of `curves` that each ride edge stands for."""
        arcs = np.flatnonzero(self.most > self.fewest)
        width = self.most[arcs] - self.fewest[arcs]
        return np.repeat(self.curves.first[arcs] + self.fewest[arcs], width) + ranks(width)

    @cached_property
    def arcs(self) -> Ints:
        """The arc of each ride edge and empty move."""
        return np.concatenate([self.curves.arc[self.points], np.flatnonzero(self.open_empties)])

    @cached_property
    def tail(self) -> Ints:
        return np.concatenate([self.city.tail[self.arcs], np.flatnonzero(self.open_waits)])

    @cached_property
    def head(self) -> Ints:
        return np.concatenate([self.city.head[self.arcs], self.city.next_state[self.open_waits]])

    @cached_property
    def gain(self) -> Floats:
        """Ironed income less cost, per driver."""
        gain = np.zeros(len(self.tail))
        gain[: len(self.points)] = self.curves.marginal[self.points]
        gain[: len(self.arcs)] -= self.city.cost[self.arcs]
        return gain

    @cached_property
    def capacity(self) -> Ints:
        """Unlimited edges take one more than the fleet, so that they are never full."""
        unlimited = len(self.tail) - len(self.points)
        return np.repeat([1, self.city.drivers.sum() + 1], [len(self.points), unlimited]).astype(np.int64)

    @cached_property
    def supply(self) -> Ints:
        """How many more drivers must leave than arrive on the edges, per state and at the day's end."""
        supply = np.append(self.city.drivers.ravel(), -self.city.drivers.sum()).astype(np.int64)
        fixed = np.flatnonzero(self.fewest)
        np.subtract.at(supply, self.city.tail[fixed], self.fewest[fixed])
        np.add.at(supply, self.city.head[fixed], self.fewest[fixed])
        return supply

    def flow(self, edge_flow: Ints) -> Flow:
        """Return the flow on the whole city, given the number of drivers on each edge of this network."""
        rides, empties, waits = np.split(edge_flow, [len(self.points), len(self.arcs)])
        flow = Flow(self.fewest.copy(), np.zeros_like(self.fewest), np.zeros(self.city.state_count, np.int64))
        np.add.at(flow.rides, self.arcs[: len(rides)], rides)
        flow.empties[self.open_empties] = empties
        flow.waits[self.open_waits] = waits
        return flow


def break_even(city: City, driver_value: Floats) -> Floats:
    """Per arc: the income that makes up for its cost and for the fall in a driver's value along it."""
    return city.cost + driver_value[city.tail] - driver_value[city.head]


def network_simplex(network: Network) -> tuple[Ints, Floats]:
    """Solve with LEMON. Return the drivers on each edge, and a driver's dual value, shape (states + 1,)."""
    city = network.city
    # Costs may not be negative. A toll per slot changes no choice, since all drivers finish the day.
    slot = np.arange(city.state_count + 1) // len(city.zones)
    largest = np.abs(network.gain).max(initial=0.0) or 1.0
    toll = int(_MAX_COST / (city.slots + 1))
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
