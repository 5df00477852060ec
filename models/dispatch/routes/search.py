"""The search for the dual values of the flow LP: the value of a driver in every state.

These values fix the flow on nearly every edge, and they prove the final flow optimal.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...city.demand import Demand
from ...city.network import City
from ...errors import SolveError
from ...pricing.limits import NO_LIMITS, PriceLimits
from .curves import Curves, CurveSource, GaussianMarket
from .network import Flow, Network, break_even, network_simplex
from .warm_start import approximate_flow

_TIE = 1e-10  # An edge is a tie if it is within this share of the best ride's gain of breaking even.
# A round leaves an edge free if it is within this share of a first ride's mean gain of breaking even. Half or
# twice the share is as fast.
_BAND = 0.02
# A safety limit. A round without progress only adds edges, so the search ends anyway.
_ROUNDS = 1000
_MANY_EDGES = 30_000  # below this the simplex alone is quicker than with a warm start
# The optimality gap that is accepted:
_GAP = 1e-7  # of the income
# This is per leg, as a share of the largest amount on an edge. It covers the error from truncating curves and
# breaking ties.
_GAP_PER_LEG = 1e-9


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A flow with values of drivers. It is optimal if `holds` returns True."""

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
        """Return whether the flow and the values satisfy complementary slackness, to within `tie`."""
        surplus = self.curves.marginal - self.threshold[self.curves.arc]
        used = self.curves.drivers <= self.flow.rides[self.curves.arc]
        return bool(
            np.where(used, -surplus, surplus).max(initial=0.0) <= self.tie
            and self.threshold.min(initial=0.0, where=city.crosses) >= -self.tie
            and (self.driver_value[:-1] - self.driver_value[city.next_state]).min() >= -self.tie
        )


def find_equilibrium(city: City, market: CurveSource) -> Equilibrium:
    """Solve the flow LP by column generation.

    Each round solves the LP on a few edges, and uses its dual values to choose the edges of the next.
    """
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
        flow, value = approximate_flow(city, market, typical_gain)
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


def optimal_revenue(
    city: City, demand: Demand, limits: PriceLimits = NO_LIMITS, *, prices: Floats | None = None
) -> float:
    """Return the revenue of `solve_dispatch` with the same arguments, faster and without loading Pyomo."""
    found = find_equilibrium(city, GaussianMarket(city, demand, limits, prices))
    return found.flow.revenue(city, found.curves)


def dual_bound(city: City, curves: Curves, driver_value: Floats) -> float:
    """A revenue that no flow exceeds, whatever values of drivers are given (weak duality).

    A flow's revenue is the value of the drivers where they start, plus what each edge that it uses
    gains beyond the fall in value along it.
    """
    threshold = break_even(city, driver_value)
    start = (city.drivers.ravel() * (driver_value[:-1] - driver_value[-1])).sum()
    on_curves = np.maximum(curves.marginal - threshold[curves.arc], 0.0).sum()
    on_any_other_move = max(
        (curves.ceiling - threshold).max(initial=0.0, where=city.crosses | (curves.ceiling > 0)),
        (driver_value[city.next_state] - driver_value[:-1]).max(initial=0.0),
    )
    return float(start + on_curves + on_any_other_move * city.drivers.sum() * city.slots)


def prove_optimal(city: City, curves: Curves, flow: Flow, driver_value: Floats) -> float:
    """Return the LP's value. Raise `SolveError` unless the flow is feasible and reaches the dual bound."""
    if not flow.balances(city):
        raise SolveError("The dispatch loses or invents drivers.")
    income = curves.ironed_income(flow.rides)
    revenue = income - flow.cost(city)
    gap = dual_bound(city, curves, driver_value) - revenue
    largest = max(curves.marginal.max(initial=0.0), city.cost.max(initial=0.0))
    if not gap <= _GAP * income + _GAP_PER_LEG * largest * (city.drivers.sum() + 1) * city.slots:
        raise SolveError(
            f"The dispatch earns {revenue:g}, and could not be proven within {gap:g} of the best."
        )
    return revenue
