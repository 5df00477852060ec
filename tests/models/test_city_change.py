from collections import Counter
from dataclasses import replace
from datetime import timedelta
from itertools import product

import numpy as np
import pytest

from fairfare.models.city.demand import Demand
from fairfare.models.city.edits import CityChange
from fairfare.models.city.network import City
from fairfare.models.city.responses import Responses
from fairfare.models.learning.policies.registry import make_policy
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import FIRST_DAY, Simulator


def complete(zones, slots, minutes, start):
    slot, origin, destination = np.array(list(product(range(slots), *[range(len(zones))] * 2))).T
    ones, drivers = np.ones(len(slot), int), np.ones((slots, len(zones)), int)
    return City(
        tuple(zones), slots, origin, destination, slot, ones, 1.0 * ones, 1.0 * ones, drivers, minutes, start
    )


def minutes_of(city, arc, rename=None):
    """Each minute of the clock that the arc spans, with its zones."""
    ends = [
        (rename or {}).get(zone, zone)
        for zone in (city.zones[city.origin[arc]], city.zones[city.destination[arc]])
    ]
    first = 60 * int(city.day_start[:2]) + int(city.day_start[3:]) + city.slot[arc] * city.slot_minutes
    return [(*ends, minute % 1440) for minute in range(first, first + city.slot_minutes)]


@pytest.mark.parametrize(
    ("old", "new", "zone_map"),
    [
        (("ab", 4, 15, "08:00"), ("ab", 8, 15, "07:00"), {}),
        (("ab", 4, 15, "08:00"), ("ab", 9, 5, "08:20"), {}),
        (("ab", 6, 10, "08:00"), ("ab", 3, 25, "07:55"), {}),
        (("abc", 2, 30, "08:00"), ("adx", 2, 30, "08:00"), {"b": "x", "c": "a"}),
        (("ab", 6, 240, "04:00"), ("b", 8, 180, "00:00"), {}),
    ],
)
def test_requests_keep_their_zones_and_clock_times(old, new, zone_map):
    old, new, rng = complete(*old), complete(*new), np.random.default_rng(0)
    requests = rng.integers(20_000, 90_000, old.arc_count)
    by_minute = Counter()
    for arc, count in enumerate(requests):
        by_minute.update(dict.fromkeys(minutes_of(old, arc, zone_map), count / old.slot_minutes))
    spans = [minutes_of(new, arc) for arc in range(new.arc_count)]
    due = np.array([sum(by_minute[minute] for minute in span) for span in spans])
    exposure = np.array([np.mean([minute in by_minute for minute in span]) for span in spans])

    change, price = CityChange(old, new, zone_map), np.full(old.arc_count, 5.0)
    carried = change.responses(Responses(np.arange(old.arc_count), price, requests, requests // 4), FIRST_DAY)
    assert (np.abs(np.bincount(carried.arc, carried.requests, new.arc_count) - due) <= 4 * np.sqrt(due)).all()
    assert carried.accepts.sum() == pytest.approx(due.sum() / 4, rel=0.01)
    assert change.exposure == pytest.approx(exposure)
    prior = change.demand(Demand(1.0 * requests, price, price / 5))
    assert prior.rate * exposure == pytest.approx(due)
    assert (prior.rate > 0).all()
    assert prior.value_mean == pytest.approx(5.0)


@pytest.mark.parametrize("policy", ["pooled", "thompson"])
@pytest.mark.parametrize("busy", [0.3, 2.0])
@pytest.mark.parametrize("part", ["hour", "zone"])
def test_a_new_hour_or_zone_starts_from_the_others_and_is_learned_in_three_days(policy, busy, part):
    city, demand = generate_city(5, 12, 300, 2500, seed=2)
    zone = np.argsort(np.bincount(city.origin, demand.rate))[-2]
    new = city.slot >= 8 if part == "hour" else (city.origin == zone) | (city.destination == zone)
    truth = replace(demand, rate=demand.rate * np.where(new, busy, 1.0))
    riders, learner = Simulator(city, truth, seed=1), make_policy(policy, city)
    evidence, forecasts = learner.blank(), []
    for number in range(17):
        day = FIRST_DAY + timedelta(number)
        responses = riders.responses(day, 0.9 * truth.value_mean)
        if number < 14:
            responses = replace(responses.take(~new[responses.arc]), exposure=1.0 - new)
        evidence = learner.remember(evidence, day, responses)
        if number in (13, 16):
            forecasts.append(learner.update(evidence, day + timedelta(1)))
    before, after = (posterior.demand.rate for posterior in forecasts)
    neighbours = city.slot == 7 if (policy, part) == ("pooled", "hour") else ~new
    assert before[new].mean() == pytest.approx(before[neighbours].mean(), rel=0.9 if part == "zone" else 0.01)
    assert after[new].sum() == pytest.approx(truth.rate[new].sum(), rel=0.15)
    for rate in before, after:
        assert rate[~new].sum() == pytest.approx(truth.rate[~new].sum(), rel=0.04)
    assert forecasts[1].dispersion < 1.2
