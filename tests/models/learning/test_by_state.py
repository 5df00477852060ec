"""Learning a surge city by zone and slot, set against the truth and against the model of every arc."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from fairfare.models.city.demand import Demand
from fairfare.models.city.events import EventResponses
from fairfare.models.day import DaySteps
from fairfare.models.learning.policies import registry
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.learning.policies.pooled_by_state import PooledByState
from fairfare.models.learning.scoring import with_requests_scaled
from fairfare.models.learning.settings import DEFAULT_SETTINGS
from fairfare.models.pricing.limits import PriceLimits
from fairfare.models.pricing.rider_groups import RiderGroups
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import Simulator
from fairfare.storage.workspace.posterior_table import read_posterior, write_posterior

CITY, DEMAND = generate_city(12, 6, 200, 4000, seed=3)
CITY = replace(CITY, fare=(0.85 * CITY.prior.mean_value(CITY.km)).round(2))
SURGE = PriceLimits(pricing="surge")
DAYS = [date(2026, 3, 2) + timedelta(later) for later in range(4)]
NEXT = date(2026, 3, 6)


def by_state(amount):
    return np.bincount(CITY.tail, amount)


def with_tests(day):
    factor = np.random.default_rng(day.toordinal()).choice([0.85, 1.15], CITY.state_count)
    return Simulator(CITY, DEMAND).responses(day, factor[CITY.tail] * CITY.fare)


def learned(responses=with_tests):
    policy = PooledByState(CITY, SURGE, None, DEFAULT_SETTINGS)
    evidence = policy.blank()
    for day in DAYS:
        evidence = policy.remember(evidence, day, responses(day))
    return policy, policy.update(evidence, NEXT)


def true_elasticity():
    accepts = [DEMAND.rate @ DEMAND.acceptance(multiple * CITY.fare) for multiple in (0.99, 1.01)]
    return np.log(accepts[0] / accepts[1]) / 0.02


def test_only_a_large_surge_city_is_learned_by_state(monkeypatch):
    assert type(registry.make_policy("pooled", CITY, limits=SURGE)) is Pooled
    monkeypatch.setattr(registry, "BY_STATE_ARCS", CITY.arc_count)
    assert type(registry.make_policy("pooled", CITY, limits=SURGE)) is PooledByState
    assert type(registry.make_policy("pooled", CITY)) is Pooled


def test_it_finds_the_requests_their_destinations_and_the_elasticity():
    policy, posterior = learned()
    prior = policy.update(policy.blank(), NEXT).demand.rate
    arrivals = CITY.state(CITY.destination, CITY.slot)
    for margin in (CITY.tail, arrivals, CITY.origin * len(CITY.zones) + CITY.destination):
        truth = np.bincount(margin, DEMAND.rate)
        miss, prior_miss = (
            np.abs(np.bincount(margin, rate) - truth).sum() for rate in (posterior.demand.rate, prior)
        )
        assert miss < 0.1 * truth.sum() and miss < prior_miss / 3
    assert posterior.elasticity.estimate == pytest.approx(true_elasticity(), rel=0.15)
    accepts = by_state(posterior.accepts(1.15 * CITY.fare).mean)
    truth = by_state(DEMAND.rate * DEMAND.acceptance(1.15 * CITY.fare))
    assert np.abs(accepts - truth).sum() < 0.12 * truth.sum()


def test_it_keeps_what_plans_by_arc_have_taught():
    riders, steps, log = Simulator(CITY, DEMAND), DaySteps(Pooled(CITY), "first-come"), {}
    evidence = steps.policy.blank()
    for day in DAYS:
        price = steps.dispatch(CITY, steps.sample(day, steps.policy.update(evidence, day))).price
        log[day] = riders.responses(day, price)
        evidence = steps.policy.remember(evidence, day, log[day])
    _, posterior = learned(log.get)
    by_arc, price = steps.policy.update(evidence, NEXT), 1.3 * CITY.fare
    assert posterior.elasticity.estimate == pytest.approx(by_arc.elasticity.estimate, rel=0.2)
    assert posterior.accepts(price).mean @ price == pytest.approx(
        riders.accepts(NEXT, price).mean @ price, rel=0.1
    )


def test_a_known_event_and_a_partial_log_leave_the_usual_requests():
    busy, logged = np.where(CITY.origin == 0, 3.0, 1.0), 1.0 * (CITY.origin != 1)

    def responses(day):
        if day < DAYS[2]:
            return with_tests(day)
        riders = Simulator(CITY, replace(DEMAND, rate=DEMAND.rate * busy * logged))
        return EventResponses.of(replace(riders.responses(day, CITY.fare), exposure=logged), busy)

    rate = learned(responses)[1].demand.rate
    for zone in (0, 1):
        assert rate[CITY.origin == zone].sum() == pytest.approx(
            DEMAND.rate[CITY.origin == zone].sum(), rel=0.2
        )


def test_the_solver_sees_the_groups_that_were_learned():
    policy, posterior = learned()
    drawn = policy.sample(posterior, NEXT, np.random.default_rng(0)).demand
    assert len(RiderGroups.of(CITY.tail, CITY.fare, drawn).state) == len(posterior.by_group.demand.rate)


def test_groups_gain_what_their_arcs_gain():
    rng = np.random.default_rng(0)
    curve = rng.integers(2, size=CITY.arc_count)
    demand = Demand(DEMAND.rate, (1.2 + 0.3 * curve) * CITY.fare, 0.4 * CITY.fare)
    threshold, multiple = rng.uniform(0, 5, CITY.arc_count), rng.uniform(1, 2, CITY.state_count)
    price, groups = multiple[CITY.tail] * CITY.fare, RiderGroups.of(CITY.tail, CITY.fare, demand)
    own = multiple[groups.state]
    gain = groups.demand.rate * groups.demand.acceptance(own) * (own - groups.break_even(threshold))
    assert len(own) < 0.7 * np.count_nonzero(demand.rate)
    expected = by_state(demand.rate * demand.acceptance(price) * (price - threshold))
    np.testing.assert_allclose(np.bincount(groups.state, gain), expected)


@pytest.mark.parametrize("tables", ["csv", "parquet"])
def test_the_table_by_state_gives_back_values_and_each_states_requests(tmp_path, tables):
    policy, posterior = learned()
    posterior = with_requests_scaled(posterior, np.where(CITY.origin == 0, 2.0, 1.0))
    drawn = policy.sample(posterior, NEXT, np.random.default_rng(0)).demand
    write_posterior(tmp_path, CITY, posterior, drawn, tables)
    read = read_posterior(tmp_path, CITY)
    for name, column in (posterior.intervals() | {"sample_value_sd": drawn.value_sd}).items():
        total = by_state if name.startswith("rate") else np.asarray
        expected = np.nan if name in ("rate_low", "rate_high") else total(column)
        np.testing.assert_allclose(total(read[name]), expected, rtol=1e-5)
