"""What every policy promises, and the paper's four."""

import io
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairfare.models.city.demand import Demand
from fairfare.models.city.responses import Responses
from fairfare.models.dispatch.routes.rate_per_km import tune_rate_per_km
from fairfare.models.dispatch.routes.search import optimal_revenue
from fairfare.models.errors import InputError
from fairfare.models.evaluation.trial import run_trial
from fairfare.models.learning.history import History
from fairfare.models.learning.policies.base import Policy
from fairfare.models.learning.policies.registry import make_policy
from fairfare.models.learning.posterior import Posterior
from fairfare.models.learning.settings import LearningSettings
from fairfare.models.names import LIVE_POLICIES, POLICIES
from fairfare.models.pricing.limits import PriceLimits
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import FIRST_DAY, Simulator

SHORT = LearningSettings(explore_days=2)


@pytest.mark.parametrize("name", POLICIES)
def test_every_price_obeys_the_limits(town, name):
    city, demand = town
    limits = PriceLimits(floor_base=4, floor_per_km=0.8, cap_base=5, cap_per_km=1.2, step=0.25)
    simulator = Simulator(city, demand, limits=limits)
    policy = make_policy(name, city, limits=limits, truth=simulator, settings=SHORT)
    for day in run_trial(policy, simulator, 3):
        price = day.dispatch.price
        assert (price >= 4 + 0.8 * city.km - 1e-9).all() and (price <= 5 + 1.2 * city.km + 1e-9).all()
        assert (price % 0.25 == 0).all()
        assert day.regret > -1e-6


@pytest.mark.parametrize("name", LIVE_POLICIES)
def test_stored_evidence_resumes_exactly_and_is_never_changed(town, teach, name):
    simulator, file = Simulator(*town), io.BytesIO()
    first, second = (make_policy(name, simulator.city, settings=SHORT) for _ in range(2))
    np.savez(file, **teach(first, simulator, 2))
    file.seek(0)
    stored = dict(np.load(file, allow_pickle=False))
    for array in stored.values():
        array.flags.writeable = False
    day = FIRST_DAY + timedelta(3)
    resumed = second.update(teach(second, simulator, 1, stored, first=2), day).intervals()
    np.testing.assert_equal(resumed, first.update(teach(first, simulator, 3), day).intervals())


@pytest.mark.parametrize("name", ["pooled", "thompson"])
def test_evidence_does_not_grow_once_every_arc_is_seen(teach, name):
    simulator = Simulator(*generate_city(2, 2, 20, 400))
    policy = make_policy(name, simulator.city)
    early = teach(policy, simulator, 3)
    late = teach(policy, simulator, 9, early, first=3)
    assert {key: array.shape for key, array in late.items()} == {key: a.shape for key, a in early.items()}


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(
    "size", [(1, 1, 3, 5), (3, 2, 0, 30), (3, 2, 9, 0)], ids=["one arc", "no driver", "no rider"]
)
def test_degenerate_cities_run(name, size):
    simulator = Simulator(*generate_city(*size))
    policy = make_policy(name, simulator.city, truth=simulator, settings=SHORT)
    for day in run_trial(policy, simulator, 3):
        assert np.isfinite([day.dispatch.price, *day.posterior.intervals().values()]).all()
        assert day.regret > -1e-6


def test_thompson_starts_from_the_stated_prior_and_draws_from_it():
    city, _ = generate_city(20, 20, 10, 1000)
    policy, m = make_policy("thompson", city), city.prior.base_value + city.prior.value_per_km * city.km
    drawn = policy.sample(
        policy.update(policy.blank(), FIRST_DAY), FIRST_DAY, np.random.default_rng(0)
    ).demand
    mean, sd = drawn.value_mean / m, drawn.value_sd / m
    assert [mean.mean(), mean.std(), sd.mean(), sd.std()] == pytest.approx([1, 0.3, 0.3, 0.12], rel=0.03)
    assert mean.min() > 0 and sd.min() > 0
    np.testing.assert_allclose(drawn.rate, city.prior.requests_per_day / 8000)


def test_explore_exploit_quotes_at_random_and_then_keeps_one_plan(town):
    city, simulator = town[0], Simulator(*town)
    days = list(run_trial(make_policy("explore-exploit", city, settings=SHORT), simulator, 5))
    relative = np.array([day.dispatch.price for day in days[:2]]) / city.prior.mean_value(city.km)
    assert 0.5 <= relative.min() < 0.55 and 1.45 < relative.max() <= 1.5
    np.testing.assert_array_equal(days[2].dispatch.price, days[4].dispatch.price)
    assert days[2].regret < days[1].regret / 2


def test_the_oracle_has_no_regret_and_no_rate_beats_the_fixed_price(town):
    city, demand = town
    simulator = Simulator(city, demand)
    oracle, fixed = (
        next(run_trial(make_policy(name, city, truth=simulator), simulator, 1))
        for name in ("oracle", "fixed-price")
    )
    assert oracle.regret == 0 and oracle.expected_revenue == pytest.approx(oracle.dispatch.revenue)
    assert np.ptp(fixed.dispatch.price / city.km) < 1e-12
    scanned = [optimal_revenue(city, demand, prices=rate * city.km) for rate in np.linspace(1, 4, 25)]
    assert max(scanned) <= fixed.expected_revenue * (1 + 1e-5) < oracle.expected_revenue


def test_the_fixed_price_takes_all_that_identical_riders_would_pay():
    city, demand = generate_city(1, 1, 3, 5)
    alike = replace(demand, value_sd=np.zeros(1))
    assert tune_rate_per_km(city, alike) * city.km == pytest.approx(alike.value_mean)


def test_a_policy_of_ones_own_needs_only_update(town):
    city, demand = town

    class Counting(Policy):
        def update(self, evidence, day):
            rate = History.of(evidence).rate(self.city.arc_count)
            return Posterior(Demand(rate, demand.value_mean, demand.value_sd))

    days = list(run_trial(Counting(city), Simulator(city, demand), 6))
    assert days[0].expected_revenue == 0 and days[-1].regret < 0.05 * days[-1].oracle_revenue


@pytest.mark.parametrize(
    ("name", "cause"), [("greedy", "no policy named"), ("oracle", "true demand"), ("pooled", "first guess")]
)
def test_a_policy_that_cannot_run_says_why(town, name, cause):
    with pytest.raises(InputError, match=cause):
        make_policy(name, replace(town[0], prior=None))


PRICES = st.sampled_from([0.0, 1e-9, 0.5, 5.0, 9.0, 20.0, 1e4, 1e9])
COUNTS = st.sampled_from([0, 1, 3, 50, 10**6])
DAYS = st.tuples(
    st.sampled_from([1, 2, 5, 4000]),
    st.lists(st.tuples(st.integers(0, 13), PRICES, COUNTS, COUNTS), max_size=6),
)


@pytest.mark.parametrize("name", ["pooled", "thompson"])
@settings(max_examples=20)
@given(st.lists(DAYS, min_size=1, max_size=5))
def test_any_responses_leave_a_finite_belief(name, days):
    whole, _ = generate_city(3, 2, 9, 50)
    driven = (whole.origin != 2) | (whole.destination == 2)
    arcs = {key: getattr(whole, key)[driven] for key in ("origin", "destination", "slot", "duration", "cost")}
    city = replace(whole, **arcs, km=(whole.km * whole.crosses)[driven])
    policy, day = make_policy(name, city), FIRST_DAY
    evidence = policy.blank()
    for gap, rows in days:
        arc, price, accepts, declines = np.array(rows).reshape(-1, 4).T
        evidence = policy.remember(evidence, day, Responses.tally(arc, price, accepts + declines, accepts))
        day += timedelta(gap)
        posterior = policy.update(evidence, day)
        belief = policy.sample(posterior, day, np.random.default_rng(0)).demand
        assert np.isfinite([*vars(belief).values(), *posterior.intervals().values()]).all()
        assert belief.rate.min() >= 0 and belief.value_sd.min() >= 0
        assert (belief.value_mean + 3 * belief.value_sd).min() > 0
