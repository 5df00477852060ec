from datetime import timedelta

import numpy as np
import pytest

from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import FIRST_DAY


@pytest.fixture(scope="session")
def town():
    """A city and its demand: 6 zones, 4 slots, and about six requests a day on each arc."""
    return generate_city(6, 4, 150, 900, seed=1)


@pytest.fixture(scope="session")
def teach():
    """Show a policy days of answers to scattered prices, with no dispatch, and return its evidence."""

    def run(policy, simulator, days, evidence=None, first=0):
        evidence = policy.blank() if evidence is None else evidence
        for number in range(first, first + days):
            day, mean = FIRST_DAY + timedelta(number), simulator.city.prior.mean_value(simulator.city.km)
            price = mean * np.random.default_rng(number).uniform(0.6, 1.2, len(mean))
            evidence = policy.remember(evidence, day, simulator.responses(day, price))
        return evidence

    return run
