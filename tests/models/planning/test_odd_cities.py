"""Cities and limits at the edge: hours without cars, coarse steps, and nothing left for drivers to net."""

from dataclasses import replace

import numpy as np
import pytest

from fairfare.models.city.demand import Demand, Orders
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.registry import planner_named
from fairfare.models.errors import InputError
from fairfare.models.pay.earnings import unfairness
from fairfare.models.pay.minimum import MinimumPay
from fairfare.models.pricing.limits import PriceLimits
from fairfare.tests.models.first_come.tiny import random_city

DISPATCHES = ["routes", "first-come"]


def odd_city(seed, **options):
    city, demand = random_city(seed, zones=3, slots=6, **options)
    return replace(city, fare=3 + 2 * city.km), demand


@pytest.mark.parametrize("pricing", ["arc", "surge"])
@pytest.mark.parametrize("seed", range(4))
def test_prices_stay_among_riders_values_after_the_last_shift(seed, pricing):
    city, demand = odd_city(seed, rate=0.01, fixed=0.2)
    drivers = np.zeros_like(city.drivers)
    drivers[0, 0] = 200
    city = replace(city, drivers=drivers, end_slots=np.full(200, 3))
    price = planner_named("first-come").dispatch(city, demand, PriceLimits(pricing=pricing)).price
    highest = (1.06 * demand.value_mean + 4 * demand.value_sd) / city.fare
    if pricing == "surge":  # One multiple serves all the arcs that leave a state.
        highest = np.array([highest[city.tail == state].max() for state in city.tail]).clip(1)
    assert (price <= highest * city.fare).all()


@pytest.mark.parametrize("dispatch", DISPATCHES)
@pytest.mark.parametrize("seed", range(4))
def test_no_ride_is_free_under_a_coarse_step(seed, dispatch):
    city, demand = odd_city(seed, rate=5.0, fixed=0.3)
    city, limits, planner = replace(city, cost=0 * city.cost), PriceLimits(step=6), planner_named(dispatch)
    assert planner.dispatch(city, demand, limits).price.min() == 6
    assert planner.dispatch(city, demand, limits, np.full(city.arc_count, 2.0)).price.min() == 6


@pytest.mark.parametrize("seed", range(6))
def test_no_ride_is_given_away_to_move_a_car(seed):
    """A free car can make the same trip empty, so no price below that of a ride without costs is needed."""
    city, demand = odd_city(seed, rate=5.0, drivers=1)
    demand = Demand(demand.rate, demand.value_mean, 3 * demand.value_mean)
    price = planner_named("first-come").dispatch(replace(city, cost=0 * city.cost), demand).price
    grid = np.linspace(0, 10, 2001)[:, None] * demand.value_mean
    best = np.take_along_axis(grid, (grid * demand.acceptance(grid)).argmax(axis=0)[None], axis=0)
    assert (price > 0.99 * best).all()


def test_only_a_cap_of_zero_makes_a_ride_free():
    city, demand = odd_city(0)
    cheap = Orders(np.array([0]), np.array([2.0]))
    assert make_plan(city, cheap, limits=PriceLimits(step=6)).dispatch.price[0] == 6
    for dispatch in DISPATCHES:
        assert not planner_named(dispatch).dispatch(city, demand, PriceLimits(step=6, cap_base=0)).price.any()
        with pytest.raises(InputError, match="would be free"):
            planner_named(dispatch).dispatch(city, demand, PriceLimits(step=6, cap_base=5))


@pytest.mark.parametrize("dispatch", DISPATCHES)
@pytest.mark.parametrize("seed", [1, 3, 5])
def test_a_plan_in_which_drivers_net_only_rounding_errors_is_fair(seed, dispatch):
    city, demand = odd_city(seed, drivers=12)
    km = city.km * (city.km > 2)
    cost = np.where(np.arange(city.arc_count) % 2, np.nextafter(0.3 * km, 0), 0.3 * km)
    city = replace(city, cost=cost, km=km)  # The minimum pay equals the cost, but for the last digit.
    plan = make_plan(city, demand, dispatch=dispatch, commission=1.0, min_pay=MinimumPay(per_km=0.3))
    assert plan.summary.unfairness == 0


def test_small_nets_that_really_differ_are_unfair():
    assert unfairness(np.zeros(2, int), np.array([10e-6, 9e-6]), 100.0) == pytest.approx(0.053, abs=1e-3)


@pytest.mark.parametrize("name", ["floor_base", "floor_per_km", "floor_multiple", "step"])
def test_a_floor_beyond_any_sum_of_money_is_refused(name):
    with pytest.raises(InputError, match=name):
        PriceLimits(**{name: 1e300})


@pytest.mark.parametrize(
    "limits", [PriceLimits(floor_per_km=9e8), PriceLimits(floor_multiple=9e8, pricing="surge")]
)
def test_a_floor_that_adds_up_to_too_much_is_refused(limits):
    with pytest.raises(InputError, match="floor"):
        make_plan(*odd_city(0), limits=limits)
