"""A replay's riders with trips of their own, against days that are really drawn."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fairfare.models.dispatch.registry import planner_named
from fairfare.models.evaluation.baselines import Baselines
from fairfare.models.evaluation.trial import run_trial
from fairfare.models.learning.policies.thompson import Thompson
from fairfare.models.names import DISPATCHES, FIRST_COME, ROUTES
from fairfare.models.pricing.limits import PriceLimits
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import FIRST_DAY, Simulator
from fairfare.models.simulation.scenario import SCENARIOS, Scenario
from fairfare.models.simulation.trips import TripSimulator

CITY, DEMAND = generate_city(4, 3, 150, 600, seed=3)
AWKWARD = SCENARIOS["awkward"]
FIXED_FARES = replace(CITY, fare=DEMAND.value_mean), replace(DEMAND, value_sd=0 * DEMAND.value_sd)


@pytest.mark.parametrize(
    ("town", "changes", "dispatch"),
    [
        ((CITY, DEMAND), {"surge": 0.3, "weather_values": 0.25, "weather_requests": 0.2}, FIRST_COME),
        ((CITY, DEMAND), {"log_normal": True, "dispersion": 2.0}, ROUTES),
        (FIXED_FARES, {}, ROUTES),
    ],
)
def test_expected_revenue_is_the_mean_over_drawn_days(town, changes, dispatch):
    riders, planner = (
        TripSimulator(*town, scenario=AWKWARD.model_copy(update=changes)),
        planner_named(dispatch),
    )
    plan, rng = planner.dispatch(*town), np.random.default_rng(0)
    earned = [
        planner.realise(
            town[0], planner.cars(plan), riders.responses(riders.date_of(day), plan.price), rng
        ).revenue
        for day in range(1, 601)
    ]
    assert riders.expected_revenue(FIRST_DAY, plan) == pytest.approx(
        np.mean(earned), abs=3 * stats.sem(earned)
    )


@pytest.mark.parametrize("dispatch", DISPATCHES)
def test_the_oracle_beats_other_plans_and_stays_below_the_bound(dispatch):
    riders, planner = TripSimulator(CITY, DEMAND, scenario=AWKWARD), planner_named(dispatch)
    best = planner.dispatch(CITY, riders.oracle_demand(FIRST_DAY, dispatch))
    figures = Baselines(riders).measure(FIRST_DAY, best)
    assert figures.regret == 0
    assert 0.8 * figures.oracle_revenue < figures.fixed_price_revenue < figures.oracle_revenue
    assert max(figures.meter_revenue, figures.oracle_revenue) < figures.revenue_bound
    rivals = [planner.dispatch(CITY, DEMAND)]  # it knows nothing of trip lengths or of the old tariff
    for factor in (0.9, 1.1):
        demand, price = riders.as_planned(FIRST_DAY, factor * best.price)
        rivals.append(planner.dispatch(CITY, demand, prices=price))
    assert max(riders.expected_revenue(FIRST_DAY, plan) for plan in rivals) < figures.oracle_revenue


def test_the_bound_allows_for_an_old_tariff_above_the_cap():
    riders = TripSimulator(CITY, DEMAND, scenario=AWKWARD, limits=PriceLimits(cap_base=2.0))
    best = riders.best(FIRST_DAY, FIRST_COME)
    assert 0 < best.revenue < best.bound


def test_only_the_adopting_zones_are_quoted_the_plan_and_all_plans_meet_the_same_riders():
    riders, price = TripSimulator(CITY, DEMAND, scenario=AWKWARD), DEMAND.value_mean + 1 / 3
    before, cheap, dear = (riders.quote_log(FIRST_DAY, one) for one in (None, price, 2 * price))
    ours = cheap.price == price[cheap.arc]
    zones = CITY.origin[cheap.arc]
    assert len(set(zones[ours])) == len(set(zones[~ours])) == 2
    assert np.array_equal(dear.price[~ours], before.price[~ours])
    assert np.array_equal(dear.fare, before.fare)
    assert (dear.accepted <= cheap.accepted).all()
    responses = riders.responses(FIRST_DAY, price)
    # A few metered fares match the plan's price by chance.
    assert responses.requests[responses.trusted].sum() == pytest.approx(len(set(cheap.rider[ours])), rel=0.03)


def test_a_city_without_fares_gets_a_meter_that_most_riders_accept():
    riders = TripSimulator(CITY, DEMAND, scenario=Scenario(trip_spread=0.3, history_days=5))
    days = dict(riders.earlier_responses())
    assert [(day - FIRST_DAY).days for day in days] == [-5, -4, -3, -2, -1]
    assert not any(day.trusted.any() for day in days.values())
    accepts, requests = np.sum([(day.accepts.sum(), day.requests.sum()) for day in days.values()], axis=0)
    assert accepts / requests == pytest.approx(0.6, abs=0.05)


def test_a_trial_learns_from_the_earlier_days():
    riders = TripSimulator(CITY, DEMAND, scenario=Scenario(history_days=3))
    (first,) = run_trial(Thompson(CITY), riders, 1)
    assert first.posterior.days == 3


def test_the_plain_simulator_does_not_ignore_trips():
    with pytest.raises(ValueError, match="TripSimulator"):
        Simulator(CITY, DEMAND, scenario=Scenario(looks=2))
