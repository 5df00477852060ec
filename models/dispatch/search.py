"""Finding the value of a driver in every state, which decides nearly every edge of the flow LP."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..city import City
from ..errors import SolveError
from .curves import Curves, Market
from .network import Flow, Network, break_even
from .rough import rough_flow
from .simplex import network_simplex

_TIE = 1e-10  # of the best gain of one ride: edges this close to breaking even are ties
_BAND = 0.02  # of the mean gain of a first ride: edges this close are left free in a round
_ROUNDS = 1000
_MANY_EDGES = 30_000  # below this the simplex alone is quicker than with a rough pass before it


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A flow, and values of drivers at which no edge would be better used more or less."""

    flow: Flow
    driver_value: Floats  # per state, then 0 for the day's end
    threshold: Floats  # per arc: the income at which one more driver breaks even
    curves: Curves
    tie: float

    def undecided(self, city: City, band: float) -> Network:
        """The edges within `band` of breaking even, or on its wrong side. The flow is feasible on them."""
        surplus = self.curves.marginal - self.threshold[self.curves.arc]
        idling = self.driver_value[:-1] - self.driver_value[city.next_state]
        return Network(
            city,
            self.curves,
            fewest=np.minimum(self.flow.rides, self.curves.count(surplus > band)),
            most=np.maximum(self.flow.rides, self.curves.count(surplus >= -band)),
            open_empties=(self.flow.empties > 0) | (city.crosses & (self.threshold <= band)),
            open_waits=(self.flow.waits > 0) | (idling <= band),
        )

    def holds(self, city: City) -> bool:
        surplus = self.curves.marginal - self.threshold[self.curves.arc]
        used = self.curves.drivers <= self.flow.rides[self.curves.arc]
        return bool(
            np.where(used, -surplus, surplus).max(initial=0.0) <= self.tie
            and self.threshold.min(initial=0.0, where=city.crosses) >= -self.tie
            and (self.driver_value[:-1] - self.driver_value[city.next_state]).min() >= -self.tie
        )


def find_equilibrium(city: City, market: Market) -> Equilibrium:
    """Solve the flow on a few edges, price all the others at its duals, and repeat until none is wrong."""
    curves = market.curves(city.cost)
    first_gain = np.where(curves.depth > 0, curves.income_at(np.minimum(curves.depth, 1)), 0.0) - city.cost
    paying = first_gain[first_gain > 0]
    tie = _TIE * paying.max(initial=0.0) or _TIE
    typical_gain = float(paying.mean()) if len(paying) else 0.0
    band = _BAND * typical_gain or tie
    first_gain[(curves.depth == 0) & ~city.crosses] = -np.inf

    nobody, everywhere = np.zeros(city.arc_count, dtype=np.int64), np.ones(city.state_count, dtype=bool)
    most = curves.count(curves.marginal > city.cost[curves.arc])
    network = Network(city, curves, nobody, most, nobody > 0, everywhere)
    if most.sum() > _MANY_EDGES and typical_gain > 0:
        flow, value = rough_flow(city, market, typical_gain)
        threshold = break_even(city, value)
        near = Equilibrium(flow, value, threshold, market.curves(threshold), tie).undecided(city, band)
        network = replace(near, open_waits=everywhere)
    best = -np.inf
    for _ in range(_ROUNDS):
        edge_flow, value = network_simplex(network)
        flow = network.flow(edge_flow)
        _value_unvisited(city, value, first_gain, flow)
        threshold = break_even(city, value)
        found = Equilibrium(flow, value, threshold, market.curves(threshold), tie)
        if found.holds(city):
            return found
        near = found.undecided(city, band)
        fewest, most, empties = near.fewest, near.most, near.open_empties
        revenue = found.curves.ironed_income(flow.rides) - flow.cost(city)
        if revenue <= best + tie:  # without progress the edges only grow, so that the search cannot cycle
            fewest, most = np.minimum(fewest, network.fewest), np.maximum(most, network.most)
            empties = empties | network.open_empties
        best = max(best, revenue)
        network = Network(city, found.curves, fewest, most, empties, everywhere)
    raise SolveError(f"The dispatch did not settle in {_ROUNDS} rounds.")


def _value_unvisited(city: City, value: Floats, first_gain: Floats, flow: Flow) -> None:
    """Where no driver goes the simplex leaves the value open: set it to what one would earn from there."""
    visited = flow.waits > 0
    visited[city.tail[flow.rides + flow.empties > 0]] = True
    zones = len(city.zones)
    for slot in reversed(range(city.slots)):
        states = slot * zones + np.flatnonzero(~visited[slot * zones : (slot + 1) * zones])
        arcs = city.arcs_from(states)
        value[states] = value[city.next_state[states]]
        np.maximum.at(value, city.tail[arcs], first_gain[arcs] + value[city.head[arcs]])
