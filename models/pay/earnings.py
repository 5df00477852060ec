"""What each driver of a plan nets, what they would on their own fares, and how unfair either is."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.network import City
from ..dispatch.plan import Kind, RoutesPlan, SimulatedDay

_ROUNDING = 1e-12  # relative to the sums involved; a double has 16 digits, and a day has many moves


@dataclass(frozen=True, eq=False)
class Nets:
    """What each driver nets in a day. Every attribute has shape (drivers,)."""

    start: Ints  # the state in which the driver starts
    paid: Floats  # pay less cost
    own_fares: Floats  # the net if the driver kept the fares of their own rides, less commission


def unfairness(start_state: Ints, net: Floats, turnover: float = 0.0) -> float:
    """Return the paper's measure of unfairness (section 6.3).

    Args:
        start_state: A label for each driver, shape (drivers,). Drivers with the same label are peers.
        net: Each driver's pay less cost.
        turnover: The total cost of driving. Nets are differences of such sums, so it sets the size of their
            rounding errors. Peers whose nets differ by no more than those are paid alike.

    Returns:
        The root mean square of each net less the mean of its peers, divided by the mean net. If the mean net
        is not positive, the mean absolute net is the divisor.
    """
    size = np.abs(net).mean() if len(net) else 0.0
    if size == 0:
        return 0.0
    peers = np.bincount(start_state, net)[start_state] / np.bincount(start_state)[start_state]
    if np.abs(net - peers).max() <= _ROUNDING * turnover:
        return 0.0
    mean = net.mean() if net.mean() > 1e-9 * size else size
    return round(float(np.sqrt(np.mean((net - peers) ** 2)) / mean), 12)  # or charts would magnify rounding


def driver_nets(city: City, plan: RoutesPlan) -> Nets:
    """Return each driver's net on their planned route. Own fares are the expected ones."""
    routes = plan.routes
    _, first, driver = np.unique(routes.driver, return_index=True, return_inverse=True)
    return Nets(
        city.state(routes.origin[first], routes.slot[first]),
        sums(driver, routes.pay - routes.cost, len(first)),
        sums(driver, own_fares(city, plan) - routes.cost, len(first)),
    )


def played_nets(city: City, day: SimulatedDay, commission_rate: float) -> Nets:
    """Return each driver's net on a played day. Own fares are those that the driver's riders paid."""
    routes, fleet = day.routes, len(city.starts)
    own = (1 - commission_rate) * day.fare
    return Nets(city.starts, *(sums(routes.driver, pay - routes.cost, fleet) for pay in (routes.pay, own)))


def played_unfairness(city: City, day: SimulatedDay, commission_rate: float) -> tuple[float, float]:
    """Return a played day's unfairness as paid, and on own fares. Peers have the same start and end."""
    nets = played_nets(city, day, commission_rate)
    peers = np.unique(city.starts * (city.slots + 1) + day.ends, return_inverse=True)[1]
    cost = float(day.routes.cost.sum())
    return unfairness(peers, nets.paid, cost), unfairness(peers, nets.own_fares, cost)


def own_fares(city: City, plan: RoutesPlan) -> Floats:
    """For each leg, what its riders are expected to pay, after commission."""
    moves, routes = plan.dispatch.moves, plan.routes
    rides, by_arc = moves.kind == Kind.RIDE, np.zeros(city.arc_count + 1)  # a wait may have no arc
    by_arc[city.find_arcs(moves.origin, moves.destination, moves.slot)[rides]] = moves.income[rides]
    income = by_arc[city.find_arcs(routes.origin, routes.destination, routes.slot)]
    return (1 - plan.summary.commission_rate) * income * (routes.kind == Kind.RIDE)
