from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fairfare.models.city.demand import Accepts, Demand
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.routes import search
from fairfare.models.dispatch.routes.curves import GaussianMarket
from fairfare.models.dispatch.routes.network import Flow
from fairfare.models.dispatch.routes.planner import RoutesPlanner
from fairfare.models.dispatch.routes.search import find_equilibrium, optimal_revenue, prove_optimal
from fairfare.models.dispatch.routes.solve import solve_dispatch
from fairfare.models.errors import InputError, SolveError
from fairfare.models.pricing.limits import NO_LIMITS, PriceLimits


def arcs_of(demand):
    return enumerate(zip(demand.rate, demand.value_mean, demand.value_sd, strict=True))


@pytest.mark.parametrize("seed", range(25))
def test_revenue_matches_the_full_lp(cities, plain, seed):
    rng = np.random.default_rng(seed)
    city = cities.random(rng, zones=4, slots=4)
    demand = cities.random_demand(rng, city)
    dispatch = solve_dispatch(city, demand)
    curves = {arc: plain.curve(int(8 + 2.5 * row[0]), *row) for arc, row in arcs_of(demand)}
    assert dispatch.revenue == approx(plain.lp_revenue(city, curves), rel=1e-6, abs=1e-7)
    assert dispatch.revenue == approx(dispatch.revenue_bound)
    accepts = Accepts(demand.rate * demand.acceptance(dispatch.price))
    assert dispatch.revenue == approx(RoutesPlanner().revenue(city, dispatch, accepts))
    assert dispatch.revenue == approx(optimal_revenue(city, demand))
    assert (dispatch.price > 0).all()


@pytest.mark.parametrize("seed", range(40))
def test_the_warm_start_of_large_cities_leaves_the_optimum_unchanged(cities, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    city = cities.random(rng, zones=8, slots=6)
    demand = cities.random_demand(rng, city) if seed % 4 else cities.random_orders(rng, city)
    without = solve_dispatch(city, demand)
    monkeypatch.setattr(search, "_MANY_EDGES", 0)
    assert solve_dispatch(city, demand).revenue_bound == approx(without.revenue_bound, rel=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_fixed_prices_are_dispatched_by_the_same_lp(cities, plain, seed):
    rng = np.random.default_rng(seed)
    city = cities.random(rng)
    demand, prices = cities.random_demand(rng, city), 2 * city.km
    dispatch = solve_dispatch(city, demand, prices=prices)
    curves = {arc: plain.incomes(40, *row, prices[[arc]])[:, 0] for arc, row in arcs_of(demand)}
    assert dispatch.revenue == approx(plain.lp_revenue(city, curves), rel=1e-6, abs=1e-7)
    assert dispatch.price == approx(prices)


@pytest.mark.parametrize("seed", range(60))
def test_exact_orders_match_brute_force(cities, plain, seed):
    rng = np.random.default_rng(seed)
    city = cities.random(rng, zones=3, slots=2, fleet=rng.integers(2, 6))
    orders = cities.random_orders(rng, city)
    limited = seed % 3 == 0
    limits = PriceLimits(floor_base=2, cap_base=8, step=2) if limited else NO_LIMITS

    def income(arc, drivers):
        values = orders.value[orders.arc == arc]
        prices = [2, 4, 6, 8] if limited else [0, *values]
        return max(price * min(drivers, (values >= price).sum()) for price in prices)

    best = plain.brute_revenue(city, income)
    ironed = make_plan(city, orders, limits=limits)
    exact = make_plan(city, orders, limits=limits, exact_seconds=60)
    assert ironed.summary.revenue - 1e-9 <= best <= ironed.summary.revenue_bound + 1e-9
    assert (exact.summary.revenue, exact.summary.revenue_bound) == approx((best, best))
    for dispatch in (ironed.dispatch, exact.dispatch):
        accepts = np.bincount(orders.arc, orders.value >= dispatch.price[orders.arc], city.arc_count)
        assert dispatch.income == approx(np.nansum(dispatch.price * np.minimum(accepts, dispatch.drivers)))


@pytest.mark.parametrize("seed", range(15))
def test_price_limits_are_inside_the_optimisation(cities, plain, seed):
    rng = np.random.default_rng(seed)
    city = cities.random(rng, zones=3, slots=2, fleet=4)
    demand = cities.random_demand(rng, city)
    limits = PriceLimits(floor_base=0.5, floor_per_km=0.5, cap_base=4, cap_per_km=1, step=0.75)
    steps = 0.75 * np.arange(20)
    allowed = [steps[(steps >= 0.5 + 0.5 * km) & (steps <= 4 + km)] for km in city.km]
    curves = {arc: plain.incomes(4, *row, allowed[arc]).max(1) for arc, row in arcs_of(demand)}
    plan = make_plan(city, demand, limits=limits, exact_seconds=60)
    assert plan.summary.revenue == approx(
        plain.brute_revenue(city, lambda arc, drivers: curves[arc][drivers - 1])
    )
    assert all(price in allowed[arc] for arc, price in enumerate(plan.dispatch.price))


def test_limits_that_allow_no_price_are_refused():
    with pytest.raises(InputError, match="no price for a trip of 9 km"):
        PriceLimits(floor_per_km=1, cap_base=5).bounds(np.array([1.0, 9.0]))


def test_the_proof_rejects_a_worse_or_leaky_flow(cities):
    city = cities.build(1, [("A", "B", 1, 2)], {("A", 0): 10})
    demand = Demand(np.array([4.0]), np.array([10.0]), np.array([3.0]))
    found = find_equilibrium(city, GaussianMarket(city, demand, NO_LIMITS, None))
    with pytest.raises(SolveError, match="could not be proven"):
        prove_optimal(
            city, found.curves, Flow(np.array([3]), np.array([0]), np.array([7, 0])), found.driver_value
        )
    with pytest.raises(SolveError, match="loses or invents"):
        prove_optimal(city, found.curves, replace(found.flow, rides=np.array([5])), found.driver_value)


@pytest.mark.parametrize("seed", range(30))
def test_extreme_fleets_and_currencies_are_planned(cities, monkeypatch, seed):
    """Revenue scales with the unit of money, with a crowd of drivers or one, and with hardly any riders."""
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(search, "_MANY_EDGES", 0)
    city = cities.random(rng, zones=6, slots=8, fleet=rng.choice([1, 20_000]))
    demand, unit = cities.random_demand(rng, city), rng.choice([1e-4, 1e6])
    demand = replace(demand, rate=demand.rate * rng.choice([1e-4, 1]))
    in_units = Demand(demand.rate, demand.value_mean * unit, demand.value_sd * unit)
    summary = make_plan(replace(city, cost=city.cost * unit), in_units).summary
    assert summary.revenue / unit == approx(solve_dispatch(city, demand).revenue, rel=1e-6, abs=1e-9)
    assert summary.unfairness < 1e-6
