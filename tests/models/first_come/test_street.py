"""The street simulator against enumeration, and the promises of a plan on the days that it plays."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fairfare.models.city.demand import Accepts
from fairfare.models.city.responses import Responses
from fairfare.models.dispatch.first_come.planner import FirstComePlanner
from fairfare.models.dispatch.first_come.simulate import simulate
from fairfare.models.dispatch.first_come.street import drive, listed_riders
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.plan import Kind
from fairfare.models.simulation.played import play_day
from fairfare.tests.models.first_come.tiny import exact_revenue, random_city, serves_in_order

PLANNER = FirstComePlanner()


@pytest.mark.parametrize("seed", range(5))
def test_the_mean_of_simulated_days_is_the_exact_expectation(seed):
    city, demand = random_city(seed, zones=3, drivers=3, rate=0.5, gaps=0.2)
    rng = np.random.default_rng(seed)
    price, share = demand.value_mean, rng.choice([0, 0.25, 0.5], city.arc_count) * city.crosses
    accepts = demand.rate * demand.acceptance(price)
    days = simulate(city, price, share, Accepts(accepts), rng, 30_000)
    error = stats.sem(days.income - days.cost)
    assert days.revenue == pytest.approx(exact_revenue(city, price, share, accepts), abs=4 * error)
    assert error < 0.01 * days.income.mean()


@pytest.mark.parametrize("factors", [[1.0], [0.999, 1.001], [0.5, 1.5]])
@pytest.mark.parametrize("riders", [0.0, 1e-300, 1e-160, 1e-30, 1e-9])
def test_days_on_which_nobody_accepts_lose_the_cost_of_their_empty_moves(riders, factors):
    city, demand = random_city(0, zones=3, drivers=30)
    accepts = Accepts(np.full(city.arc_count, riders), 1.0, np.array(factors))
    days = simulate(city, demand.value_mean, 0.25 * city.crosses, accepts, np.random.default_rng(0))
    assert not days.rides.any()
    assert days.revenue == pytest.approx(-days.cost.mean(), rel=1e-9)


def test_the_control_variate_removes_the_noise_when_every_rider_finds_a_car():
    city, demand = random_city(0, zones=1, slots=1, drivers=200)
    days = simulate(city, demand.value_mean, np.zeros(1), Accepts(np.array([10.0])), np.random.default_rng(0))
    assert days.mean(days.rides) == pytest.approx(10.0, rel=1e-9)


def test_dispersion_and_the_days_factor_spread_the_riders():
    city, demand = random_city(0, zones=1, slots=1, drivers=200)
    accepts = Accepts(np.array([10.0]), 3.0, np.array([0.5, 1.5]))
    rides = simulate(city, demand.value_mean, np.zeros(1), accepts, np.random.default_rng(0), 8000).rides
    for half, mean in zip(np.split(rides, 2), (5, 15), strict=True):
        assert (half.mean(), half.var()) == pytest.approx((mean, 3 * mean), rel=0.1)


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.lists(st.integers(0, 3), max_size=6))
def test_a_rider_is_lost_only_if_no_shift_leaves_room(ends, wanted):
    city, _ = random_city(0, zones=4, slots=5)
    fleet = np.zeros_like(city.drivers)
    fleet[0, 0] = len(ends)
    city = replace(city, drivers=fleet, end_slots=np.array(ends), duration=2 * city.destination + 1)
    rng, arcs = np.random.default_rng(0), np.array(wanted, int)
    riders, order = listed_riders(city, arcs, rng)
    first = next(drive(city, np.zeros(city.arc_count), riders, 1, rng))
    limits = [np.inf if end == city.slots else end for end in ends]
    assert sorted(first.riders) == serves_in_order(limits, city.duration[arcs[order]])
    assert all(
        city.duration[arc] <= limits[car] for car, arc in zip(first.riding, first.ride_arc, strict=True)
    )


@pytest.mark.parametrize("shifts", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_on_any_played_day_peers_net_the_same_and_no_route_nets_more(seed, shifts):
    city, demand = random_city(seed, zones=4, slots=6, drivers=30, rate=2, gaps=0.2, fixed=0.2, shifts=shifts)
    if shifts and seed == 0:  # nobody is left at the day's end
        city = replace(city, end_slots=np.minimum(city.ends, city.slots - 1))
    plan = make_plan(city, demand, dispatch="first-come", commission=0.2)
    for crowd in (0.0, 1.0, 10.0):
        day, figures = play_day(city, replace(demand, rate=crowd * demand.rate), plan, seed)
        legs = day.routes
        nets = np.bincount(legs.driver, legs.pay - legs.cost)
        assert nets == pytest.approx(
            [best_net(city, plan, *shift) for shift in zip(city.starts, city.ends, strict=True)]
        )
        assert nets.sum() == pytest.approx(0.8 * plan.summary.income - plan.summary.cost)
        assert figures["unfairness"] < 1e-9 and figures["rides"] == (legs.kind == Kind.RIDE).sum()
        for driver, (start, end) in enumerate(zip(city.starts, city.ends, strict=True)):
            own = legs.driver == driver
            tail, head = (
                city.state(legs.origin, legs.slot)[own],
                city.state(legs.destination, legs.arrival_slot)[own],
            )
            assert tail.tolist() == [start, *head[:-1]]
            assert min(legs.arrival_slot[own][-1], city.slots) == end
            assert (legs.kind[own] == Kind.CLOSE).sum() == (end < city.slots)


def best_net(city, plan, start, end):
    """Over every route of rides, empty moves and waits, from the plan's tables of pay alone."""
    zones, best = len(city.zones), {city.state_count: 0.0}
    for state in reversed(range(start, min((end + 1) * zones, city.state_count))):
        if state // zones == end:
            best[state] = plan.close_pay[state]
            continue
        arcs = [
            arc
            for arc in np.flatnonzero(city.tail == state)
            if end == city.slots or city.slot[arc] + city.duration[arc] <= end
        ]
        driving = (
            max(plan.ride_pay[arc], plan.empty_pay[arc]) - city.cost[arc] + best[city.head[arc]]
            for arc in arcs
        )
        best[state] = max([plan.wait_pay[state] + best[city.next_state[state]], *driving])
    return best[start]


def test_a_days_revenue_comes_from_served_riders_or_else_from_playing_the_accepts():
    city, _ = random_city(0, zones=1, slots=1, drivers=2)
    cars, rng = PLANNER.cars(PLANNER.dispatch(city, _)), np.random.default_rng(0)
    responses = Responses(np.zeros(2, int), np.array([8.0, 12]), np.array([5, 5]), np.array([3, 1]))
    told = PLANNER.realise(city, cars, replace(responses, served=np.array([2, 1])), rng)
    assert told == pytest.approx((28, 3 * city.cost[0], 3))
    played = np.array([PLANNER.realise(city, cars, responses, rng) for _ in range(400)])
    assert set(played[:, 0]) == {16, 20} and played.mean(axis=0) == pytest.approx(
        (18, 2 * city.cost[0], 2), rel=0.02
    )
