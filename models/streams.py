"""Random streams that depend on the seed and the date alone."""

from datetime import date
from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """Each use has a stream of its own, so that no draw shifts another. The numbers never change."""

    SAMPLE = 1
    ROUTES = 2
    RIDERS = 3
    STREET = 4
    PRICE_TESTS = 5
    ARMS = 6


def stream(seed: int, day: date, purpose: Purpose) -> np.random.Generator:
    """Return a new generator whose draws depend only on the seed, the day and the purpose."""
    return np.random.default_rng([seed, day.toordinal(), int(purpose)])
