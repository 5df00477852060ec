"""What each driver of a plan nets, what they would on their own fares, and how unfair either is."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.network import City
from ..dispatch.plan import Kind, RoutesPlan, SimulatedDay


@dataclass(frozen=True, eq=False)
class Nets:
    """One entry per driver."""

    start: Ints  # the state
    paid: Floats  # pay less cost
    own_fares: Floats  # the same, had the driver kept their rides' expected fares after commission


def unfairness(start_state: Ints, net: Floats) -> float:
    """How far drivers' nets lie from those of others who started with them, relative to the mean net.

    It is the paper's measure (section 6.3). Where the fleet as a whole nets nothing, the mean size of a net
    stands in for the mean.
    """
    size = np.abs(net).mean() if len(net) else 0.0
    if size == 0:
        return 0.0
    peers = np.bincount(start_state, net)[start_state] / np.bincount(start_state)[start_state]
    mean = net.mean() if net.mean() > 1e-9 * size else size
    return round(float(np.sqrt(np.mean((net - peers) ** 2)) / mean), 12)  # or charts would magnify rounding


def driver_nets(city: City, plan: RoutesPlan) -> Nets:
    routes = plan.routes
    _, first, driver = np.unique(routes.driver, return_index=True, return_inverse=True)
    return Nets(
        city.state(routes.origin[first], routes.slot[first]),
        sums(driver, routes.pay - routes.cost, len(first)),
        sums(driver, own_fares(city, plan) - routes.cost, len(first)),
    )


def played_nets(city: City, day: SimulatedDay, commission_rate: float) -> Nets:
    """On a played day, own fares are those that each driver's riders really paid."""
    routes, fleet = day.routes, len(city.starts)
    own = (1 - commission_rate) * day.fare
    return Nets(city.starts, *(sums(routes.driver, pay - routes.cost, fleet) for pay in (routes.pay, own)))


def played_unfairness(city: City, day: SimulatedDay, commission_rate: float) -> tuple[float, float]:
    """As paid, and on own fares. Peers are the drivers with the same start and end."""
    nets = played_nets(city, day, commission_rate)
    peers = np.unique(city.starts * (city.slots + 1) + day.ends, return_inverse=True)[1]
    return unfairness(peers, nets.paid), unfairness(peers, nets.own_fares)


def own_fares(city: City, plan: RoutesPlan) -> Floats:
    """For each leg, what its riders are expected to pay, after commission."""
    moves, routes = plan.dispatch.moves, plan.routes
    rides, by_arc = moves.kind == Kind.RIDE, np.zeros(city.arc_count + 1)  # a wait may have no arc
    by_arc[city.find_arcs(moves.origin, moves.destination, moves.slot)[rides]] = moves.income[rides]
    income = by_arc[city.find_arcs(routes.origin, routes.destination, routes.slot)]
    return (1 - plan.summary.commission_rate) * income * (routes.kind == Kind.RIDE)
