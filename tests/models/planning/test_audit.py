from dataclasses import replace

import numpy as np
import pytest

from fairfare.models.city.demand import Demand
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.routes.audit import audit
from fairfare.models.dispatch.routes.planner import RoutesPlanner
from fairfare.models.errors import AuditError
from fairfare.models.learning.posterior import Posterior
from fairfare.models.pricing.limits import PriceLimits


@pytest.fixture(scope="module")
def planned(cities):
    """Two drivers who each ride once; the first could reach the second's zone for a cost of 1."""
    travel = [("A", "B", 1, 1), ("B", "A", 1, 1), ("A", "A", 2, 1), ("B", "B", 1, 1)]
    city = cities.build(3, travel, {("A", 0): 1, ("B", 1): 1})
    return city, make_plan(city, cities.orders(city, [("A", "A", 0, 5), ("B", "B", 1, 21)]))


def changed(table, **first_row):
    columns = {name: getattr(table, name).copy() for name in first_row}
    for name, value in first_row.items():
        columns[name][0] = value
    return replace(table, **columns)


def with_moves(plan, **first_row):
    return replace(plan, dispatch=replace(plan.dispatch, moves=changed(plan.dispatch.moves, **first_row)))


def with_pay(plan, ride_a, wait_a, ride_b, wait_b):
    return replace(
        plan,
        pay=np.array([ride_a, ride_b, wait_a, wait_b], dtype=float),
        routes=replace(plan.routes, pay=np.array([ride_a, wait_a, ride_b, wait_b], dtype=float)),
    )


BREAKS = {
    "not a move of this city": lambda plan: with_moves(plan, slot=7),
    "arrives at the wrong slot": lambda plan: with_moves(plan, arrival_slot=1),
    "another cost": lambda plan: with_moves(plan, cost=0.5),
    "has no drivers": lambda plan: with_moves(plan, drivers=0),
    "not a number": lambda plan: with_moves(plan, income=np.nan),
    "listed twice": lambda plan: with_moves(plan, origin=1, destination=1, slot=1, arrival_slot=2),
    "Flow balance": lambda plan: with_moves(plan, drivers=2),
    "income that its price cannot bring": lambda plan: with_moves(plan, income=6),
    "no valid price": lambda plan: replace(plan, dispatch=changed(plan.dispatch, price=np.nan)),
    "other drivers than its ride moves": lambda plan: replace(
        plan, dispatch=changed(plan.dispatch, drivers=3)
    ),
    "not among the plan's moves": lambda plan: replace(plan, routes=changed(plan.routes, destination=1)),
    "differs from its move": lambda plan: replace(plan, routes=changed(plan.routes, pay=3)),
    "does not start where": lambda plan: replace(plan, routes=replace(plan.routes, driver=np.zeros(4, int))),
    "before the day ends": lambda plan: replace(plan, routes=replace(plan.routes, driver=np.arange(4))),
    "pays less than it costs": lambda plan: with_pay(plan, 0.5, 12, 13.5, 0),
    "driver 0 nets 4 .* would net 19": lambda plan: with_pay(plan, 5, 0, 21, 0),
    "Budget": lambda plan: with_pay(plan, 13.5, 0, 13.5, 0),
    "gives revenue as 25": lambda plan: replace(plan, summary=replace(plan.summary, revenue=25)),
    "gives revenue_bound": lambda plan: replace(plan, summary=replace(plan.summary, revenue_bound=1)),
    "gives unfairness as": lambda plan: replace(plan, summary=replace(plan.summary, unfairness=0.1)),
}


@pytest.mark.parametrize("fault", BREAKS)
def test_a_plan_broken_on_purpose_is_rejected(planned, fault):
    city, plan = planned
    with pytest.raises(AuditError, match=fault):
        audit(city, BREAKS[fault](plan))


def test_prices_must_obey_the_limits(planned):
    with pytest.raises(AuditError, match="from B to B at slot 1 has a price that the limits do not allow"):
        audit(*planned, limits=PriceLimits(cap_base=20))
    city, plan = planned
    named = replace(city, names=tuple(f"{zone}ay" for zone in city.zones))
    with pytest.raises(AuditError, match=r"from Bay \(B\) to Bay \(B\) at slot 1"):
        audit(named, plan, limits=PriceLimits(cap_base=20))


def test_own_fares_add_up_but_are_not_fair(planned):
    city, plan = planned
    known = Posterior(Demand(*np.ones((3, city.arc_count))))
    own = RoutesPlanner().settle(city, plan.dispatch, known, np.random.default_rng(0), fair=False)
    audit(city, own, fair=False)
    with pytest.raises(AuditError, match="Envy"):
        audit(city, own)
