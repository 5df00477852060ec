"""Riders who pay by their own fares: recorded trips, and the baselines of surge pricing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fairfare.models.evaluation.comparison import Comparison
from fairfare.models.evaluation.todays_fares import scaled_fares, tune_multiple
from fairfare.models.names import FIRST_COME
from fairfare.models.pricing.limits import NO_LIMITS, PriceLimits, limited_from, warn_of_forced_moves
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.recorded import RecordedRiders, RecordedSimulator
from fairfare.models.simulation.riders import FIRST_DAY
from fairfare.models.simulation.scenario import SCENARIOS
from fairfare.models.simulation.trips import TripSimulator
from fairfare.tests.models.test_backtest import CITY, COST, DEMAND, FARE, TRIPS

DAY, SURGE = min(TRIPS), PriceLimits(pricing="surge")
# Trips are short and long in turn, and a tenth dearer on average than the city's fares.
FARES = {day: FARE[arcs] * np.resize([0.5, 1.7], len(arcs)) for day, arcs in TRIPS.items()}


def test_a_recorded_riders_value_follows_their_own_fare():
    lengths, price = np.resize([0.5, 1.7], 40_000), 1.3 * FARE
    riders = RecordedRiders.draw(np.zeros(40_000, int), FARE, DEMAND, np.random.default_rng(0), lengths)
    mean, sd = DEMAND.value_mean[0], DEMAND.value_sd[0]
    flat, metered = riders.responses(price), riders.responses(price, own_fares=True)
    assert flat.price.tolist() == [13] and flat.fare is None
    shares = [stats.norm.sf(13, length * mean, length * sd) for length in (0.5, 1.7)]
    assert flat.accepts / flat.requests == pytest.approx(np.mean(shares), abs=0.007)
    assert (metered.fare.tolist(), metered.price.tolist()) == ([5, 17], pytest.approx([6.5, 22.1]))
    assert metered.accepts / metered.requests == pytest.approx(stats.norm.sf(13, mean, sd), abs=0.01)


@pytest.mark.parametrize("limits", [NO_LIMITS, SURGE])
def test_todays_fares_earn_the_recorded_fares_and_only_surge_plans_share_them(limits):
    comparison = Comparison(CITY, DEMAND, limits=limits, trips=TRIPS, fares=FARES)
    (day,) = comparison.play(comparison.policy("oracle", FIRST_COME), FIRST_COME, 1)
    today = day.baselines.todays_fares(DAY, FIRST_COME)
    assert [today.current_fares_income, today.repositioned_revenue] == pytest.approx([4400, 4000])
    share = day.revenue / today.best_multiple_revenue
    assert share == pytest.approx(1, abs=0.02) if limits.is_surge else share < 0.9


@pytest.mark.parametrize("limits", [NO_LIMITS, SURGE])
def test_with_cars_to_spare_the_bound_is_every_trip_at_its_own_best_price(limits):
    arcs, multiples = TRIPS[DAY], np.arange(0.5, 4, 0.002)[:, None]
    accepting = stats.norm.sf(multiples * FARE[0], DEMAND.value_mean[0], DEMAND.value_sd[0]) / 0.6
    best = (accepting * (multiples * FARES[DAY] - COST[arcs])).max(axis=0).sum()
    riders = RecordedSimulator(CITY, DEMAND, TRIPS, fares=FARES, limits=limits)
    assert riders.revenue_bound(DAY) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "multiple"),
    [
        ({}, 1.25),
        ({"step": 0.1}, 1.2),
        ({"floor_base": 14.0}, 1.1),  # The floor holds half of the income at 1.4 times its fare.
    ],
)
def test_the_best_single_multiple_keeps_to_the_mean(changes, multiple):
    limits = replace(SURGE, max_mean_multiple=1.25, **changes)
    assert tune_multiple(CITY, DEMAND, limits, FIRST_COME) == pytest.approx(multiple)
    assert scaled_fares(CITY, limits, multiple)[1] == pytest.approx(20 * multiple)


def test_baselines_keep_the_mean_but_have_no_tests_or_ramp():
    limits = replace(SURGE, max_mean_multiple=1.2, test_size=0.06, ramp=0.04)
    comparison = Comparison(CITY, DEMAND, limits=limits)
    (day,) = comparison.play(comparison.policy("fixed-price", FIRST_COME), FIRST_COME, 1)
    result = day.baselines.measure(day.day, day.dispatch)
    by_hand = (DEMAND.rate * DEMAND.acceptance(1.2 * FARE)) @ (1.2 * FARE - COST)
    assert result.best_multiple == 1.2
    for name in ("oracle", "best_multiple", "fixed_price", "meter"):
        assert vars(result)[f"{name}_revenue"] == pytest.approx(by_hand, rel=0.02)
    assert result.regret > 0.05 * by_hand


def test_under_surge_simulated_riders_pay_a_multiple_of_their_own_fare():
    scenario = SCENARIOS["awkward"].model_copy(update={"trip_spread": 0.8})
    riders, price = TripSimulator(CITY, DEMAND, scenario=scenario, limits=SURGE), FARE * [1.5, 1.2]
    days = [riders.responses(riders.date_of(number), price) for number in range(1, 301)]
    assert days[0].fare.std() > 5
    assert days[0].price == pytest.approx(days[0].fare * (price / FARE)[days[0].arc], abs=0.011)
    income = [day.accepts @ day.price for day in days]
    assert riders.accepts(FIRST_DAY, price).mean @ price == pytest.approx(
        np.mean(income), abs=3 * stats.sem(income)
    )


def test_a_multiples_daily_move_ignores_the_arcs_that_are_new_to_the_city(caplog):
    city, _ = generate_city(3, 2, 6, 20)
    city, limits = replace(city, fare=3 + 2 * city.km), PriceLimits(pricing="surge", max_move=0.1)
    # Zone 2 is new, and the others had a multiple of 1.5.
    previous = np.where((city.origin == 2) | (city.destination == 2), np.nan, 1.5 * city.fare)
    city = limited_from(city, limits, previous)
    low, high = limits.multiple_range(city)
    assert (low.tolist(), high.tolist()) == ([1.35, 1.35, 0.9] * 2, [1.65, 1.65, 1.1] * 2)
    warn_of_forced_moves(city, limits)
    assert not caplog.text
