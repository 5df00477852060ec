"""The limit on a price's move and the minimum pay, against brute force and other solvers."""

import itertools
from dataclasses import replace

import clarabel
import numpy as np
import pytest
from pytest import approx
from scipy import optimize, sparse

from fairfare.models.dispatch.first_come.planner import paid_days
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.plan import Kind
from fairfare.models.dispatch.registry import planner_of
from fairfare.models.errors import AuditError, InputError
from fairfare.models.evaluation.outcome import budget_gap_interval
from fairfare.models.learning.posterior import Posterior
from fairfare.models.pay.minimum import MinimumPay
from fairfare.models.pricing.limits import PriceLimits
from fairfare.models.simulation.played import play_day
from fairfare.tests.models.first_come.tiny import random_city

DISPATCHES = ["routes", "first-come"]
FLOORS = [
    MinimumPay(base=2),
    MinimumPay(net_per_hour=5),
    MinimumPay(1, 0.5, 0.05, 8),
    MinimumPay(per_km=3),
    MinimumPay(2, 1, 0.2, 40),
]


def solve(net, weight, surplus, rows, least, starting, budget):
    """Clarabel's least `weight * (net @ P - surplus) ** 2` with `rows @ P >= least`."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(net.T * weight @ net)),
        -net.T @ (weight * surplus),
        sparse.csc_matrix(np.vstack([starting, -rows])),
        np.append(budget, -least),
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(rows))],
        settings,
    ).solve()
    return np.array(solution.x)


def least_net(rows, least, starting):
    return optimize.linprog(starting, -rows, -least, bounds=(None, None), method="highs-ipm").fun


def ride_floor(city, floor):
    return floor.base + floor.per_km * city.km + floor.per_minute * 15 * city.duration


def check_funding(summary, commission, needed):
    assert summary.pay - summary.cost == approx(
        max(needed, (1 - commission) * summary.income - summary.cost), abs=1e-5
    )
    assert summary.subsidy == approx(max(needed - summary.revenue, 0), abs=1e-5)
    assert summary.commission == approx(
        np.clip(summary.revenue - needed, 0, commission * summary.income), abs=1e-5
    )


@pytest.mark.parametrize("seed", range(40))
def test_routes_pay_and_subsidy_match_other_solvers(cities, plain, seed):
    rng, floor = np.random.default_rng(seed), FLOORS[seed % 5]
    city = cities.random(rng, zones=5, slots=6, fleet=rng.choice([1, 3, 8, 25]))
    plan = make_plan(city, cities.random_demand(rng, city), commission=0.3, min_pay=floor)
    moves, at = plan.dispatch.moves, np.eye(city.state_count + 1)[:, :-1]
    net = at[city.state(moves.origin, moves.slot)] - at[city.state(moves.destination, moves.arrival_slot)]
    rides = moves.kind == Kind.RIDE
    arcs = city.find_arcs(moves.origin, moves.destination, moves.slot)[rides]
    parts = [
        (net, np.zeros(len(net))),
        (net[rides], (ride_floor(city, floor) - city.cost)[arcs]),
        (at[city.tail] - at[city.head], -city.cost),
        (at[:-1] - at[city.next_state], np.zeros(city.state_count)),
        (at[city.starts], floor.net_per_hour * (city.slots - city.starts // len(city.zones)) / 4),
    ]
    rows, least = (np.concatenate(column) for column in zip(*parts, strict=True))
    check_funding(plan.summary, 0.3, least_net(rows, least, city.drivers.ravel()))
    surplus = (1 - plan.summary.commission_rate) * moves.income - moves.cost
    best = solve(net, moves.drivers, surplus, rows, least, city.drivers.ravel(), plan.promised_net + 1e-9)
    assert plan.pay == approx(net @ best + moves.cost, abs=2e-3)
    assert np.all(rows @ plan.potential >= least - 1e-12)
    response = plain.best_response(city, plan)
    nets = np.bincount(plan.routes.driver, plan.routes.pay - plan.routes.cost)
    assert nets == approx([response(divmod(state, len(city.zones))[::-1]) for state in city.starts])


def first_come_rules(city, floor, lowest):
    """Every row, and all drivers' net, if `lowest` has each end slot's state of least potential."""
    at, zones = np.eye(city.state_count + 1)[:, :-1], len(city.zones)
    nets = at[city.starts] - at[[lowest.get(end, -1) for end in city.ends]]
    parts = [
        (at[city.tail] - at[city.head], np.maximum(ride_floor(city, floor) - city.cost, 0)),
        (at[:-1] - at[city.next_state], np.zeros(city.state_count)),
        (nets, floor.net_per_hour * (city.ends - city.starts // zones) / 4),
        *((at[end * zones : (end + 1) * zones] - at[low], np.zeros(zones)) for end, low in lowest.items()),
    ]
    return *(np.concatenate(column) for column in zip(*parts, strict=True)), nets.sum(axis=0)


def excess_distortion(city, demand, plan, floor, lowest):
    """The plan's, as a share of the least that Clarabel finds."""
    ends, at = np.flatnonzero(city.leaving), np.eye(city.state_count + 1)[:, :-1]
    rows, least, starting = first_come_rules(city, floor, lowest)
    days = paid_days(
        city, plan.dispatch, Posterior(demand).accepts(plan.dispatch.price), np.random.default_rng(0)
    )
    drive, wait = at[city.tail] - at[city.head], at[:-1] - at[city.next_state]
    closing = city.drivers.ravel() - (days.ride_cars + days.empty_cars) @ drive - days.waiting_cars @ wait
    close = np.array([at[state] - at[lowest.get(state // 3, state)] for state in range(city.state_count)])
    faint = 0.01 * (np.arange(city.state_count) >= 3 * ends.min(initial=city.slots))
    net = np.vstack([drive, drive, wait, close])
    weight = np.concatenate([days.ride_cars, days.empty_cars, days.waiting_cars + faint, closing.clip(0)])
    fares = (1 - plan.summary.commission_rate) * plan.dispatch.price
    surplus = np.concatenate([fares - city.cost, -city.cost, np.zeros(2 * city.state_count)])
    best = solve(net, weight, surplus, rows, least, starting, plan.promised_net + 1e-9)
    ours, theirs = (weight @ (net @ one - surplus) ** 2 for one in (plan.potential, best))
    return ours / theirs - 1


@pytest.mark.parametrize("shifts", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_first_come_pay_and_subsidy_match_other_solvers(seed, shifts):
    floor = [*FLOORS, MinimumPay()][seed % 6]
    city, demand = random_city(seed, zones=3, slots=4, drivers=12, rate=2, gaps=0.2, shifts=shifts)
    plan = make_plan(city, demand, dispatch="first-come", commission=0.3, min_pay=floor)
    ends = np.flatnonzero(city.leaving)
    if floor:  # over every choice of the zones with the least potential
        choices = itertools.product(*(range(3 * end, 3 * end + 3) for end in ends))
        needed = min(
            least_net(*first_come_rules(city, floor, dict(zip(ends, one, strict=True)))) for one in choices
        )
        check_funding(plan.summary, 0.3, needed)

    by_slot = plan.potential.reshape(-1, 3)
    tied = [3 * end + np.flatnonzero(by_slot[end] < by_slot[end].min() + 1e-6) for end in ends]
    choices = (dict(zip(ends, one, strict=True)) for one in itertools.product(*tied))
    assert any(abs(excess_distortion(city, demand, plan, floor, one)) < 1e-5 for one in choices)

    legs = play_day(city, replace(demand, rate=3 * demand.rate), plan, seed)[0].routes
    rides, hours = legs.kind == Kind.RIDE, (city.ends - city.starts // 3) / 4
    arcs = city.find_arcs(legs.origin, legs.destination, legs.slot)[rides]
    assert np.all(legs.pay[rides] >= ride_floor(city, floor)[arcs] - 1e-9)
    assert np.all(np.bincount(legs.driver, legs.pay - legs.cost) >= floor.net_per_hour * hours - 1e-9)


@pytest.mark.parametrize(
    ("base", "rate", "subsidy", "pay", "warning"),
    [
        (11, 0.2, 0, [11, 13], ""),
        (13, 1 / 15, 0, [13, 15], "lowered to 6.7%"),
        (16, 0, 4, [16, 18], "is 4.00"),
    ],
)
def test_the_commission_gives_way_before_a_subsidy(cities, caplog, base, rate, subsidy, pay, warning):
    city = cities.build(1, [("W1", "W2", 1, 10), ("W1", "H", 1, 8)], {("W1", 0): 2})
    orders = cities.orders(city, [("W1", "W2", 0, 20), ("W1", "H", 0, 10)])
    plan = make_plan(city, orders, commission=0.2, min_pay=MinimumPay(base))
    assert (plan.summary.commission_rate, plan.summary.subsidy) == approx((rate, subsidy))
    assert sorted(plan.pay) == approx(pay)
    assert warning in caplog.text


@pytest.mark.parametrize("dispatch", DISPATCHES)
def test_the_audit_holds_a_plan_to_its_floors_and_the_budget_gap_shows_the_subsidy(dispatch):
    city, demand = random_city(1, zones=3, slots=4, drivers=12, rate=3)
    floor = MinimumPay(base=5, net_per_hour=100)
    plan = make_plan(city, demand, dispatch=dispatch, min_pay=floor)
    low, high = budget_gap_interval(city, plan, Posterior(demand))
    assert low < -plan.summary.subsidy < high < 0
    audit = planner_of(plan.dispatch).audit
    for stricter, fault in [
        (replace(floor, base=100), "less than the minimum for a ride"),
        (replace(floor, net_per_hour=100.01), "an hour, below 100.01"),
        (MinimumPay(), "needs a minimum pay"),
    ]:
        with pytest.raises(AuditError, match=fault):
            audit(city, plan, min_pay=stricter)
    with pytest.raises(AuditError, match="Budget"):
        audit(city, replace(plan, summary=replace(plan.summary, subsidy=1.0)), min_pay=floor)


@pytest.mark.parametrize("dispatch", DISPATCHES)
@pytest.mark.parametrize("drivers", [0, 3])
def test_a_day_without_riders_is_all_subsidy(dispatch, drivers):
    city, demand = random_city(0, slots=4, drivers=drivers)
    idle = replace(demand, rate=0 * demand.rate)
    plan = make_plan(city, idle, dispatch=dispatch, commission=0.1, min_pay=MinimumPay(net_per_hour=20))
    assert plan.summary.subsidy == approx(5 * (4 - city.starts // 2).sum())


@pytest.mark.parametrize("bad", [-1, float("nan"), float("inf")])
def test_limits_that_are_no_amounts_are_refused(bad):
    with pytest.raises(InputError, match="per_km"):
        MinimumPay(per_km=bad)
    with pytest.raises(InputError, match="max_move"):
        PriceLimits(max_move=bad)


def allowed_prices(before, move):
    """Multiples of 0.5 from 3 to 9: those near enough, or else the nearest."""
    grid = np.arange(3, 9.1, 0.5)
    near = grid[~(np.abs(grid - before) > move * before + 1e-9)] if before else grid
    return near if len(near) else grid[[np.abs(grid - before).argmin()]]


@pytest.mark.parametrize("seed", range(8))
def test_routes_earn_the_most_that_the_move_allows(cities, plain, seed):
    city, demand = random_city(seed, slots=3, drivers=3, rate=2)
    before = np.random.default_rng(seed).choice([0, 1, 4.2, 5, 6.3, 8, 14, np.nan], city.arc_count)
    city, move = replace(city, previous_price=before), [0.01, 0.2][seed % 2]
    plan = make_plan(city, demand, limits=PriceLimits(floor_base=3, cap_base=9, step=0.5, max_move=move))
    assert all(
        price in allowed_prices(old, move) for price, old in zip(plan.dispatch.price, before, strict=True)
    )

    def income(arc, drivers):
        riders = demand.rate[arc], demand.value_mean[arc], demand.value_sd[arc]
        return plain.incomes(drivers, *riders, allowed_prices(before[arc], move))[-1].max()

    assert plan.summary.revenue == approx(plain.brute_revenue(city, income))


@pytest.mark.parametrize("dispatch", DISPATCHES)
def test_other_limits_overrule_the_move_and_the_audit_knows_how_far(dispatch, caplog):
    city, demand = random_city(2, zones=3, drivers=6, rate=2, fixed=0.3)
    before = np.resize([1, 5, 6.3, 14, np.nan], city.arc_count)
    city, limits = replace(city, previous_price=before), PriceLimits(3, cap_base=9, step=0.5, max_move=0.1)
    plan = make_plan(city, demand, dispatch=dispatch, limits=limits)
    assert all(
        price in allowed_prices(old, 0.1) for price, old in zip(plan.dispatch.price, before, strict=True)
    )
    assert "11 prices must move by more than 10.0%" in caplog.text
    for arc, price in [(0, 3.5), (1, 6.0), (3, 8.5)]:
        edited = replace(
            plan.dispatch, price=np.where(np.arange(city.arc_count) == arc, price, plan.dispatch.price)
        )
        with pytest.raises(AuditError, match="moved by more than 10"):
            planner_of(edited).audit(city, replace(plan, dispatch=edited), limits=limits)
