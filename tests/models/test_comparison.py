"""Policies and baselines meet the same riders, under the same limits and shifts."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from fairfare.models.city.network import City
from fairfare.models.evaluation.comparison import Comparison
from fairfare.models.evaluation.sweep import sweep_days
from fairfare.models.fitting.calibration import Calibration
from fairfare.models.names import DISPATCHES, FIRST_COME, ROUTES
from fairfare.models.pricing.limits import PriceLimits
from fairfare.models.simulation.cities import generate_city

FARE, COST = np.array([10.0, 20.0]), np.array([1.0, 2.0])
# One zone and two slots, with cars to spare. The best prices are about 1.6 times the fares.
ARCS = (*np.zeros((2, 2), int), np.arange(2), np.ones(2, int))
CITY = City(("a",), 2, *ARCS, COST, COST, np.array([[900], [0]]), fare=FARE)
DEMAND = Calibration(0.5, 0.6).demand(np.array([200.0, 100.0]), FARE)
TRIPS = {date(2026, 3, 2) + timedelta(n): np.repeat([0, 1], [200, 100]) for n in range(3)}
SLOW = PriceLimits(max_move=0.05)


def measured(comparison: Comparison, policy: str, kind: str, days: int):
    played = comparison.play(comparison.policy(policy, kind), kind, days)
    return [comparison.baselines(kind).measure(day.day, day.dispatch) for day in played]


def test_a_dispatch_that_ignores_shifts_gets_a_bound_that_ignores_them():
    city, demand = generate_city(3, 8, 30, 600, shift_hours=0.5)
    comparison = Comparison(city, demand)
    (routes,), (first_come,) = (measured(comparison, "oracle", kind, 1) for kind in (ROUTES, FIRST_COME))
    assert first_come.oracle_revenue <= first_come.revenue_bound < routes.oracle_revenue
    assert routes.oracle_revenue <= routes.revenue_bound
    assert first_come.revenue_bound < routes.meter_revenue <= routes.revenue_bound


@pytest.mark.parametrize("kind", DISPATCHES)
def test_baselines_move_their_prices_no_faster_than_a_policy(kind):
    days = measured(Comparison(CITY, DEMAND, limits=SLOW), "oracle", kind, 3)
    for number, day in enumerate(days, start=1):
        price = 1.05**number * FARE
        reachable = (DEMAND.rate * DEMAND.acceptance(price)) @ (price - COST)
        assert day.regret == 0
        assert day.meter_revenue == pytest.approx(reachable, rel=0.015)
        assert day.fixed_price_revenue == pytest.approx(day.oracle_revenue, rel=1e-3)


def test_a_limit_on_moves_is_not_blamed_on_the_pattern_of_prices():
    comparison = Comparison(CITY, DEMAND, limits=SLOW, trips=TRIPS, prior=DEMAND)
    swept = sweep_days(comparison, comparison.policy("pooled", FIRST_COME), FIRST_COME, [0.5])
    for *_, day in swept:
        assert day.best_multiple > 1.05**3
        assert [day.best_multiple_revenue, day.unlearnt_revenue] == pytest.approx([day.revenue] * 2, rel=1e-3)


def test_a_resumed_comparison_follows_the_same_prices():
    whole = Comparison(CITY, DEMAND, limits=SLOW)
    dates = [whole.baselines(ROUTES).simulator.date_of(number) for number in (1, 2, 3)]
    revenues = [whole.baselines(ROUTES).meter_revenue(day) for day in dates]
    assert replace(whole).baselines(ROUTES).meter_revenue(dates[2]) == revenues[2] > revenues[1]
