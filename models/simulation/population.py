"""Individual riders, each with a trip of their own, on days whose weather differs.

Nothing here follows a learner's model, so these riders show how a learner copes when its model is wrong.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints
from ..city.demand import Demand
from ..city.network import City
from .values import Values

# Of the weather's variance, the part that is common to the whole day. The rest differs by zone and slot.
_DAILY_SHARE = 0.8
_PRICE_STEP = 0.01  # relative; small enough to give the slope of acceptance, and far above rounding
_EXTREME_SHARE = 1e-9  # an acceptance nearer than this to 0 or 1 has no usable slope
_FALLBACK_SPREAD = 0.3  # sd over median where acceptance has no slope; the default of a city's prior


class Weather(NamedTuple):
    """A Gaussian law for the weather's score in one zone and slot."""

    mean: float
    sd: float

    @classmethod
    def on_day(cls, score: float) -> "Weather":
        """On a day whose own weather has this standard normal `score`."""
        return cls(np.sqrt(_DAILY_SHARE) * score, np.sqrt(1 - _DAILY_SHARE))


ANY_WEATHER = Weather(0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Riders:
    """One day's riders, one entry each, in the order of their arcs.

    Attributes:
        arc: Where and when each one asks.
        fare: What the meter would charge for the rider's own trip.
        value: The most that the rider would pay for it.
        weather: How bad the weather is in the rider's zone and slot, as a standard normal score.
        looks: How many times the rider looks at the price.
    """

    arc: Ints
    fare: Floats
    value: Floats
    weather: Floats
    looks: Ints


@dataclass(frozen=True, eq=False)
class Population:
    """The riders of a city.

    A rider's trip is longer or shorter than the arc's mean by a log-normal factor, which multiplies both the
    metered fare and the rider's value. Bad weather brings more riders, and raises their values.

    Attributes:
        city: Where they ride.
        rate: Per arc, the mean number of requests in a day.
        fare: Per arc, the mean metered fare.
        values: Per arc, what riders would pay for a trip of mean length in mean weather.
        trip_spread: The sd of the log of trip lengths within an arc.
        weather_requests, weather_values: The sd of the log of the weather's factor on each.
        looks: The mean number of times that a rider looks at the price, which is at least 1.
        dispersion: The variance of an arc's requests over their mean, in given weather.
    """

    city: City
    rate: Floats
    fare: Floats
    values: Values
    trip_spread: float = 0.0
    weather_requests: float = 0.0
    weather_values: float = 0.0
    looks: float = 1.0
    dispersion: float = 1.0

    def draw(self, rng: np.random.Generator) -> Riders:
        """The weather and the riders of one day."""
        today = Weather.on_day(rng.standard_normal())
        weather = rng.normal(today.mean, today.sd, self.city.state_count)[self.city.tail]
        rate = self.rate * _factor_of_mean_one(self.weather_requests, weather)
        excess = self.dispersion - 1
        requests = rng.poisson(rng.gamma(rate / excess, excess) if excess else rate)
        arc = np.repeat(np.arange(len(rate)), requests)
        length = _factor_of_mean_one(self.trip_spread, rng.standard_normal(len(arc)))
        value = self.values.draw(arc, rng) * length * np.exp(self.weather_values * weather[arc])
        looks = 1 + rng.poisson(self.looks - 1, len(arc))
        return Riders(arc, self.fare[arc] * length, value, weather[arc], looks)

    def requests(self, weather: Weather) -> Floats:
        """Per arc, the mean number of requests in this `weather`."""
        log_sd = self.weather_requests
        return self.rate * np.exp(log_sd * weather.mean + log_sd**2 * (weather.sd**2 - 1) / 2)

    def weather_met(self, weather: Weather) -> Weather:
        """The weather of a rider picked at random. It is worse, since more riders ask when it is bad."""
        return Weather(weather.mean + self.weather_requests * weather.sd**2, weather.sd)

    def acceptance(self, price: Floats, arcs: Ints | None = None, weather: Weather = ANY_WEATHER) -> Floats:
        """The share of riders who accept a flat `price` in this `weather`, over all trip lengths.

        There is one price for each of the `arcs`, which by default are all of the city's.
        """
        log_median = self.weather_values * self.weather_met(weather).mean - self.trip_spread**2 / 2
        values = self.values if arcs is None else self.values.take(arcs)
        log_sd = float(np.hypot(self.trip_spread, self.weather_values * weather.sd))
        return values.acceptance(price * np.exp(-log_median), log_sd)

    def tangent(self, price: Floats) -> Demand:
        """Gaussian demand with these riders' acceptance at one flat `price` per arc, and its slope there.

        A planner that is given the tangent at its own prices, again and again, reaches the best prices.
        """
        if not (self.trip_spread or self.weather_values or self.values.scale.any()):
            return Demand(self.rate, self.values.median, self.values.scale)
        below, above = (
            ndtri(np.clip(self.acceptance(price * factor), _EXTREME_SHARE, 1 - _EXTREME_SHARE))
            for factor in (1 - _PRICE_STEP, 1 + _PRICE_STEP)
        )
        sloped = below > above
        sd = 2 * _PRICE_STEP * price / np.where(sloped, below - above, 1.0)
        mean = price + sd * (below + above) / 2
        # Where all riders or none accept, a wide curve around their median leads the planner back to them.
        median = np.maximum(self.values.median, 0.0)
        return Demand(
            self.rate, np.where(sloped, mean, median), np.where(sloped, sd, _FALLBACK_SPREAD * median)
        )


def _factor_of_mean_one(log_sd: float, score: Floats) -> Floats:
    return np.exp(log_sd * score - log_sd**2 / 2)
