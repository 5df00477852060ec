from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from fairfare.models.city.demand import Demand
from fairfare.models.city.network import City
from fairfare.models.evaluation.baselines import Baselines
from fairfare.models.evaluation.comparison import Comparison
from fairfare.models.evaluation.gains import Gains
from fairfare.models.evaluation.outcome import DayResult
from fairfare.models.evaluation.sweep import sweep_days
from fairfare.models.evaluation.todays_fares import same_fare_dispatch, tune_multiple
from fairfare.models.fitting.calibration import Calibration
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.pricing.limits import NO_LIMITS, PriceLimits
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.recorded import RecordedRiders, RecordedSimulator
from fairfare.reporting.backtest import fleet_caveat, reconciliation_rows, sweep_findings

FARE, COST = np.array([10.0, 20.0]), np.array([1.0, 2.0])
# One zone and two slots, with cars to spare: only prices matter.
CITY = City(
    ("a",),
    2,
    *np.zeros((2, 2), int),
    np.arange(2),
    np.ones(2, int),
    COST,
    COST,
    np.array([[900], [0]]),
    fare=FARE,
)
DEMAND = Calibration(0.5, 0.6).demand(np.array([200.0, 100.0]), FARE)
TRIPS = {date(2026, 3, 2) + timedelta(2 * n): np.repeat([0, 1], [200 + n, 100]) for n in range(6)}


def test_recorded_riders_pay_todays_fare_and_answer_others_as_calibrated():
    riders = RecordedRiders.draw(np.repeat([0, 1], 30_000), FARE, DEMAND, np.random.default_rng(0))
    assert (riders.accept(FARE) == riders.recorded).all()
    for multiple in (0.3, 0.9, 1, 1.1, 2.5):
        answers = riders.responses(multiple * FARE)
        assert answers.accepts / answers.requests == pytest.approx(
            DEMAND.acceptance(multiple * FARE), abs=0.007
        )


@pytest.mark.parametrize(("value", "requests"), [(15.0, 1000), (5.0, 100_000)])
def test_recorded_riders_of_one_value_pay_todays_fare_even_if_it_is_higher(value, requests):
    demand = Demand(np.ones(2), np.full(2, value), np.zeros(2))
    answers = RecordedRiders.draw(np.zeros(1000, int), FARE, demand, np.random.default_rng(0)).responses(FARE)
    assert (answers.accepts[0], answers.requests[0]) == (1000, pytest.approx(requests, rel=0.1))


@pytest.mark.parametrize("daily_change", [1.04, 1 / 1.04])
def test_a_trend_in_prices_does_not_bias_the_slope_where_declines_come_in_clusters(daily_change):
    """On a sparse arc, a recorded day with many quotes is one with many declines."""
    city, generated = generate_city(14, 10, 1, 800, seed=1)
    fare, rng = 3 + 2 * city.km, np.random.default_rng(0)
    demand = Calibration(0.55, 0.6).demand(0.6 * generated.rate, fare)
    policy, day = Pooled(replace(city, fare=fare), prior=demand), date(2026, 3, 2)
    evidence = policy.blank()
    for number in range(12):
        trips = np.repeat(np.arange(city.arc_count), rng.poisson(0.6 * generated.rate))
        price = fare * daily_change**number * rng.choice([0.94, 1.06], city.state_count)[city.tail]
        answers = RecordedRiders.draw(trips, fare, demand, rng).responses(price)
        evidence = policy.remember(evidence, day + timedelta(number), answers)
    assert policy.update(evidence, day + timedelta(12)).elasticity.estimate == pytest.approx(0.55, abs=0.1)


def test_with_cars_to_spare_todays_fares_earn_what_was_recorded():
    figures = Baselines(RecordedSimulator(CITY, DEMAND, TRIPS)).todays_fares(min(TRIPS), "first-come")
    assert [vars(figures)[f"current_fares_{name}"] for name in ("rides", "income", "revenue")] == [
        300,
        4000,
        3600,
    ]
    assert figures.repositioned_revenue == 3600


@pytest.mark.parametrize(
    "limits", [NO_LIMITS, PriceLimits(cap_multiple=1.2), PriceLimits(floor_multiple=2.2)]
)
def test_the_best_multiple_is_that_of_a_fine_grid(limits):
    def revenue(multiple):
        price = limits.nearest_allowed(multiple * FARE, CITY)
        return (DEMAND.rate * DEMAND.acceptance(price)) @ (price - COST)

    found = tune_multiple(CITY, DEMAND, limits, "first-come")
    assert revenue(found) == pytest.approx(max(map(revenue, np.arange(0.2, 5, 0.01))), rel=2e-3)


def test_a_sweep_finds_no_gain_where_todays_fares_are_the_best():
    best = 1 / 0.9  # Lerner's rule: the margin is nine tenths of the fare
    days = {0.5: [], best: []}
    policy = Pooled(CITY, prior=DEMAND)
    for elasticity, _, figures in sweep_days(
        Comparison(CITY, DEMAND, trips=TRIPS), policy, "first-come", list(days)
    ):
        days[elasticity].append(figures)
    assert [day.current_fares_revenue for day in days[0.5]] == [3600 + 9 * n for n in range(6)]
    assert days[best][0].best_multiple == pytest.approx(1, abs=0.06)
    assert Gains(days[0.5]).revenue().relative.low > 0
    assert Gains(days[best]).over_today(lambda day: day.unlearnt_revenue).high < 0
    assert sweep_findings(days)[0] == "The gain vanishes between the elasticities 0.5 and 1.11111"


def test_the_figures_by_hand():
    day = {"revenue": 150, "income": 200, "rides": 8, "budget_gap": -25, "repositioned_revenue": 110}
    day |= {"current_fares_revenue": 100, "current_fares_income": 160, "current_fares_rides": 10}
    gains = Gains([DayResult(**day, best_multiple_revenue=135)])
    assert [part.value for part in gains.parts().values()] == pytest.approx([0.1, 0.25, 0.15])
    assert gains.revenue().relative.value == 0.5 and np.isnan(gains.revenue().relative.low)
    assert gains.mean_fare()[:2] == (25, 16)
    assert gains.hourly_net(450, 0.2)[:2] == pytest.approx((0.3, 68 / 450))


def test_intervals_hold_though_neighbouring_days_are_alike():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        today = rng.uniform(50, 150, 60)
        spell = np.convolve(rng.normal(0, 0.05, 61), [1, 1], "valid")
        days = [
            DayResult(revenue=ours, current_fares_revenue=theirs)
            for ours, theirs in zip(today * (1.2 + spell), today, strict=True)
        ]
        _, low, high = Gains(days).revenue().relative
        covered.append(low < 0.2 < high)
    assert 0.84 < np.mean(covered) < 0.95


def test_the_gain_at_an_unchanged_average_fare_is_that_of_a_fine_grid():
    demand = Demand(
        DEMAND.rate, *(np.array([1.3, 0.9]) * one for one in (DEMAND.value_mean, DEMAND.value_sd))
    )
    weight = demand.rate * demand.acceptance(FARE) * FARE

    def revenue(price):
        return (demand.rate * demand.acceptance(price)) @ (price - COST)

    price = same_fare_dispatch(CITY, demand, PriceLimits(step=1.0, floor_multiple=0.5)).price
    grid = [
        np.array([first, 1 - (first - 1) * weight[0] / weight[1]]) for first in np.arange(0.8, 1.2, 0.002)
    ]
    assert np.average(price / FARE, weights=weight) <= 1 + 1e-9
    assert revenue(price) == pytest.approx(max(revenue(one * FARE) for one in grid), rel=1e-3)
    assert revenue(price) > 1.002 * revenue(FARE)


def test_the_reconciliation_by_hand():
    day = DayResult(recorded_trips=10, recorded_income=200, current_fares_rides=9, current_fares_income=171)
    assert reconciliation_rows([day, day])[1:] == [
        ("Trips", "10.00", "9.00", "-10.0%"),
        ("Income", "200.00", "171.00", "-14.5%"),
        ("Mean fare", "20.00", "19.00", "-5.0%"),
    ]
    assert "serves 90% of the recorded trips" in fleet_caveat([day])
