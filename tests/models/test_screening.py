from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import integrate, stats

from fairfare.benchmarks.screening import ACCIDENTS, Morning, mornings, price_moves
from fairfare.models.city.demand import Demand
from fairfare.models.city.responses import Responses
from fairfare.models.learning.posterior import Posterior
from fairfare.models.learning.screening import screen_day
from fairfare.models.learning.screening.likelihood import likelihood
from fairfare.models.learning.settings import LearningSettings
from fairfare.models.learning.trust import mark_trusted, outside_share
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import FIRST_DAY, Simulator
from fairfare.models.simulation.scenario import SCENARIOS

TOWN = generate_city(4, 4, 150, 1000, seed=7)


def loop(truth, count, scenario=SCENARIOS["steady"]):
    riders = Simulator(*truth, seed=7, scenario=scenario)
    days = [FIRST_DAY + timedelta(n) for n in range(count)]
    return mornings(truth[0], days, riders.responses), riders.responses


def days_of(scenario, count, truth=TOWN):
    every, answer = loop(truth, count, scenario)
    return [(one.day, answer(one.day, one.price), one.judge) for one in every]


def insensitive_city():
    """Riders as a taxi's elasticity of 0.5 makes them: at the best prices, about 45% accept on every arc."""
    city, demand = generate_city(6, 4, 3000, 1500, seed=7)
    return replace(city, cost=0 * city.cost), replace(demand, value_sd=1.15 * demand.value_mean)


@pytest.fixture(scope="module")
def week():
    return days_of(SCENARIOS["steady"], 7)


@pytest.mark.parametrize("name", ["weekly", "shift", "over-dispersed"])
def test_real_change_gets_through(name):
    scenario = SCENARIOS[name].model_copy(update={"shift_day": 8})
    assert [judge(responses) for _, responses, judge in days_of(scenario, 10)] == [None] * 10


@pytest.mark.parametrize("name", ACCIDENTS)
def test_an_accident_is_caught_with_or_without_a_plan(week, name):
    _, responses, judge = week[-1]
    faulty = ACCIDENTS[name](TOWN[0], responses)
    assert not judge(responses)
    assert judge(faulty)
    assert judge(faulty, published=None)


@pytest.mark.parametrize("name", ["prices in cents", "a tenth in cents", "outage", "only accepts", "empty"])
def test_gross_accidents_are_caught_on_the_first_day(week, name):
    _, responses, judge = week[0]
    assert not judge(responses)
    assert judge(ACCIDENTS[name](TOWN[0], responses))


def test_a_lone_quote_in_cents_that_is_learned_from_barely_moves_prices():
    every, answer = loop(TOWN, 7)
    city, morning = TOWN[0], every[-1]
    day = answer(morning.day, morning.price)
    row = np.argmax(day.price * (day.accepts > 0))
    lone = np.arange(len(day.arc)) == row
    requests, accepts = np.where(lone, 1, day.requests), np.where(lone, 1, day.accepts)
    kept = lone | (city.tail[day.arc] != city.tail[day.arc[row]])
    clean = Responses(day.arc, day.price, requests, accepts).take(kept)
    faulty = Responses(day.arc, np.where(lone, 100, 1) * day.price, requests, accepts).take(kept)
    before, after = (
        Morning(
            morning.day + timedelta(1), morning.state.observe(morning.day, one, morning.price, included=True)
        )
        for one in (clean, faulty)
    )
    assert after.price.mean() == pytest.approx(before.price.mean(), rel=0.03)


def test_a_copy_is_caught_though_it_is_rounded_and_lacks_a_row(week):
    (day, earlier, _), (_, _, judge) = week[2], week[-1]
    copy = replace(earlier, price=earlier.price.round(2)).take(earlier.arc != earlier.arc[5])
    assert judge(copy).cause == f"it is a copy of {day}"


def test_a_silent_zone_is_named(week):
    city, (_, responses, judge) = TOWN[0], week[-1]
    zone = np.bincount(city.origin[responses.arc], responses.requests).argmax()
    cause = judge(responses.take(city.origin[responses.arc] != zone)).cause
    assert f"from zone {city.zones[zone]} ({city.names[zone]})" in cause


@pytest.mark.parametrize("name", ["five times the quotes", "only accepts"])
def test_a_day_that_counts_is_a_precedent(week, name):
    (day, before, _), (_, responses, judge) = week[-2:]
    recent = {when: earlier for when, earlier, _ in week[:-1]} | {day: ACCIDENTS[name](TOWN[0], before)}
    assert not judge(ACCIDENTS[name](TOWN[0], responses), recent=recent)
    assert judge(ACCIDENTS["outage"](TOWN[0], responses), recent=recent)


def test_a_holiday_may_be_small_but_not_empty(week):
    day, responses, judge = week[-1]
    settings = LearningSettings(holidays=(day,))
    assert not judge(ACCIDENTS["a fifth of the quotes"](TOWN[0], responses), settings=settings)
    assert judge(ACCIDENTS["empty"](TOWN[0], responses), settings=settings)


def test_rounding_is_not_another_price():
    quotes = Responses(np.arange(3), np.array([7.44, 5.0, 6.6]), np.array([5, 2, 3]), np.zeros(3, int))
    assert outside_share(mark_trusted(TOWN[0], quotes, [np.array([7.4361, 5.0, 6.0])])) == 0.3


@pytest.mark.parametrize(
    "truth", [generate_city(3, 4, 40, 250, seed=7), insensitive_city()], ids=["small", "even"]
)
def test_two_days_of_any_accident_move_prices_by_under_three_percent(truth):
    every, answer = loop(truth, 11)
    moves = price_moves(every[8], [one.day for one in every[9:]], answer)
    assert {name: move for name, move in moves.items() if name in ACCIDENTS and abs(move) > 0.03} == {}
    assert [one.judge(answer(one.day, one.price)) for one in every] == [None] * len(every)


def test_far_prices_count_only_if_riders_answered_those():
    truth = generate_city(2, 3, 30, 150, seed=7)
    (*_, morning), answer = loop(truth, 10)
    assert not morning.judge(answer(morning.day, 0.6 * morning.price))
    ours = answer(morning.day, morning.price)
    half = np.arange(len(ours.arc)) % 2 == 0
    assert morning.judge(replace(ours, price=np.where(half, 0.6, 1.0) * ours.price)).kind == "mispriced"


def test_hours_that_are_silent_on_weekends_are_missed_only_on_weekdays():
    city, days = TOWN[0], [FIRST_DAY + timedelta(n) for n in range(13)]
    riders = Simulator(*TOWN, seed=7)

    def answer(day, price):
        responses = riders.responses(day, price)
        return responses.take((city.slot[responses.arc] < 3) | (day.weekday() < 5))

    *_, friday, saturday = mornings(city, days, riders.responses)
    recent = {day: answer(day, friday.price) for day in days[:-2]}
    assert not saturday.judge(answer(saturday.day, saturday.price), recent=recent)
    assert friday.judge(answer(saturday.day, friday.price), recent=recent).kind == "missing"


def test_riders_of_one_value_who_leave_after_a_rise_are_believed():
    """The forecast puts their value a tenth too high, as it may while nobody has declined."""
    city, truth = TOWN[0], replace(TOWN[1], value_sd=0 * TOWN[1].value_sd)
    riders, value = Simulator(city, truth), truth.value_mean
    forecast = Posterior(Demand(truth.rate, 1.1 * value, 0.03 * value), days=4)
    *days, today = (FIRST_DAY + timedelta(n) for n in range(5))
    recent = {day: riders.responses(day, 0.99 * value) for day in days}

    def judged(responses, price):
        return screen_day(city, today, responses, forecast, recent, price)

    assert not judged(riders.responses(today, 1.02 * value), 1.02 * value)
    outage = ACCIDENTS["outage"](city, riders.responses(today, 0.99 * value))
    assert judged(outage, 0.99 * value).kind == "none accepted"


def test_the_likelihood_is_the_integral_over_the_change_in_values():
    mean, sd = np.array([8.0, 10.0, 15.0]), np.array([3.0, 4.0, 6.0])
    day = Responses(np.arange(3), np.array([7.0, 11.0, 12.0]), np.array([9, 5, 7]), np.array([3, 1, 4]))

    def chance(level):
        share = stats.norm.sf(day.price, mean * np.exp(level), sd * np.exp(level))
        return np.prod(share**day.accepts * (1 - share) ** (day.requests - day.accepts))

    found = likelihood(Posterior(Demand(np.ones(3), mean, sd)), day, 0.2)
    changed = integrate.quad(lambda level: chance(level) * stats.norm.pdf(level, 0, 0.2), -1, 1)[0]
    assert found == pytest.approx((np.log(chance(0.0)), np.log(changed)), abs=0.02)
