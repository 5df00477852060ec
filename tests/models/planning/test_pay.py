from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from threadpoolctl import threadpool_limits

from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.plan import Moves
from fairfare.models.errors import InputError
from fairfare.models.pay.estimate import estimate
from fairfare.models.pay.minimum import NO_MINIMUM
from fairfare.models.pay.problem import PayProblem
from fairfare.models.pay.rules import PayRules
from fairfare.models.pay.solve import refine


def random_plan(cities, seed, **fleet):
    rng = np.random.default_rng(seed)
    city = cities.random(rng, zones=6, slots=7, **fleet)
    demand = cities.random_orders(rng, city) if seed % 3 == 0 else cities.random_demand(rng, city)
    return city, demand, make_plan(city, demand, commission=rng.choice([0, 0, 0.2, 0.6]), seed=seed)


@pytest.mark.parametrize("seed", range(50))
def test_pay_matches_clarabel_and_no_driver_gains_by_leaving(cities, plain, seed):
    city, _, plan = random_plan(cities, seed)
    if city.drivers.any():
        reference = plain.qp_pay(city, plan.dispatch.moves, 1 - plan.summary.commission_rate)
        assert plan.pay == approx(reference, abs=2e-4)
    best = plain.best_response(city, plan)
    net = np.bincount(plan.routes.driver, plan.routes.pay - plan.routes.cost)
    assert net == approx([best(divmod(state, len(city.zones))[::-1]) for state in city.starts], abs=1e-9)
    every = [best(divmod(state, len(city.zones))[::-1]) for state in range(city.state_count)]
    assert plan.potential == approx(every, abs=1e-9)
    assert plan.summary.unfairness < 1e-9


@pytest.mark.parametrize("seed", [4, 5, 7, 8])
def test_ipopt_finds_the_same_pay_without_a_good_start(cities, seed):
    city, _, plan = random_plan(cities, seed, fleet=25)
    moves = plan.dispatch.moves
    rules = PayRules.for_routes(city, moves, NO_MINIMUM)
    problem = PayProblem(rules, moves, 1 - plan.summary.commission_rate, plan.promised_net)
    potential = refine(problem, problem.feasible_start())
    assert potential[:-1] == approx(plan.potential[problem.states[:-1]], abs=1e-4)


@pytest.mark.parametrize("currency", [1e-4, 1e6])
def test_the_currency_does_not_matter(cities, currency):
    city, demand, plan = random_plan(cities, 4, fleet=25)
    demand = replace(demand, value_mean=demand.value_mean * currency, value_sd=demand.value_sd * currency)
    scaled = make_plan(
        replace(city, cost=city.cost * currency), demand, commission=plan.summary.commission_rate
    )
    assert scaled.summary.revenue == approx(plan.summary.revenue * currency)
    assert scaled.summary.distortion == approx(plan.summary.distortion * currency, rel=1e-3)


def test_the_estimate_does_not_depend_on_the_number_of_blas_threads(cities):
    """OpenBLAS shares out a dot product of more than 10,000 terms."""
    zones, rng = [f"z{zone:04}" for zone in range(1500)], np.random.default_rng(0)
    city = cities.build(8, [(zone, zone, 1, 0) for zone in zones], {(zone, 0): 1 for zone in zones})
    ones, income = np.ones_like(city.slot), rng.exponential(1, city.arc_count)
    moves = Moves(0 * ones, city.origin, city.destination, city.slot, city.slot + 1, ones, city.cost, income)
    problem = PayProblem(PayRules.for_routes(city, moves, NO_MINIMUM), moves, 1.0, income.sum())
    with threadpool_limits(1):
        alone = estimate(problem).potential
    with threadpool_limits(3):
        assert np.array_equal(estimate(problem).potential, alone)


@pytest.fixture
def river(cities):
    city = cities.build(1, [("W1", "W2", 1, 10), ("W1", "H", 1, 8)], {("W1", 0): 2})
    return city, cities.orders(city, [("W1", "W2", 0, 20), ("W1", "H", 0, 10)])


def test_commission_comes_out_of_pay(river):
    plan = make_plan(*river, commission=0.2)
    assert (plan.summary.income, plan.summary.commission, plan.summary.pay) == approx((30, 6, 24))
    assert sorted(plan.pay) == approx([11, 13])


def test_commission_gives_way_to_the_drivers_costs(river, caplog):
    plan = make_plan(*river, commission=0.5)
    assert plan.summary.commission_rate == approx(0.4)
    assert sorted(plan.pay) == approx([8, 10])
    assert "lowered to 40.0%" in caplog.text


@pytest.mark.parametrize("commission", [-0.1, 20, float("nan")])
def test_a_commission_that_is_no_share_is_refused(river, commission):
    with pytest.raises(InputError, match="share from 0 to 1"):
        make_plan(*river, commission=commission)
