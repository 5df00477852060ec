"""What each driver of a plan nets, and what they would on their own fares."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, sums
from .city import City
from .plan import Kind, Plan


@dataclass(frozen=True, eq=False)
class Nets:
    """One entry per driver."""

    start: Ints  # the state
    paid: Floats  # pay less cost
    own_fares: Floats  # the same, had the driver kept their rides' expected fares after commission


def driver_nets(city: City, plan: Plan) -> Nets:
    routes = plan.routes
    _, first, driver = np.unique(routes.driver, return_index=True, return_inverse=True)
    return Nets(
        city.state(routes.origin[first], routes.slot[first]),
        sums(driver, routes.pay - routes.cost, len(first)),
        sums(driver, own_fares(city, plan) - routes.cost, len(first)),
    )


def own_fares(city: City, plan: Plan) -> Floats:
    """For each leg, what its riders are expected to pay, after commission."""
    moves, routes = plan.dispatch.moves, plan.routes
    rides, by_arc = moves.kind == Kind.RIDE, np.zeros(city.arc_count + 1)  # a wait may have no arc
    by_arc[city.find_arcs(moves.origin, moves.destination, moves.slot)[rides]] = moves.income[rides]
    income = by_arc[city.find_arcs(routes.origin, routes.destination, routes.slot)]
    return (1 - plan.summary.commission_rate) * income * (routes.kind == Kind.RIDE)
