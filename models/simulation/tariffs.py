"""The ways in which a simulated fleet set its prices before it used ours."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .population import Population, Riders
from .quote_log import Quotes


@dataclass(frozen=True)
class Tariff:
    """An operator's own prices. The defaults are a plain meter whose log has a `fare` column.

    Attributes:
        metered: Whether each trip has its own fare. If not, a table gives one fare for each arc.
        surge: The sd of the log of a multiple that follows the weather, and has median 1.
        test_size: Each zone and slot's prices are this share higher or lower, at random.
        logs_fare: Whether the log says what the fare was before surge and tests.
    """

    metered: bool = True
    surge: float = 0.0
    test_size: float = 0.0
    logs_fare: bool = True

    def quote(self, population: Population, riders: Riders, rng: np.random.Generator) -> Quotes:
        """What each of a day's `riders` is quoted, to the cent."""
        fare = riders.fare if self.metered else population.fare[riders.arc]
        price, test_factor = fare * np.exp(self.surge * riders.weather), None
        if self.test_size:
            city = population.city
            test_factor = self._test_factors(city.state_count, rng)[city.tail[riders.arc]]
            price = price * test_factor
        return Quotes(riders, price.round(2), fare.round(2) if self.logs_fare else None, test_factor)

    def _test_factors(self, states: int, rng: np.random.Generator) -> Floats:
        """As many states are tested upward as downward. An odd one out goes either way."""
        upward = (rng.permutation(states) + rng.integers(2)) % 2 == 0
        return np.where(upward, 1 + self.test_size, 1 - self.test_size)
