from dataclasses import replace

import numpy as np
import pytest

from fairfare.models.city.coverage import Coverage
from fairfare.models.learning.screening.partial_logs import expected_requests, partial_log
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import Simulator

WHOLE = Coverage()


def observed(coverage=WHOLE, zones=6, requests=1500, days=8, seed=0):
    city, demand = generate_city(zones, 12, 100, requests, seed)
    riders, log = Simulator(city, demand, seed=seed), {}
    for day in map(riders.date_of, range(1, days + 1)):
        responses, covered = riders.responses(day, demand.value_mean), coverage.covered(city, day)
        log[day] = responses if covered is None else responses.take(covered[responses.arc])
    return city, demand, log


@pytest.mark.parametrize("has_prior", [True, False])
@pytest.mark.parametrize(
    "coverage",
    [
        Coverage(zones=["z000", "z003"]),
        Coverage(hours=["08:00-08:30", "10:00-11:00"]),
        Coverage(zones=["z001"], hours=["09:00-11:00"], until="2024-01-06"),
    ],
)
def test_the_setting_that_cut_the_log_is_found_and_then_silences_the_check(coverage, has_prior):
    city, demand, log = observed(coverage)
    expected = expected_requests(city, demand if has_prior else None)
    assert partial_log(city, expected, log, WHOLE).coverage == coverage
    assert partial_log(city, expected, log, coverage) is None


def test_many_thin_zones_count_together():
    city, demand, log = observed(Coverage(zones=[f"z{zone:03}" for zone in range(20)]), 60, 300, 3)
    found = partial_log(city, expected_requests(city, demand), log, WHOLE)
    assert set(found.coverage.zones) <= set(city.zones[:20]) and not found.coverage.hours


@pytest.mark.parametrize(("zones", "requests", "days"), [(60, 30, 1), (60, 300, 3), (6, 10, 28)])
def test_a_thin_city_with_a_rough_prior_raises_no_alarm(zones, requests, days):
    for seed in range(5):
        city, demand, log = observed(WHOLE, zones, requests, days, seed)
        error = np.random.default_rng(seed).lognormal(0, 0.7, zones)[city.origin]
        for prior in (None, replace(demand, rate=50 * error * demand.rate)):
            assert partial_log(city, expected_requests(city, prior), log, WHOLE) is None
