"""A first-order pass that comes near the optimal flow at a cost linear in the number of edges.

The network simplex slows down sharply with the number of drivers that it has to route. After this pass it
routes only those on edges that nearly break even. The pass's accuracy affects only the running time.
"""

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, ranks, sums
from ...city.network import City
from .curves import Curves, CurveSource
from .network import Flow, Network, break_even

# Halving or doubling _EMPTY_BAND, _FIRST_STEP_RATIO or _WAIT_WEIGHT changes the time of a dispatch for 100
# zones by under a tenth, and _STEPS by under a third.
_BANDS = (1.0, 0.4, 0.2, 0.1, 0.05, 0.025, 0.015)  # of a typical gain: the edges left free in each stage
_EMPTY_BAND = 0.1  # of the band: empty moves are many, and few that nearly break even are ever used
_STEPS = 70  # per stage
_FIRST_STEP_RATIO = 0.2  # of a typical gain
_RELAXATION = 1.8  # the method converges for any value below 2, and faster near it
_WAIT_WEIGHT = 50.0  # a wait carries many more drivers than a unit edge, so its steps are longer


def approximate_flow(city: City, market: CurveSource, typical_gain: float) -> tuple[Flow, Floats]:
    """A feasible flow, and the value of a driver in each state and at the day's end, both nearly optimal."""
    value: Floats = np.zeros(city.state_count + 1)
    waits: Floats = np.zeros(city.state_count)
    rides: Floats = np.zeros(city.arc_count)
    empties = np.zeros(city.arc_count)
    everywhere = np.ones(city.state_count, dtype=bool)
    step_ratio = _FIRST_STEP_RATIO * typical_gain
    for stage, share in enumerate(_BANDS):
        band = share * typical_gain
        threshold = break_even(city, value)
        curves = market.curves(np.maximum(threshold, 0.0))
        surplus = curves.marginal - threshold[curves.arc]
        network = Network(
            city,
            curves,
            fewest=np.minimum(rides.astype(np.int64), curves.count(surplus > band)),
            most=np.maximum(np.ceil(rides).astype(np.int64), curves.count(surplus > (-band if stage else 0))),
            open_empties=(empties > 0) | (city.crosses & (threshold < _EMPTY_BAND * band) & (stage > 0)),
            open_waits=everywhere,
        )
        points = network.points
        on_rides = np.clip(rides[curves.arc[points]] - curves.drivers[points] + 1, 0, 1)
        flow = np.concatenate([on_rides, empties[network.open_empties], waits])
        flow, value, step_ratio = _primal_dual(network, flow, value, step_ratio)
        on_rides, empties[network.open_empties], waits = np.split(flow, [len(points), len(network.arcs)])
        rides = network.fewest + sums(curves.arc[points], on_rides, city.arc_count)
    whole = np.rint(rides).astype(np.int64), np.rint(empties).astype(np.int64)
    return _feasible(city, curves, *whole, value), value


def _primal_dual(
    network: Network, flow: Floats, value: Floats, step_ratio: float
) -> tuple[Floats, Floats, float]:
    """Relaxed steps of Chambolle and Pock's method with their diagonal scaling, in single precision.

    `step_ratio` is the money by which values move, against the drivers by which flows do. The next stage's
    is brought towards the ratio of the distances that the two went.
    """
    edges, states = len(flow), len(value)
    weight = np.ones(edges)
    weight[len(network.arcs) :] = _WAIT_WEIGHT
    degree = sums(network.tail, weight, states) + sums(network.head, weight, states)
    flow_step, value_step = weight / (2 * step_ratio), np.append(step_ratio / degree[:-1], 0.0)

    ends = np.column_stack([network.tail, network.head]).ravel().astype(np.int32)
    first, sign = np.arange(0, len(ends) + 1, 2, dtype=np.int32), np.tile([1, -1], edges)
    fall = sparse.csr_array((_single(sign * np.repeat(flow_step, 2)), ends, first), shape=(edges, states))
    leaving = sparse.csc_array((_single(sign * value_step[ends]), ends, first), shape=(states, edges))
    gain, supply = _single(network.gain * flow_step), _single(network.supply * value_step)
    capacity, primal, dual = _single(network.capacity), _single(flow), _single(value)
    for _ in range(_STEPS):
        allowed = gain - fall @ dual
        allowed += primal
        np.minimum(np.maximum(allowed, 0, out=allowed), capacity, out=allowed)
        change = allowed - primal
        dual += _RELAXATION * (leaving @ (allowed + change) - supply)
        change *= _RELAXATION
        primal += change

    primal_distance = (2 * (allowed - flow) ** 2 / weight).sum()
    dual_distance = (degree * (dual - value) ** 2).sum()
    if primal_distance > 0 and dual_distance > 0:
        step_ratio = float(np.sqrt(step_ratio * np.sqrt(dual_distance / primal_distance)))
    return allowed, dual.astype(float), step_ratio


def _single(amounts: Floats | Ints) -> Floats:
    return amounts.astype(np.float32)


def _feasible(city: City, curves: Curves, rides: Ints, empties: Ints, value: Floats) -> Flow:
    """Forwards in time, each state makes the best of these moves that it has drivers for. The rest wait."""
    points = np.flatnonzero(curves.drivers <= rides[curves.arc])
    arc = np.concatenate([curves.arc[points], np.repeat(np.arange(city.arc_count), empties)])
    worth = value[city.head[arc]] - city.cost[arc]
    worth[: len(points)] += curves.marginal[points]
    order = np.lexsort((-worth, city.tail[arc]))
    arc, is_ride = arc[order], order < len(points)
    tail, head = city.tail[arc], city.head[arc]
    place = ranks(np.bincount(tail, minlength=city.state_count))

    zones = len(city.zones)
    first = np.searchsorted(tail, np.arange(city.slots + 1) * zones)
    present = np.append(city.drivers.ravel(), 0).astype(np.int64)
    made = np.zeros(len(arc), dtype=bool)
    for slot in range(city.slots):
        now, states = slice(first[slot], first[slot + 1]), slice(slot * zones, (slot + 1) * zones)
        made[now] = place[now] < present[tail[now]]
        np.subtract.at(present, tail[now][made[now]], 1)
        np.add.at(present, head[now][made[now]], 1)
        np.add.at(present, city.next_state[states], present[states].copy())
    rides, empties = (np.bincount(arc[made & kind], minlength=city.arc_count) for kind in (is_ride, ~is_ride))
    return Flow(rides, empties, present[:-1])
