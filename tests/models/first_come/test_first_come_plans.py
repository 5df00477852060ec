"""First-come plans against a dynamic program, a second solver and difference quotients; and their audit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from fairfare.benchmarks.chance import chance_ceiling
from fairfare.models.city.demand import Accepts, Demand
from fairfare.models.dispatch.first_come.audit import audit
from fairfare.models.dispatch.first_come.flows import ExpectedCarFlows
from fairfare.models.dispatch.first_come.meter import Meter, tune_meter
from fairfare.models.dispatch.first_come.network import Rides
from fairfare.models.dispatch.first_come.planner import FirstComePlanner
from fairfare.models.dispatch.first_come.solve import fluid_bound, solve_first_come
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.errors import AuditError
from fairfare.models.evaluation.outcome import Offer, budget_gap_interval, realised_result
from fairfare.models.learning.posterior import Posterior
from fairfare.models.pricing.limits import NO_LIMITS, PriceLimits
from fairfare.models.pricing.per_arc import Market
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import FIRST_DAY, Simulator
from fairfare.tests.models.first_come.tiny import best_adaptive_revenue, exact_revenue, random_city

PLANNER = FirstComePlanner()
LIMITS = [
    NO_LIMITS,
    PriceLimits(floor_base=8),
    PriceLimits(cap_base=2, cap_per_km=1.5),
    PriceLimits(step=2.5),
]


def plan_for(city, demand, **options):
    return make_plan(city, demand, dispatch="first-come", **options)


def earns(city, demand, dispatch):
    return PLANNER.revenue(city, dispatch, Accepts(demand.rate * demand.acceptance(dispatch.price)))


@pytest.mark.parametrize("seed", range(6))
def test_a_dynamic_programs_optimum_lies_between_the_plan_and_the_bound(seed):
    city, demand = random_city(seed, fixed=0.25 * (seed % 2))
    plan = plan_for(city, demand)
    price, share = plan.dispatch.price, plan.dispatch.share
    exact = exact_revenue(city, price, share, demand.rate * demand.acceptance(price))
    best = best_adaptive_revenue(city, demand, np.outer(price, [0.8, 0.9, 1, 1.1, 1.25]))
    assert 0.95 * best <= exact <= best + 1e-9 <= plan.summary.revenue_bound
    assert plan.summary.revenue == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_ceiling_with_chance_lies_between_the_exact_revenue_and_the_bound(seed):
    city, demand = random_city(seed)
    plan = solve_first_come(city, demand)
    exact = exact_revenue(city, plan.price, plan.share, demand.rate * demand.acceptance(plan.price))
    assert exact <= chance_ceiling(city, demand) < plan.revenue_bound


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_the_optimum_of_the_fluid_lp(seed, limits):
    city, demand = random_city(
        seed, zones=3, slots=4, drivers=8, rate=3, gaps=0.2, fixed=0.3, shifts=seed == 2
    )
    bound, optimum = fluid_bound(city, demand, limits), fluid_lp(city, demand, limits)
    assert optimum * (1 - 1e-6) <= bound <= optimum * (1.02 if limits.step else 1.001)


def fluid_lp(city, demand, limits):
    """Each arc shares its day among a fine menu of prices. Shifts end wherever it costs the least."""
    low, high = limits.price_range(city)
    menu = np.column_stack([np.outer(demand.value_mean, np.linspace(0.3, 2.4, 211)), demand.value_mean])
    menu = np.clip(limits.step_down(menu), low[:, None], high[:, None])
    cars = np.column_stack([demand.rate * demand.acceptance(prices) for prices in menu.T]).ravel()
    arc, states = np.repeat(np.arange(city.arc_count), menu.shape[1]), np.arange(city.state_count)
    empty, size = np.flatnonzero(city.crosses), city.state_count + 1
    tail = np.concatenate([city.tail[arc], city.tail[empty], states, states])
    head = np.concatenate(
        [city.head[arc], city.head[empty], city.next_state, size + states // len(city.zones)]
    )
    amount, edges = np.pad(cars, (0, len(tail) - len(cars)), constant_values=1), np.arange(len(tail))
    gain = np.concatenate([cars * (menu.ravel() - city.cost[arc]), -city.cost[empty], 0 * states, 0 * states])
    balance = sparse.csr_array((np.append(amount, -amount), (np.append(tail, head), np.tile(edges, 2))))
    supply = np.concatenate([city.drivers.ravel(), [city.leaving.sum() - city.drivers.sum()], -city.leaving])
    once = sparse.csr_array((np.ones(len(arc)), (arc, edges[: len(arc)])), (city.arc_count, len(edges)))
    return -linprog(-gain, once, np.ones(city.arc_count), balance, supply).fun


@pytest.mark.parametrize("limits", LIMITS)
def test_no_allowed_price_beats_the_quoted_one(limits):
    city, demand = random_city(0, zones=6, fixed=0.2)
    threshold = np.random.default_rng(0).uniform(0, 1.5, city.arc_count) * demand.value_mean
    price, accepts = Market.of(city, demand, limits).quote(threshold)
    assert accepts == pytest.approx(demand.rate * demand.acceptance(price))
    for factor in np.linspace(0.1, 3, 30):
        other = limits.nearest_allowed(factor * demand.value_mean, city)
        assert np.all(
            demand.rate * demand.acceptance(other) * (other - threshold)
            <= accepts * (price - threshold) + 1e-6
        )


def test_the_solver_refines_and_publishes_the_prices_of_any_structure(monkeypatch):
    class FlatFare:
        def __init__(self, city, arcs, market):
            self.demand = market.demand

        def published(self, threshold, served=None):
            return np.full(len(threshold), 9.0)

        def quote(self, threshold, served=None):
            price = self.published(threshold)
            return price, self.demand.rate * self.demand.acceptance(price)

    city, demand = generate_city(zones=5, slots=4, drivers=60, requests=400)
    for module in ("network", "solve"):
        monkeypatch.setattr(f"fairfare.models.dispatch.first_come.{module}.price_structure", FlatFare)
    flat = solve_first_come(city, demand)
    assert np.all(flat.price == 9.0)
    rides, arcs = Rides.sample(city, Market.of(city, demand, NO_LIMITS)), np.flatnonzero(flat.share)
    accepts = (demand.rate * demand.acceptance(flat.price))[rides.arcs]
    flows = ExpectedCarFlows(rides, flat.price[rides.arcs], accepts, arcs, flat.share[arcs])
    assert flat.driver_value == pytest.approx(flows.gradient().starting, rel=1e-2)


def test_the_gradient_of_the_expected_flows_matches_difference_quotients():
    city, demand = generate_city(zones=5, slots=4, drivers=60, requests=400)
    dispatch = solve_first_come(city, demand)
    rides, arcs = Rides.sample(city, Market.of(city, demand, NO_LIMITS)), np.flatnonzero(dispatch.share)
    price = dispatch.price[rides.arcs]
    flows = ExpectedCarFlows(
        rides,
        price,
        (demand.rate * demand.acceptance(dispatch.price))[rides.arcs],
        arcs,
        dispatch.share[arcs],
    )
    for state in np.flatnonzero(city.drivers):
        fleet = city.drivers + 1e-4 * (np.arange(city.state_count) == state).reshape(city.drivers.shape)
        more = replace(flows, rides=replace(rides, city=replace(city, drivers=fleet, end_slots=city.ends)))
        assert flows.gradient().starting[state] == pytest.approx(
            (more.revenue - flows.revenue) / 1e-4, rel=0.02
        )


@pytest.mark.parametrize("drivers", [20, 60, 180])
def test_the_plan_beats_its_fluid_start_and_the_best_meter_on_a_grid(drivers):
    city, demand = generate_city(zones=6, slots=5, drivers=drivers, requests=400, seed=1)

    def on(meter):
        return earns(city, demand, solve_first_come(city, demand, prices=meter.prices(city), refined=False))

    tuned = tune_meter(city, demand)
    near = [
        Meter(tuned.base * up, tuned.per_km * along) for up, along in [(0.7, 1), (1.3, 1), (1, 0.8), (1, 1.2)]
    ]
    assert on(tuned) > 0.995 * max(map(on, near))
    refined, fluid = (
        earns(city, demand, solve_first_come(city, demand, refined=one)) for one in (True, False)
    )
    assert refined > 0.998 * fluid and refined > 1.02 * on(tuned)


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize(
    "oddity",
    [{"drivers": 0}, {"rate": 0}, {"fixed": 1}, {"gaps": 1}, {"gaps": 0.6}, {"slots": 1}, {"zones": 1}],
)
def test_odd_cities_get_plans_that_earn_what_they_state(oddity, limits):
    city, demand = random_city(1, **{"zones": 3, **oddity})
    plan = plan_for(city, demand, limits=limits, commission=0.1)
    price = plan.dispatch.price
    exact = exact_revenue(city, price, plan.dispatch.share, demand.rate * demand.acceptance(price))
    assert plan.summary.revenue == pytest.approx(exact, rel=0.03, abs=1e-3)
    assert price == pytest.approx(limits.nearest_allowed(price, city))
    if 0 in oddity.values():
        assert plan.summary.revenue_bound == 0


def test_a_sample_of_thin_arcs_keeps_each_states_requests():
    city, demand = generate_city(zones=80, slots=8, drivers=10, requests=3000)
    demand = replace(demand, rate=demand.rate + 1e-4)
    rides = Rides.sample(city, Market.of(city, demand, NO_LIMITS))
    assert len(rides.arcs) < 0.7 * city.arc_count
    arriving = np.bincount(rides.head, rides.market.demand.rate)
    assert np.abs(arriving - np.bincount(city.head, demand.rate)).sum() < 1e-4 * demand.rate.sum()
    assert np.bincount(rides.tail, rides.market.demand.rate) == pytest.approx(
        np.bincount(city.tail, demand.rate)
    )


@pytest.fixture(scope="module")
def town():
    city, demand = generate_city(zones=5, slots=4, drivers=60, requests=400)
    return city, demand, plan_for(city, demand, commission=0.2)


def test_the_budget_is_the_posteriors_and_its_interval_holds_nine_days_in_ten(town):
    city, demand, hopeful = town
    rng, lean = np.random.default_rng(0), replace(demand, rate=0.7 * demand.rate)
    posterior = Posterior(
        lean,
        rate_error=0.25 * lean.rate,
        common_rate_error=0.15,
        common_mean_error=0.03,
        mean_error=0.05 * lean.value_mean,
    )
    plan = PLANNER.settle(city, hopeful.dispatch, posterior, rng, commission=0.2)
    gaps = []
    for seed in range(400):
        rate = lean.rate * rng.gamma(25, 0.04, city.arc_count) * rng.lognormal(0, 0.15)
        level = rng.lognormal(0, 0.03)
        truth = Demand(
            rate, level * lean.value_mean * rng.normal(1, 0.04, city.arc_count), level * lean.value_sd
        )
        responses = Simulator(city, truth, seed=seed).responses(FIRST_DAY, plan.dispatch.price)
        gaps.append(realised_result(city, Offer.of(plan), responses, rng).budget_gap)
    low, high = budget_gap_interval(city, plan, posterior)
    assert abs(np.mean(gaps)) < 0.02 * plan.summary.revenue < 0.2 * (hopeful.summary.pay - plan.summary.pay)
    assert 0.85 < np.mean((low <= np.array(gaps)) & (np.array(gaps) <= high)) < 0.95


def changed(array, at, by):
    array = array.copy()
    array[at] += by
    return array


def with_dispatch(plan, **changes):
    return replace(plan, dispatch=replace(plan.dispatch, **changes))


def richer(plan, city, state, by):
    """Another potential in one state, with all pay made to match it."""
    potential = np.append(changed(plan.potential, state, by), 0)
    pay, wait = (
        potential[city.tail] - potential[city.head] + city.cost,
        potential[:-1] - potential[city.next_state],
    )
    return replace(plan, potential=potential[:-1], ride_pay=pay, empty_pay=pay, wait_pay=wait)


BREAKS = {
    "no valid price": lambda plan, city: with_dispatch(plan, price=changed(plan.dispatch.price, 3, np.nan)),
    "limits do not allow": lambda plan, city: with_dispatch(
        plan, price=changed(plan.dispatch.price, 3, 1000)
    ),
    "share that is negative": lambda plan, city: with_dispatch(
        plan, share=changed(plan.dispatch.share, 1, -2)
    ),
    "more than all": lambda plan, city: with_dispatch(plan, share=changed(plan.dispatch.share, [1, 2], 0.6)),
    "within their own zone": lambda plan, city: with_dispatch(
        plan, share=changed(plan.dispatch.share, 0, 1e-9)
    ),
    "has a ride pay that": lambda plan, city: replace(plan, ride_pay=changed(plan.ride_pay, 7, 0.01)),
    "has an empty-move pay that": lambda plan, city: replace(plan, empty_pay=plan.empty_pay + 0.01),
    "has a wait pay that": lambda plan, city: replace(plan, wait_pay=changed(plan.wait_pay, 2, 0.01)),
    "less for a ride than it costs": lambda plan, city: richer(plan, city, city.state_count - 1, 50),
    "Budget": lambda plan, city: richer(plan, city, city.starts[0], 0.01),
    "gives revenue as": lambda plan, city: replace(plan, summary=replace(plan.summary, revenue=1.0)),
    "gives revenue_bound as": lambda plan, city: replace(
        plan, summary=replace(plan.summary, revenue_bound=1.0)
    ),
}


@pytest.mark.parametrize("fault", BREAKS)
def test_the_audit_rejects_a_plan_broken_on_purpose(town, fault):
    city, _, plan = town
    audit(city, plan, limits=PriceLimits(cap_base=500))
    with pytest.raises(AuditError, match=fault):
        audit(city, BREAKS[fault](plan, city), limits=PriceLimits(cap_base=500))
