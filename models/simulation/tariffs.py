"""The ways in which a simulated fleet set its prices before it used ours."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from ..arrays import Floats
from ..city.demand import Demand
from ..city.network import City
from .population import ANY_WEATHER, Population, Riders, Weather
from .quote_log import Quotes

_USUAL_ACCEPTANCE = 0.6  # of a made-up meter's fares; the manual's example for `fit` has the same
_LEAST_FARE = 0.01  # so that a city in which no trip has any value still has positive fares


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
        return Quotes(riders, in_cents(price), in_cents(fare) if self.logs_fare else None, test_factor)

    def _test_factors(self, states: int, rng: np.random.Generator) -> Floats:
        """As many states are tested upward as downward. An odd one out goes either way."""
        upward = (rng.permutation(states) + rng.integers(2)) % 2 == 0
        return np.where(upward, 1 + self.test_size, 1 - self.test_size)


def metered_sales(
    population: Population, surge: float, weather: Weather = ANY_WEATHER
) -> tuple[Floats, Floats]:
    """Per arc, the share of riders who accept `Tariff(surge=surge)`, and the mean price that they pay.

    A trip's length multiplies its price and its value alike, so only the weather bears on acceptance.
    """
    met, gap = population.weather_met(weather), surge - population.weather_values

    def accepting(mean: float) -> Floats:
        return population.values.acceptance(population.fare * np.exp(gap * mean), abs(gap) * met.sd)

    # Weighting riders by the surge that they pay shifts the mean of their weather, as in `weather_met`.
    share, weighted = accepting(met.mean), accepting(met.mean + surge * met.sd**2)
    mean_quote = population.fare * np.exp(surge * met.mean + (surge * met.sd) ** 2 / 2)
    return share, mean_quote * np.divide(weighted, share, out=np.ones(len(share)), where=share > 0)


def usual_fares(city: City, demand: Demand) -> Floats:
    """Per arc, the city's fare. If it has none, a base fare and a rate per km that about 60% accept."""
    if city.fare is not None:
        return city.fare
    price = demand.value_mean - ndtri(_USUAL_ACCEPTANCE) * demand.value_sd
    line, weight = np.column_stack([np.ones(city.arc_count), city.km]), np.sqrt(demand.rate)
    return np.maximum(line @ nnls(line * weight[:, None], price * weight)[0], _LEAST_FARE)


def in_cents(amount: Floats) -> Floats:
    """Rounded down, so that a rider whose value is exactly the fare still accepts it."""
    return np.floor(np.round(100 * amount, 6)) / 100
