"""Finding the value of a driver in every state, which decides nearly every edge of the flow LP."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..city import City
from ..errors import SolveError
from .curves import Curves, Market
from .network import Flow, Network
from .simplex import network_simplex

_TIE = 1e-10  # of the best gain of one ride: edges this close to breaking even are ties
_BAND = 0.03  # of the mean gain of a first ride: edges this close are left free in a round
_ROUNDS = 1000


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
        )


def find_equilibrium(city: City, market: Market) -> Equilibrium:
    """Solve the flow on a few edges, price all the others at its duals, and repeat until none is wrong."""
    curves = market.curves(city.cost)
    first_gain = np.where(curves.depth > 0, curves.income_at(np.minimum(curves.depth, 1)), 0.0) - city.cost
    paying = first_gain[first_gain > 0]
    tie = _TIE * paying.max(initial=0.0) or _TIE
    band = _BAND * paying.mean() if len(paying) else tie
    first_gain[(curves.depth == 0) & ~city.crosses] = -np.inf

    nobody, everywhere = np.zeros(city.arc_count, dtype=np.int64), np.ones(city.state_count, dtype=bool)
    most = curves.count(curves.marginal > city.cost[curves.arc])
    network = Network(city, curves, nobody, most, nobody > 0, everywhere)
    best = -np.inf
    for _ in range(_ROUNDS):
        edge_flow, value = network_simplex(network)
        flow = network.flow(edge_flow)
        _value_unvisited(
            city,
            value,
            first_gain,
            np.bincount(network.tail[edge_flow > 0], minlength=len(value)),
            network.fewest,
        )
        threshold = city.cost + value[city.tail] - value[city.head]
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


def _value_unvisited(city: City, value: Floats, first_gain: Floats, leaving: Ints, fixed: Ints) -> None:
    """Where no driver goes the simplex leaves the value open: set it to what one would earn from there."""
    visited = leaving > 0
    visited[city.tail[fixed > 0]] = True
    zones = len(city.zones)
    for slot in reversed(range(city.slots)):
        states = slot * zones + np.flatnonzero(~visited[slot * zones : (slot + 1) * zones])
        arcs = city.arcs_from(states)
        value[states] = value[city.next_state[states]]
        np.maximum.at(value, city.tail[arcs], first_gain[arcs] + value[city.head[arcs]])
