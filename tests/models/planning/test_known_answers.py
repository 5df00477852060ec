import numpy as np
import pytest
from pytest import approx

from fairfare.models.city.demand import Demand
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.routes.curves import gaussian_income, irregular_arcs
from fairfare.models.pay.earnings import unfairness


def nets(plan):
    return np.bincount(plan.routes.driver, plan.routes.pay - plan.routes.cost).tolist()


def test_the_river_of_appendix_c(cities):
    city = cities.build(1, [("W1", "W2", 1, 10), ("W1", "H", 1, 8)], {("W1", 0): 2})
    plan = make_plan(city, cities.orders(city, [("W1", "W2", 0, 20), ("W1", "H", 0, 10)]))
    assert plan.summary.revenue == approx(12)
    destinations = [city.zones[zone] for zone in plan.dispatch.moves.destination]
    assert dict(zip(destinations, plan.pay, strict=True)) == approx({"W2": 16, "H": 14})
    assert nets(plan) == approx([6, 6])


def test_a_spare_driver_shares_the_revenue(cities):
    city = cities.build(2, [("A", "B", 1, 0)], {("A", 0): 2})
    plan = make_plan(city, cities.orders(city, [("A", "B", 0, 10)]))
    assert plan.summary.revenue == approx(10)
    assert nets(plan) == approx([5, 5])


def test_an_unused_arc_to_a_tempting_zone_limits_pay(cities):
    travel = [("A", "B", 1, 1), ("B", "A", 1, 1), ("A", "A", 2, 1), ("B", "B", 1, 1)]
    city = cities.build(3, travel, {("A", 0): 1, ("B", 1): 1})
    plan = make_plan(city, cities.orders(city, [("A", "A", 0, 5), ("B", "B", 1, 21)]))
    assert plan.summary.revenue == approx(24)
    assert nets(plan) == approx([11.5, 12.5])


def test_uneven_orders_are_ironed_or_solved_exactly(cities):
    city = cities.build(1, [("A", "B", 1, 0), ("A", "C", 1, 0)], {("A", 0): 3})
    orders = cities.orders(
        city, [("A", "B", 0, 10), ("A", "B", 0, 5.5), ("A", "B", 0, 5.5), ("A", "C", 0, 5)]
    )
    assert irregular_arcs(city, orders).tolist() == [0]
    ironed = make_plan(city, orders).summary
    assert (ironed.revenue, ironed.revenue_bound) == approx((16, 18.25))
    exact = make_plan(city, orders, exact_seconds=60)
    assert (exact.summary.revenue, exact.summary.revenue_bound) == approx((16.5, 16.5))
    assert (exact.dispatch.drivers[0], exact.dispatch.price[0]) == (3, 5.5)
    out_of_time = make_plan(city, orders, exact_seconds=0).summary
    assert (out_of_time.revenue, out_of_time.revenue_bound) == approx((16, 18.25))


def test_one_arc(cities):
    income, _ = gaussian_income(np.arange(1, 6), 4.0, 10.0, 3.0)
    assert income == approx([8.665788, 14.800593, 18.931272, 21.468818, 22.859676], abs=1e-6)
    city = cities.build(1, [("A", "B", 1, 2)], {("A", 0): 10})
    plan = make_plan(city, Demand(np.array([4.0]), np.array([10.0]), np.array([3.0])))
    assert (plan.dispatch.drivers[0], plan.dispatch.price[0]) == (4, approx(8.3226, abs=1e-4))
    assert plan.summary.revenue == approx(13.468818)
    assert nets(plan) == approx([1.346882] * 10)


@pytest.mark.parametrize(
    ("net", "expected"),
    [
        ([10, 9], 0.053),
        ([10, 9, 8, 7, 6], 0.177),
        ([10, 9, 8, 7, 6] + [2] * 20, 0.776),
        ([10, 9, 8, 7, 6] + [2] * 45, 0.713),
    ],
)
def test_unfairness_of_appendix_g4(net, expected):
    assert unfairness(np.zeros(len(net), dtype=int), np.array(net, dtype=float)) == approx(expected, abs=1e-3)


def test_drivers_who_start_apart_may_net_differently():
    assert unfairness(np.array([0, 0, 4]), np.array([3.0, 3.0, 9.0])) == 0
