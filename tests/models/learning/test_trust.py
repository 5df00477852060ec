"""A day's metrics and forecast scores by hand, and intervals against simulation."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fairfare.models.city.demand import Demand, served_moments
from fairfare.models.city.responses import Responses
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.planner import Cars
from fairfare.models.dispatch.routes.planner import RoutesPlanner
from fairfare.models.dispatch.routes.solve import solve_dispatch
from fairfare.models.evaluation.outcome import Offer, budget_gap_interval, realised_result
from fairfare.models.learning.posterior import Posterior
from fairfare.models.learning.scoring import drift_warning, score_forecast
from fairfare.models.pricing.limits import NO_LIMITS
from fairfare.models.simulation.riders import FIRST_DAY, Simulator
from fairfare.models.simulation.scenario import Scenario

NOBODY = Responses.tally(*np.zeros((4, 0), dtype=int))


def test_realised_metrics_by_hand():
    offer = Offer(np.array([10.0, 4, 7]), Cars(np.array([2, 3, 0]), 5.0), net=15.0, commission_rate=0.25)
    responses = Responses(np.arange(3), offer.price, np.array([6, 2, 2]), np.array([3, 1, 1]))
    expected = {
        "revenue": 19,
        "income": 24,
        "budget_gap": -2,
        "acceptance_rate": 0.5,
        "unserved_rate": 0.4,
        "requests": 10,
        "rides": 3,
    }
    assert realised_result(None, offer, responses, None).metrics() == pytest.approx(expected)
    assert realised_result(None, offer, NOBODY, None).metrics() == {
        "income": 0,
        "requests": 0,
        "rides": 0,
        "revenue": -5,
        "budget_gap": -20,
    }


def test_cars_are_shared_between_the_prices_of_one_arc():
    offer = Offer(np.array([10.0]), Cars(np.array([2]), 0.0), 0.0, 0.0)
    responses = Responses(np.zeros(2, dtype=int), np.array([8.0, 12]), np.array([3, 3]), np.array([3, 1]))
    assert realised_result(None, offer, responses, None).revenue == pytest.approx(18)


def test_forecast_scores_by_hand():
    posterior = Posterior(Demand(np.array([10.0, 6]), np.array([5.0, 9]), np.array([1.0, 0])))
    responses = Responses(np.arange(2), np.array([5.0, 8]), np.array([8, 12]), np.array([6, 12]))
    expected = {
        "forecast_requests_error": 0.25,
        "forecast_requests_miss": 0.5,
        "forecast_log_loss": 8 * np.log(2) / 20,
        "forecast_calibration_error": 0.1,
        "forecast_acceptance_error": 0.1,
        "drift": 0,
    }
    assert score_forecast(posterior, responses) == pytest.approx(expected, abs=1e-5)
    assert np.isfinite(list(score_forecast(posterior, NOBODY).values())).all()


@pytest.mark.parametrize(
    ("change", "warned"), [({}, 0), ({"shift_values": 0.85}, 20), ({"shift_requests": 0.6}, 20)]
)
def test_drift_is_reported_when_it_happens_and_only_then(town, change, warned):
    simulator, posterior = (
        Simulator(*town, scenario=Scenario(shift_day=1, **change)),
        Posterior(town[1], days=20),
    )
    days = [FIRST_DAY + timedelta(number) for number in range(20)]
    scores = [score_forecast(posterior, simulator.responses(day, 0.9 * town[1].value_mean)) for day in days]
    assert (
        sum(str(day) in (drift_warning(day, one) or "") for day, one in zip(days, scores, strict=True))
        == warned
    )


@given(st.integers(0, 12), st.floats(0.01, 20), st.floats(1.01, 6))
def test_served_moments_match_a_sum_over_counts(drivers, mean, dispersion):
    count = np.arange(1000)
    chance, served = (
        stats.nbinom.pmf(count, mean / (dispersion - 1), 1 / dispersion),
        np.minimum(count, drivers),
    )
    found = served_moments(np.array([drivers]), np.array([mean]), dispersion)
    assert np.ravel(found[:2]) == pytest.approx(
        [chance @ served, chance @ (served - chance @ served) ** 2], abs=1e-7
    )


@pytest.mark.parametrize("common", [0.0, 0.03])
def test_the_budget_gap_interval_holds_nine_days_in_ten(town, common):
    city, demand = town
    plan, rng, inside = make_plan(city, demand, commission=0.2), np.random.default_rng(0), []
    errors = {"rate_error": 0.3 * demand.rate, "mean_error": np.hypot(0.05, common) * demand.value_mean}
    low, high = budget_gap_interval(city, plan, Posterior(demand, **errors, common_mean_error=common))
    for seed in range(500):
        rate = demand.rate * rng.gamma(1 / 0.09, 0.09, city.arc_count)
        mean = demand.value_mean * (rng.normal(1, 0.05, city.arc_count) + rng.normal(0, common))
        simulator = Simulator(city, Demand(rate, mean, demand.value_sd), seed=seed)
        gap = realised_result(
            city, Offer.of(plan), simulator.responses(FIRST_DAY, plan.dispatch.price), rng
        ).budget_gap
        inside.append(low <= gap <= high)
    assert 0.85 < np.mean(inside) < 0.95


def test_live_regret_is_the_true_one_when_the_posterior_is_right(town):
    city, demand = town
    simulator = Simulator(city, demand)
    dispatch = solve_dispatch(city, replace(demand, value_mean=1.2 * demand.value_mean))
    true = simulator.oracle_revenue(FIRST_DAY) - simulator.expected_revenue(FIRST_DAY, dispatch)
    assert RoutesPlanner().regret(city, dispatch, demand, NO_LIMITS) == pytest.approx(true) and true > 0
