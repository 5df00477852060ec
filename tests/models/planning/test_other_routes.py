import numpy as np
import pytest

from fairfare.models.city.demand import Demand
from fairfare.models.dispatch.explain import driver_choices, net
from fairfare.models.dispatch.plan import Kind
from fairfare.models.dispatch.routes.planner import RoutesPlanner
from fairfare.models.dispatch.routes.solve import solve_dispatch
from fairfare.models.learning.posterior import Posterior
from fairfare.models.pay.earnings import driver_nets


def every_route(city, plan, zone, slot):
    """Each route from a state, as its (kind, destination, slot) steps, with what it nets."""
    if slot >= city.slots:
        return {(): 0.0}
    moves = plan.dispatch.moves
    pay = dict(
        zip(zip(moves.kind, moves.origin, moves.destination, moves.slot, strict=True), plan.pay, strict=True)
    )
    ways = [(Kind.WAIT, zone, 1, 0.0)]
    for arc in np.flatnonzero((city.origin == zone) & (city.slot == slot)):
        trip = (city.destination[arc], city.duration[arc], city.cost[arc])
        ways += [(Kind.EMPTY, *trip)] * int(trip[0] != zone)
        ways += [(Kind.RIDE, *trip)] * ((Kind.RIDE, zone, trip[0], slot) in pay)
    return {
        ((kind, to, slot), *rest): pay.get((kind, zone, to, slot), 0.0) - cost + later
        for kind, to, duration, cost in ways
        for rest, later in every_route(city, plan, to, slot + duration).items()
    }


def steps(route):
    return tuple((leg.kind, leg.destination, leg.slot) for leg in route)


@pytest.mark.parametrize("seed", range(24))
def test_the_best_other_route_matches_a_list_of_all_routes(cities, seed):
    rng = np.random.default_rng(seed)
    city = cities.random(rng, zones=3, slots=4, fleet=4)
    demand = Demand(*rng.uniform([[0], [2], [0.5]], [[3], [12], [3]], (3, city.arc_count)))
    dispatch = solve_dispatch(city, demand)
    plan = RoutesPlanner().settle(city, dispatch, Posterior(demand), rng, commission=0.1, fair=bool(seed % 2))
    for driver in np.unique(plan.routes.driver)[:4]:
        found = driver_choices(city, plan, driver)
        own = steps(found.route)
        others = every_route(city, plan, found.route[0].origin, found.route[0].slot)
        assert others.pop(own) == pytest.approx(net(found.route))
        assert bool(found.other) == bool(others)
        if others:
            assert others[steps(found.other)] == pytest.approx(max(others.values()), abs=1e-7)
            assert net(found.other) == pytest.approx(max(others.values()), abs=1e-7)
        for leg, best in enumerate(found.deviation_nets):
            nets = [value for way, value in others.items() if way[:leg] == own[:leg] and way[leg] != own[leg]]
            assert best == pytest.approx(max(nets, default=np.nan), abs=1e-7, nan_ok=True)


def test_own_fares_are_what_the_same_routes_are_paid_without_reallocation(cities):
    city = cities.build(
        4, [("a", "b", 1, 1), ("b", "a", 2, 1), ("b", "b", 1, 0.5)], {("a", 0): 4, ("b", 1): 3}
    )
    demand = Demand(*np.random.default_rng(0).uniform(1, 6, (3, city.arc_count)))
    dispatch, known, settle = solve_dispatch(city, demand), Posterior(demand), RoutesPlanner().settle
    fair, own = (
        driver_nets(
            city, settle(city, dispatch, known, np.random.default_rng(0), commission=0.2, fair=is_fair)
        )
        for is_fair in (True, False)
    )
    assert fair.own_fares == pytest.approx(own.paid)
    assert fair.own_fares != pytest.approx(fair.paid)
