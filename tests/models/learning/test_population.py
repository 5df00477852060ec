"""Individual riders, against their calibration and the formulas for their acceptance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.population import Population
from fairfare.models.simulation.tariffs import Tariff
from fairfare.models.simulation.values import Law, Values

CITY, DEMAND = generate_city(3, 4, 50, 2_000, seed=1)
FARE = (3 + 2 * CITY.km).round(1)


def population(law=Law.GAUSSIAN, acceptance=0.6, elasticity=0.55, **changes):
    values = Values.calibrated(law, FARE, acceptance, elasticity)
    return replace(Population(CITY, DEMAND.rate, FARE, values, 0.3, 0.2, 0.15, looks=2.0), **changes)


@pytest.mark.parametrize("law", Law)
@pytest.mark.parametrize(("acceptance", "elasticity"), [(0.2, 1.0), (0.9, 0.3)])
def test_riders_answer_their_own_fares_as_calibrated(law, acceptance, elasticity):
    people = population(law, acceptance, elasticity, rate=200 * DEMAND.rate, weather_values=0.0)
    riders = people.draw(np.random.default_rng(0))
    cheaper, same, dearer = (np.mean(riders.value >= factor * riders.fare) for factor in (0.95, 1, 1.05))
    assert same == pytest.approx(acceptance, abs=0.003)
    assert (cheaper - dearer) / same / 0.1 == pytest.approx(elasticity, rel=0.04)
    assert np.mean(riders.fare / FARE[riders.arc]) == pytest.approx(1, abs=0.003)
    assert np.std(np.log(riders.fare / FARE[riders.arc])) == pytest.approx(0.3, abs=0.003)


@pytest.mark.parametrize(
    "values",
    [*(Values.calibrated(law, FARE, 0.7, 1.5) for law in Law), Values(Law.GAUSSIAN, FARE, 0 * FARE)],
    ids=[*Law, "no spread"],
)
def test_the_acceptance_of_a_flat_price_is_that_of_drawn_riders(values):
    people, rng = population(values=values, rate=DEMAND.rate / 4), np.random.default_rng(0)
    days, price = [people.draw(rng) for _ in range(2_000)], 1.2 * FARE
    accepts = sum((day.value >= price[day.arc]).sum() for day in days)
    requests = sum(len(day.arc) for day in days)
    assert requests / len(days) == pytest.approx(people.rate.sum(), rel=0.015)
    assert accepts / requests == pytest.approx(
        np.average(people.acceptance(price), weights=people.rate), abs=0.009
    )


@pytest.mark.parametrize("law", Law)
def test_the_tangent_at_the_best_price_has_the_same_best_price(law):
    people = population(law)

    def best(acceptance):
        found = minimize_scalar(lambda multiple: -multiple * acceptance(multiple * FARE)[0], bounds=(0.5, 8))
        return found.x

    multiple = best(people.acceptance)
    assert best(people.tangent(multiple * FARE).acceptance) == pytest.approx(multiple, rel=0.002)


def test_a_weather_surge_hides_the_elasticity_and_random_tests_show_it():
    people, rng = population(elasticity=1.0), np.random.default_rng(0)
    days = [Tariff(surge=0.15, test_size=0.06).quote(people, people.draw(rng), rng) for _ in range(150)]
    accepted, factor, multiple = (
        np.concatenate(part)
        for part in zip(*((d.accepted, d.test_factor, d.price / d.fare) for d in days), strict=True)
    )
    by_surge, by_test = (-np.polyfit(np.log(x), accepted, 1)[0] / 0.6 for x in (multiple / factor, factor))
    assert by_surge == pytest.approx(0, abs=0.05)
    assert by_test == pytest.approx(1, abs=0.1)


def test_the_raw_log_holds_each_look_and_merges_to_the_responses():
    people, rng = population(), np.random.default_rng(0)
    quotes = Tariff(surge=0.1).quote(people, people.draw(rng), rng)
    log, responses = quotes.log(CITY, rng), quotes.responses()
    assert len(log.rider) / responses.requests.sum() == pytest.approx(2, abs=0.1)
    assert (log.second // (60 * CITY.slot_minutes) == CITY.slot[log.arc]).all()
    requests = {}
    for rider, arc, price, accepted in zip(log.rider, log.arc, log.price, log.accepted, strict=True):
        assert not requests.get((rider, arc, price))  # nobody looks again after booking
        requests[rider, arc, price] = accepted
    assert len(requests) == responses.requests.sum()
    paid = sum(price for (_, _, price), accepted in requests.items() if accepted)
    assert paid == pytest.approx(responses.price @ responses.accepts)
