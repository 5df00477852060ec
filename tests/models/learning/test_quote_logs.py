"""What `pooled` learns from logs that individual riders wrote, who know nothing of its likelihood."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy import stats

from fairfare.models.city.demand import Demand
from fairfare.models.city.responses import Responses
from fairfare.models.learning.curves import curves_of, margin_at
from fairfare.models.learning.elasticity import elasticity_at
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.learning.pooled.fixed_values import FixedValuePosterior, _moments, _quantile
from fairfare.models.learning.screening import screen_day
from fairfare.models.learning.settings import LearningSettings
from fairfare.models.learning.trust import (
    in_untrusted_states,
    mark_trusted,
    outside_share,
    with_comparable_prices,
)
from fairfare.models.pricing.limits import NO_LIMITS
from fairfare.models.pricing.per_arc import Market
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.population import Population
from fairfare.models.simulation.quote_log import Quotes
from fairfare.models.simulation.tariffs import Tariff
from fairfare.models.simulation.values import Law, Values

CITY, DEMAND = generate_city(4, 3, 100, 1, seed=3)
FARE = (3 + 2 * CITY.km).round(1)
CITY = replace(CITY, fare=FARE)
SURGE = Tariff(surge=0.15)


class Fleet:
    """A workspace's daily loop with ample cars, so that each arc's best price needs no dispatch."""

    def __init__(self, riders, prior, seed=0, **settings):
        self.riders, self.settings = riders, LearningSettings(**settings)
        self.policy, self.rng = Pooled(CITY, prior=prior, settings=self.settings), np.random.default_rng(seed)
        self.evidence, self.day = self.policy.blank(), date(2026, 3, 2)
        self.recent, self.previous_suspicion, self.set_aside = {}, None, 0

    @property
    def posterior(self):
        return self.policy.update(self.evidence, self.day)

    def plan(self):
        return best_price(self.policy.sample(self.posterior, self.day, self.rng).demand)

    def take_in(self, responses, price=None):
        responses = mark_trusted(CITY, responses, [] if price is None else [price])
        known = self.posterior, self.recent, price, self.settings, self.previous_suspicion
        self.previous_suspicion = screen_day(CITY, self.day, responses, *known)
        self.set_aside += bool(self.previous_suspicion)
        if not self.previous_suspicion:
            self.evidence = self.policy.remember(self.evidence, self.day, responses)
            self.recent = dict([*self.recent.items(), (self.day, responses)][-14:])
        self.day = date.fromordinal(self.day.toordinal() + 1)

    def history(self, tariff, days):
        for _ in range(days):
            self.take_in(tariff.quote(self.riders, self.riders.draw(self.rng), self.rng).responses())
        return self

    def live(self, days, forced=None):
        for _ in range(days):
            price, drawn = self.plan() if forced is None else forced, self.riders.draw(self.rng)
            self.take_in(Quotes(drawn, price[drawn.arc]).responses(), price)
        return self

    def share_of_best(self):
        """Against a search over 400 multiples of each arc's fare."""

        def margin(price):
            return self.riders.rate * self.riders.acceptance(price) * (price - CITY.cost)

        best = np.max([margin(multiple * FARE) for multiple in np.arange(1, 401) / 100], axis=0)
        return margin(self.plan()).sum() / best.sum()


def best_price(demand):
    return Market.of(CITY, demand, NO_LIMITS).quote(CITY.cost)[0]


def riders_of(acceptance=0.6, elasticity=0.55, requests=3000, law=Law.GAUSSIAN, trip_spread=0.3):
    values = Values.calibrated(law, FARE, acceptance, elasticity)
    return Population(CITY, requests * DEMAND.rate, FARE, values, trip_spread, 0.1, 0.05)


def prior_of(acceptance=0.6, elasticity=0.55, requests=3000):
    values = Values.calibrated(Law.GAUSSIAN, FARE, acceptance, elasticity)
    return Demand(requests * DEMAND.rate, values.median, values.scale)


def over(price, other):
    return np.average(price, weights=DEMAND.rate) / np.average(other, weights=DEMAND.rate)


@pytest.mark.parametrize(
    "tariff",
    [Tariff(logs_fare=False), SURGE, replace(SURGE, logs_fare=False), Tariff(metered=False, logs_fare=False)],
    ids=["metered", "old surge", "old surge without fare", "fixed table"],
)
@pytest.mark.parametrize("acceptance", [0.05, 0.6])
def test_a_tariffs_history_leaves_prices_and_elasticity_at_the_priors(tariff, acceptance):
    prior = prior_of(acceptance, requests=20_000)
    fleet = Fleet(riders_of(acceptance, requests=20_000), prior)
    before, after = fleet.posterior.elasticity, fleet.history(tariff, 5).posterior.elasticity
    assert over(best_price(fleet.posterior.demand), best_price(prior)) == pytest.approx(1, abs=0.05)
    assert [after.estimate, after.low, after.high] == pytest.approx([0.55, before.low, before.high], rel=0.01)
    assert (after.trusted_quotes, after.tested_quotes, fleet.set_aside) == (0, 0, 0)
    assert after.other_quotes == sum(day.requests.sum() for day in fleet.recent.values())


@pytest.mark.parametrize("acceptance", [0.05, 0.3, 0.9, 0.98])
def test_history_corrects_the_priors_acceptance_and_not_its_elasticity(acceptance):
    fleet = Fleet(riders_of(acceptance), prior_of(0.6)).history(Tariff(), 4)
    demand = fleet.posterior.demand
    assert np.average(demand.acceptance(FARE), weights=demand.rate) == pytest.approx(acceptance, abs=0.025)
    assert fleet.posterior.elasticity.estimate == pytest.approx(0.55, rel=0.05)
    assert fleet.set_aside == 0


def test_the_interval_from_tests_on_a_surge_covers_the_truth_and_not_a_wrong_prior():
    tariff = replace(SURGE, test_size=0.06)
    found = [
        Fleet(riders_of(elasticity=1.1, requests=10_000), prior_of(requests=10_000), seed)
        .history(tariff, 6)
        .posterior.elasticity
        for seed in range(12)
    ]
    assert sum(one.low < 1.1 < one.high for one in found) >= 9
    assert all(one.low > 0.55 and one.tested_quotes and not one.other_quotes for one in found)


@pytest.mark.parametrize(("declared", "expected"), [(True, 1.1), (False, 0.55)])
def test_random_prices_teach_the_elasticity_only_if_they_are_declared(declared, expected):
    period = {"random_prices": [(date(2026, 3, 1), date(2026, 3, 31))]} if declared else {}
    fleet = Fleet(riders_of(elasticity=1.1, requests=10_000), prior_of(requests=10_000), **period)
    for _ in range(3):
        drawn = fleet.riders.draw(fleet.rng)
        log = Quotes(drawn, drawn.fare * fleet.rng.uniform(0.8, 1.2, len(drawn.arc)))
        counts = np.ones(len(drawn.arc), int), 1 * (drawn.value >= log.price)
        fleet.take_in(Responses.tally(drawn.arc, log.price, *counts, fare=drawn.fare))
    assert fleet.posterior.elasticity.estimate == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("elasticity", [0.275, 1.1])
def test_our_own_prices_overcome_a_wrong_elasticity(elasticity):
    fleet = Fleet(riders_of(law=Law.LOGIT), prior_of(elasticity=elasticity))
    assert fleet.share_of_best() < 0.95
    assert fleet.history(SURGE, 3).live(20).share_of_best() > 0.98


def test_one_unchanging_price_of_ours_says_nothing_of_the_slope():
    """Acceptance is alike on all arcs, which must not be taken for a wide spread of values."""
    fleet = Fleet(riders_of(requests=50_000, trip_spread=0), prior_of(requests=50_000)).live(8, forced=FARE)
    elasticity = fleet.posterior.elasticity
    assert elasticity.estimate == pytest.approx(0.55, rel=0.1) and elasticity.high > 3 * elasticity.low


@pytest.mark.parametrize("factor", [3, 1 / 3])
@pytest.mark.parametrize("earlier_days", [0, 4])
def test_a_forced_plan_counts_and_is_recovered_from(factor, earlier_days):
    fleet = Fleet(riders_of(0.8, 1.0), prior_of(0.8, 1.0)).live(earlier_days)
    fleet.live(2, forced=factor * best_price(prior_of(0.8, 1.0)))
    assert fleet.live(4).share_of_best() > 0.95
    assert fleet.set_aside == 0


def test_a_prior_at_which_nobody_rides_is_left_without_the_operator():
    prior = prior_of(0.5, 3.0)
    fleet = Fleet(riders_of(0.5, 3.0), replace(prior, value_mean=3 * prior.value_mean)).live(10)
    assert fleet.set_aside <= 1 and fleet.share_of_best() > 0.95


@pytest.mark.parametrize("spread", [0.0, 0.01])
@pytest.mark.parametrize("knows", [True, False], ids=["true prior", "rough prior"])
def test_fixed_values_are_found_and_an_outage_is_still_caught(spread, knows):
    value = FARE * np.random.default_rng(0).lognormal(0, 0.1, len(FARE)).clip(0.8, 1.2)
    riders = Population(CITY, 600 * DEMAND.rate, FARE, Values(Law.GAUSSIAN, value, spread * value))
    prior = Demand(riders.rate, value, spread * value) if knows else Demand(riders.rate, FARE, 0.3 * FARE)
    fleet = Fleet(riders, prior).live(25)
    # The rough prior's first prices are accepted by everyone, so its second are far too high and look faulty.
    assert fleet.share_of_best() > 0.96 and fleet.set_aside <= (0 if knows else 2)
    price = fleet.plan()
    day = Quotes(drawn := riders.draw(fleet.rng), price[drawn.arc]).responses()
    fleet.take_in(replace(day, accepts=0 * day.accepts), price)
    assert fleet.previous_suspicion.kind == "none accepted"


@pytest.mark.parametrize("requests", [60, 3000])
def test_a_prior_of_fixed_values_is_given_up_when_riders_differ(requests):
    fleet = Fleet(riders_of(0.6, 2.0, requests), Demand(requests * DEMAND.rate, FARE, 0 * FARE))
    assert isinstance(fleet.posterior, FixedValuePosterior)
    assert fleet.live(20).share_of_best() > 0.9
    assert not isinstance(fleet.posterior, FixedValuePosterior)


def test_the_cut_normal_matches_scipys():
    ends = np.array([[-400.0, -1.0, 2.0, 8.0, -0.3, -30.0], [0.5, 400.0, 2.1, 400.0, 0.2, -29.0]])
    law = stats.truncnorm(*ends)
    np.testing.assert_allclose(_moments(ends), [law.mean(), law.var()], rtol=1e-4)
    np.testing.assert_allclose(_quantile(ends, np.full(6, 0.2)), law.ppf(0.2), rtol=1e-6)


def test_curves_keep_the_demand_and_the_elasticity_is_a_difference_quotient():
    rng = np.random.default_rng(0)
    demand = Demand(rng.random(20), rng.uniform(-5, 20, 20), rng.uniform(3, 12, 20))
    price = rng.uniform(4, 15, 20)
    for fare in None, price[::-1]:
        np.testing.assert_allclose(
            stats.norm.cdf(margin_at(curves_of(demand, fare), price)), demand.acceptance(price)
        )
    before, after = (np.log(demand.rate @ demand.acceptance(price * np.exp(step))) for step in (0, 1e-6))
    assert elasticity_at(demand, price, demand.rate)[0] == pytest.approx((before - after) / 1e-6, rel=1e-4)


def test_only_quotes_where_our_prices_were_in_use_are_trusted():
    riders, rng, ours = riders_of(requests=20_000), np.random.default_rng(0), 1.2 * FARE
    drawn = riders.draw(rng)
    adopted = CITY.origin[drawn.arc] < 2
    day = Quotes(drawn, np.where(adopted, ours[drawn.arc], drawn.fare)).responses()
    by_chance = np.isclose(day.price, ours[day.arc], rtol=0.01) & (CITY.origin[day.arc] >= 2)
    assert by_chance.sum() > 20
    marked = mark_trusted(CITY, day, [2 * ours, ours])
    np.testing.assert_array_equal(marked.trusted, CITY.origin[day.arc] < 2)
    assert outside_share(marked) == pytest.approx(1 - adopted.mean())


def test_comparable_prices_by_hand():
    ones, trusted = np.ones(4, int), np.array([False, False, False, True])
    day = Responses(0 * ones, np.array([4.0, 8, 12, 20]), ones, ones, trusted=trusted)
    assert with_comparable_prices(CITY, day).price.tolist() == [8, 8, 8, 20]
    day = replace(day, fare=np.array([2.0, np.nan, 12, 5]))
    assert with_comparable_prices(CITY, day).price == pytest.approx([2 * FARE[0], 8, FARE[0], 20])


@pytest.mark.parametrize("fare", [None, np.array([4.0, 12, 800])])
def test_a_quote_in_cents_does_not_raise_the_other_prices_on_its_arc(fare):
    city, requests = replace(CITY, fare=None), np.array([20, 20, 1])
    day = Responses(0 * requests, np.array([4.0, 12, 800]), requests, requests, fare=fare)
    day = with_comparable_prices(city, replace(day, trusted=np.zeros(3, bool)))
    assert in_untrusted_states(city, day).price.tolist() == [8, 8]


@pytest.mark.parametrize("fault", ["outage", "most declines lost"])
def test_a_fault_on_the_first_day_of_our_prices_is_caught(fault):
    fleet = Fleet(riders_of(), prior_of()).history(Tariff(), 5)
    price, drawn = fleet.plan(), fleet.riders.draw(fleet.rng)
    day = Quotes(drawn, price[drawn.arc]).responses()
    lost = replace(day, requests=day.accepts + (day.requests - day.accepts) // 4)
    fleet.take_in(
        replace(day, accepts=0 * day.accepts) if fault == "outage" else lost.take(lost.requests > 0), price
    )
    assert fleet.previous_suspicion


def test_a_surge_that_follows_strong_weather_is_no_fault():
    riders = replace(riders_of(), weather_values=0.15)
    assert Fleet(riders, prior_of()).history(Tariff(surge=0.15), 20).set_aside == 0


def test_stray_declines_do_not_wear_fixed_prices_down():
    riders = Population(CITY, 1500 * DEMAND.rate, FARE, Values(Law.GAUSSIAN, FARE, 0 * FARE))
    fleet = Fleet(riders, Demand(riders.rate, FARE, 0 * FARE))
    for _ in range(40):
        price, drawn = fleet.plan(), riders.draw(fleet.rng)
        day = Quotes(drawn, price[drawn.arc]).responses()
        fleet.take_in(replace(day, accepts=fleet.rng.binomial(day.accepts, 0.95)), price)
    assert fleet.share_of_best() > 0.95


@pytest.mark.parametrize("spread", [0.0, 0.1, 0.25])
def test_a_prior_fitted_to_fares_alone_gives_way_to_ordinary_riders(spread):
    fleet = Fleet(riders_of(), Demand(3000 * DEMAND.rate, FARE, spread * FARE)).history(Tariff(), 3)
    assert fleet.live(20).share_of_best() > 0.95


@pytest.mark.parametrize("law", [Law.GAUSSIAN, Law.LOG_NORMAL])
def test_prices_far_from_todays_fares_give_an_interval_that_holds_for_either_shape(law):
    fleet = Fleet(riders_of(law=law, requests=20_000, trip_spread=0), prior_of(requests=20_000))
    for _ in range(12):
        fleet.live(1, forced=FARE * fleet.rng.choice([1.8, 2.0], len(FARE)))
    found = fleet.posterior.elasticity
    assert found.low < 0.55 < found.high < 2.5 * found.low
