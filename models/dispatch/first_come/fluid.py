"""The fluid problem, in which riders are a divisible flow and an arc's income is concave in its cars.

Mehrotra's interior-point method finds the value of a car in each state. An inaccurate solution is still safe:
the bound holds for any feasible values, and any prices give a plan that can run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg, splu
from scipy.special import ndtri
from threadpoolctl import ThreadpoolController

from ...arrays import Floats, Ints, dot, net_out, sums
from ...city.network import City
from ...pricing.per_arc import Market
from .network import Rides, profitable_empty_moves

_ITERATIONS = 100  # the benchmark's cities take 10 to 40
_GAP = 1e-6  # The search ends at this duality gap, relative to the bound.
# Most of the gap is the barrier on thin arcs, and the bound settles long before it closes. So the search
# also ends within this gap, once two steps have lowered the bound by less than `_STALLED`.
_WIDE_GAP, _STALLED = 0.1, 3e-4
_TRACE = 1e-6  # Every state gets this many extra cars per mean rider and slot, so that flows can be positive.
_TO_BOUNDARY = 0.95  # A step goes at most this share of the way to the nearest bound.
_STRONG = 0.1  # The preconditioner keeps edges above this share of a node's weight, so about ten per node.

_threads = cache(ThreadpoolController)  # making one searches all loaded libraries


@dataclass(frozen=True, eq=False)
class Fluid:
    """A solution of the fluid problem."""

    value: Floats  # of a car, per state and then 0 for the day's end; no wait or empty move raises it
    served: Floats  # cars, per arc of the `Rides`
    waits: Floats  # cars, per state
    empty_arcs: Ints  # the empty moves in use, sorted
    empties: Floats  # cars on each


def solve_fluid(rides: Rides) -> Fluid:
    """Solve the fluid problem. Here shifts fix how many cars leave at each slot, but not which."""
    city, search, threads = rides.city, _InteriorPoint(rides), _threads()
    best: Floats = np.zeros(city.state_count + 1)
    bounds = [np.inf, np.inf]
    for _ in range(_ITERATIONS if len(search.ride) and city.drivers.any() else 0):
        with threads.limit(limits=1):  # BLAS sums depend on its number of threads
            search.step()
        if search.gap() < _WIDE_GAP:
            value = least_feasible(city, search.value[search.node])
            bound = _dual_value(rides, value)
            best = value if bound < bounds[-1] else best
            bounds.append(min(bound, bounds[-1]))
            stalled = bounds[-3] - bounds[-1] < _STALLED * bound and bound < (1 + _STALLED) * bounds[-1]
            if search.gap() < _GAP or (stalled and len(search.ride) > city.state_count):
                break
    return search.solution(best)


def revenue_bound(city: City, market: Market, value: Floats) -> float:
    """Return the upper bound on expected revenue that weak duality gives (see docs/first-come.md).

    `value` is the value of a car, shape (states + 1,). No wait or empty move may raise it.
    """
    if not city.drivers.any():
        return 0.0
    threshold = city.cost + value[city.tail] - value[city.head]
    price, accepts = market.quote(threshold)
    return fleet_value(city, value) + dot(accepts, np.maximum(price - threshold, 0.0))


def least_feasible(city: City, value: Floats) -> Floats:
    """Raise the values of cars, shape (states + 1,), just enough that no wait or empty move is profitable."""
    value, zones = value.copy(), len(city.zones)
    for slot in reversed(range(city.slots)):
        states = slice(slot * zones, (slot + 1) * zones)
        arcs = slice(city.first_arc[states.start], city.first_arc[states.stop])
        value[states] = np.maximum(value[states], value[city.next_state[states]])
        moved = value[city.head[arcs]] - city.cost[arcs]
        np.maximum.at(value, city.tail[arcs], moved * city.is_priced[city.tail[arcs]])
    return value


def _dual_value(rides: Rides, value: Floats) -> float:
    """Return `revenue_bound` on the sampled arcs, ignoring the price step."""
    threshold = rides.cost + value[rides.tail] - value[rides.head]
    price, accepts = rides.market.sales(threshold)
    return fleet_value(rides.city, value) + dot(accepts, np.maximum(price - threshold, 0.0))


def fleet_value(city: City, value: Floats) -> float:
    """What the cars are worth where they start, less the least that they can be worth when shifts end."""
    least = value[:-1].reshape(city.slots, -1).min(axis=1)
    return dot(city.drivers.ravel(), value[:-1]) - dot(city.leaving, least)


class _Direction(NamedTuple):
    value: Floats
    flow: Floats
    lower: Floats
    upper: Floats
    primal_length: float  # how far it leads before a flow meets a bound
    dual_length: float


class _InteriorPoint:
    """A flow on edges: rides, which have a capacity, then waits, ends of shifts and empty moves.

    A ride has a flat edge for the riders who accept the price cap, and a curved one for those whom a lower
    price brings. Nodes are the states, the ends of shifts and, last, the day's end. `lower` and `upper` are
    the multipliers of the flows' bounds. Empty moves join as they become profitable.
    """

    def __init__(self, rides: Rides) -> None:
        self.rides = rides
        self.city = city = rides.city
        market, demand, zones = rides.market, rides.market.demand, len(rides.city.zones)
        at_cap = demand.rate * demand.acceptance(market.high)
        below_cap = market.sales(np.zeros(len(at_cap)))[1] - at_cap  # no threshold is negative
        curved, flat = (np.flatnonzero(part > 1e-9 * demand.rate) for part in (below_cap, at_cap))
        self.ride = np.concatenate([curved, flat])
        self.capacity = np.concatenate([below_cap[curved], at_cap[flat]])
        self.curved, self.at_cap = demand.take(curved), at_cap[curved]

        states, ends = np.arange(city.state_count), np.flatnonzero(city.leaving)
        self.node = np.append(states, city.state_count + len(ends))  # of each state, and of the day's end
        last = (ends[:, None] * zones + np.arange(zones)).ravel()
        exits = np.repeat(city.state_count + np.arange(len(ends)), zones)
        self.tail = np.concatenate([rides.tail[self.ride], states, last])
        self.head = np.concatenate([self.node[rides.head[self.ride]], self.node[city.next_state], exits])
        self.gain = np.zeros(len(self.tail))
        self.gain[: len(self.ride)] = np.concatenate([self.curved.value_mean, market.high[flat]])
        self.gain[: len(self.ride)] -= rides.cost[self.ride]
        self.empty_arcs = np.zeros(0, dtype=np.int64)

        # At the initial point, ride edges carry half their capacity, or less if cars are scarce. A car is
        # valued at a third of a fare for each remaining slot.
        fill = min(1.0, city.drivers.sum() * city.slots / (self.capacity.sum() or 1.0))
        riders = sums(self.tail[: len(self.ride)], fill * self.capacity, city.state_count)
        cars = city.drivers.ravel()
        self.supply = np.concatenate([cars + _TRACE * riders.mean() / city.slots, -city.leaving[ends], [0.0]])
        idle = riders + 0.1 * riders.mean() + cars + 1e-9
        self.flow = np.concatenate(
            [fill * self.capacity / 2, idle, np.repeat(city.leaving[ends] / zones, zones)]
        )
        self.flow = np.maximum(self.flow, 1e-100)
        self.slot = slot = np.concatenate([states // zones, ends, [city.slots]])
        self.value = rides.unit / 3 * (city.slots - slot)
        barrier = rides.unit / 2 * self.flow.mean()
        self.lower, self.upper = barrier / self.flow, barrier / self._room()

    def gap(self) -> float:
        """Return the duality gap, relative to an estimate of the revenue."""
        bound = dot(self.supply, self.value) + dot(self.capacity, self.upper)
        return self._complementarity() / max(bound, 1e-6 * self.rides.unit * self.capacity.sum())

    def step(self) -> None:
        """Add any profitable empty moves, and take one predictor-corrector step."""
        barrier = self._complementarity() / (len(self.flow) + len(self.upper))
        self._add_empties(barrier)
        towards, rides, before = self._newton(), len(self.ride), self._complementarity()
        guess = towards(0.0, 0.0)
        primal, dual = min(guess.primal_length, 1.0), min(guess.dual_length, 1.0)
        after = dot(self.flow + primal * guess.flow, self.lower + dual * guess.lower)
        after += dot(self._room() - primal * guess.flow[:rides], self.upper + dual * guess.upper)
        aim, trust = barrier * np.clip((after / before) ** 2, 0.02, 1.0), min(primal, dual)
        change = towards(
            aim - trust * guess.flow * guess.lower, aim + trust * guess.flow[:rides] * guess.upper
        )
        self.flow += min(_TO_BOUNDARY * change.primal_length, 1.0) * change.flow
        dual = min(_TO_BOUNDARY * change.dual_length, 1.0)
        self.value += dual * change.value
        self.lower += dual * change.lower
        self.upper += dual * change.upper

    def solution(self, value: Floats) -> Fluid:
        rides, first_empty = len(self.ride), len(self.flow) - len(self.empty_arcs)
        empties = self.flow[first_empty:]
        # A move is in use if its flow is further from 0 than its multiplier is, each by its own measure.
        busiest = np.zeros(len(self.value))
        np.maximum.at(busiest, self.tail, self.flow)
        used = empties / busiest[self.tail[first_empty:]] > self.lower[first_empty:] / self.rides.unit
        used = np.flatnonzero(used)[np.argsort(self.empty_arcs[used])]
        served = sums(self.ride, self.flow[:rides], len(self.rides.arcs))
        waits = self.flow[rides : rides + self.city.state_count]
        return Fluid(value, served, waits, self.empty_arcs[used], empties[used])

    def _room(self) -> Floats:
        return self.capacity - self.flow[: len(self.ride)]

    def _complementarity(self) -> float:
        return dot(self.flow, self.lower) + dot(self._room(), self.upper)

    def _add_empties(self, barrier: float) -> None:
        """A new edge starts on the central path, as if its slack were at least the margin."""
        city, value, margin = self.city, self.value[self.node], barrier / self.flow.mean()
        arcs = profitable_empty_moves(city, value - margin, value, self.empty_arcs)
        slack = np.maximum(np.abs(city.cost[arcs] + value[city.tail[arcs]] - value[city.head[arcs]]), margin)
        self.empty_arcs = np.append(self.empty_arcs, arcs)
        self.tail = np.append(self.tail, city.tail[arcs])
        self.head = np.append(self.head, self.node[city.head[arcs]])
        self.gain = np.append(self.gain, -city.cost[arcs])
        self.flow, self.lower = np.append(self.flow, barrier / slack), np.append(self.lower, slack)

    def _newton(self) -> Callable[[Floats | float, Floats | float], _Direction]:
        """Return a function from the complementarity targets at both bounds to Newton's direction."""
        flow, room, rides, size = self.flow, self._room(), len(self.ride), len(self.value)
        rate, sd = self.curved.rate, self.curved.value_sd
        share = np.minimum((self.at_cap + flow[: len(rate)]) / rate, 1 - 1e-12)
        markup = -ndtri(share)
        density = np.exp(-(markup**2) / 2) / np.sqrt(2 * np.pi)
        surplus = self.gain - self.value[self.tail] + self.value[self.head]
        surplus[: len(rate)] += sd * (markup - share / density)  # marginal income, less the mean value
        curvature = self.lower / flow
        curvature[:rides] += self.upper / room
        curvature[: len(rate)] += sd * (2 - markup * share / density) / (rate * density)
        weight, excess = 1 / curvature, self.supply - net_out(self.tail, self.head, flow, size)
        tolerance = 0.1 * (np.abs(excess[:-1]).sum() + 0.3 * self._complementarity() / self.rides.unit)
        solve = _laplacian_solver(self.tail, self.head, weight, self.slot, tolerance / np.sqrt(size))

        def towards(at_lower: Floats | float, at_upper: Floats | float) -> _Direction:
            pull = surplus + at_lower / flow
            pull[:rides] -= at_upper / room
            value = solve(net_out(self.tail, self.head, weight * pull, size) - excess)
            more = weight * (pull - value[self.tail] + value[self.head])
            lower = (at_lower - self.lower * more) / flow - self.lower
            upper = (at_upper + self.upper * more[:rides]) / room - self.upper
            primal = max(-(more / flow).min(), (more[:rides] / room).max(), 1e-9)
            dual = max(-(lower / self.lower).min(), -(upper / self.upper).min(), 1e-9)
            return _Direction(value, more, lower, upper, 1 / primal, 1 / dual)

        return towards


def _laplacian_solver(
    tail: Ints, head: Ints, weight: Floats, slot: Ints, tolerance: float
) -> Callable[[Floats], Floats]:
    """Conjugate gradients, with the last node held at 0. Each solve starts from the one before.

    The preconditioner adds two exact solves: one on the heaviest edges, and one for a value per slot, which
    is what would otherwise spread slowest along a whole day.
    """
    size = len(slot)
    degree = sums(tail, weight, size) + sums(head, weight, size)
    inner = head < size - 1
    strong = inner & (weight > _STRONG * np.minimum(degree[tail], degree[head]))
    shape, degree = (size - 1, size - 1), degree[:-1] * (1 + 1e-12)
    forward, near = (
        sparse.csr_array((weight[some], (tail[some], head[some])), shape) for some in (inner, strong)
    )
    backward, last = forward.T, np.zeros(size - 1)
    factors = splu(
        sparse.csc_array(sparse.diags_array(degree) - near - near.T),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    matrix = LinearOperator(shape, lambda x: degree * x - forward @ x - backward @ x, dtype=float)
    slots = slot[-1] + 1
    between = sums(slot[tail] * slots + slot[head], weight, slots**2).reshape(slots, slots)
    between += between.T
    by_slot = cho_factor((np.diag(between.sum(axis=1) * (1 + 1e-12)) - between)[:-1, :-1])

    def precondition(load: Floats) -> Floats:
        level = cho_solve(by_slot, sums(slot[:-1], load, slots - 1), check_finite=False)
        return factors.solve(load) + level[slot[:-1]]

    preconditioner = LinearOperator(shape, precondition, dtype=float)

    def solve(load: Floats) -> Floats:
        enough = min(tolerance, 0.05 * np.sqrt(dot(load[:-1], load[:-1])))
        last[:] = cg(matrix, load[:-1], last, rtol=1e-12, atol=enough, maxiter=100, M=preconditioner)[0]
        return np.append(last, 0.0)

    return solve
