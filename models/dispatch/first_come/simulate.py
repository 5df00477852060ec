"""Monte Carlo estimates of what a first-come plan earns."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, dot, sums
from ...city.demand import Accepts
from ...city.network import City
from .street import Riders, drive

# Days are played until their car-slots, riders and states add up to this many. That puts the standard error
# of mean revenue at a few tenths of a percent.
_WORK = 300_000
_AT_ONCE = 4_000_000  # At most this much of that work is done in one slot of a batch, to bound memory.
_REGRESSION_DAYS = 8  # With fewer days, the slope on the control variate is too noisy to help.
# The control variate is not used if its mean is this many standard errors from 0. For normal errors that
# happens once in 30,000 runs of 8 days, and less often with more days.
_MOST_STANDARD_ERRORS = 10


@dataclass(frozen=True, eq=False)
class Days:
    """The results of simulated days. The first five attributes have shape (days,).

    Attributes:
        factors: The day's multiplier on the expected riders of all arcs.
        income: What the riders who were served paid.
        cost: The cost of all rides and empty moves.
        rides: The number of riders served.
        sampling_error: Price less cost, summed over all riders who accepted, less the expectation of that
            sum.
        ride_cars: The mean number of cars a day that carry a rider, shape (arcs,).
        empty_cars: The mean number of cars a day that drive empty, shape (arcs,).
        waiting_cars: The mean number of cars a day that wait, shape (states,).
    """

    factors: Floats
    income: Floats
    cost: Floats
    rides: Floats
    sampling_error: Floats
    ride_cars: Floats
    empty_cars: Floats
    waiting_cars: Floats

    def mean(self, figure: Floats) -> float:
        """Estimate the expectation of a daily figure, shape (days,).

        `sampling_error` is a control variate: its expectation is 0, so regressing the figure on it removes
        most of the noise. If its sample mean is many standard errors from 0, the days have missed the rare
        riders that make up its expectation, and the regression would extrapolate from rounding errors. The
        plain mean is returned then.
        """
        days, bias = len(figure), self.sampling_error.mean()
        centred = self.sampling_error - bias
        squares = dot(centred, centred)
        if days < _REGRESSION_DAYS or days * abs(bias) >= _MOST_STANDARD_ERRORS * np.sqrt(squares):
            return float(figure.mean())
        return float(figure.mean() - dot(centred, figure) / squares * bias)

    @property
    def revenue(self) -> float:
        return self.mean(self.income - self.cost)


def simulate(
    city: City, price: Floats, share: Floats, accepts: Accepts, rng: np.random.Generator, least_days: int = 2
) -> Days:
    """Play as many days as a fixed amount of work allows, so that a small city gets many.

    Args:
        city: The network and the fleet.
        price: The price of a ride, shape (arcs,).
        share: The share of its origin's free cars that drive each arc empty, shape (arcs,).
        accepts: The distribution of the number of riders who accept those prices.
        rng: The source of all randomness.
        least_days: The fewest days to play, however large the city.
    """
    car_slots = city.ends.sum() - (city.starts // len(city.zones)).sum()
    size = int(car_slots + accepts.mean.sum()) + city.state_count
    factors = accepts.day_factors(max(_WORK // size, least_days))
    income, cost, rides, margins = np.zeros((4, len(factors)))
    ride_cars, empty_cars = np.zeros((2, city.arc_count))
    waiting_cars, draws = np.zeros(city.state_count), _RandomRiders(city, price - city.cost, accepts, rng)
    zones, fleet, batch = len(city.zones), max(len(city.starts), 1), max(_AT_ONCE * city.slots // size, 1)
    for days in (slice(first, first + batch) for first in range(0, len(factors), batch)):
        count = len(factors[days])
        for moves in drive(city, share, draws.riders(factors[days], margins[days]), count, rng):
            day = moves.riding // fleet
            income[days] += sums(day, price[moves.ride_arc], count)
            cost[days] += sums(day, city.cost[moves.ride_arc], count)
            cost[days] += sums(moves.empty // fleet, city.cost[moves.empty_arc], count)
            rides[days] += np.bincount(day, minlength=count)
            np.add.at(ride_cars, moves.ride_arc, 1 / len(factors))
            np.add.at(empty_cars, moves.empty_arc, 1 / len(factors))
            waiting = np.bincount(moves.wait_zone, minlength=zones)
            waiting_cars[moves.slot * zones : (moves.slot + 1) * zones] += waiting / len(factors)
    sampling_error = margins - factors * dot(accepts.mean, draws.margin)
    return Days(factors, income, cost, rides, sampling_error, ride_cars, empty_cars, waiting_cars)


class _RandomRiders:
    """Draws each state's count of riders and then each rider's arc, so that thin arcs cost no time."""

    def __init__(self, city: City, margin: Floats, accepts: Accepts, rng: np.random.Generator) -> None:
        self._city, self.margin, self._rng = city, margin, rng
        self._arcs = np.flatnonzero(accepts.mean)
        tail, mean = city.tail[self._arcs], accepts.mean[self._arcs]
        self._mean, self._ends = sums(tail, mean, city.state_count), np.cumsum(mean)
        self._first = np.searchsorted(tail, np.arange(city.state_count + 1))
        self._before = np.append(0.0, self._ends)[self._first]
        excess = np.broadcast_to(accepts.dispersion - 1, city.arc_count)[self._arcs]
        self._excess = sums(tail, mean * excess, city.state_count) / np.maximum(self._mean, 1e-100)

    def riders(self, factors: Floats, margins: Floats) -> Riders:
        """Return riders for days with these factors. Each draw adds price less cost to `margins`."""
        zones, rng = len(self._city.zones), self._rng

        def in_slot(slot: int) -> tuple[Ints, Ints]:
            states = slice(slot * zones, (slot + 1) * zones)
            mean, excess = factors[:, None] * self._mean[states], self._excess[states]
            if excess.any():  # a Gamma mixture of Poisson counts is negative binomial
                mean = rng.gamma(mean / (excess + 1e-9), excess + 1e-9)
            counts = rng.poisson(mean)
            day = np.repeat(np.arange(len(factors)), counts.sum(axis=1))
            state = np.repeat(np.tile(np.arange(states.start, states.stop), len(factors)), counts.ravel())
            first, last = self._first[states.start], self._first[states.stop]
            point = self._before[state] + self._mean[state] * rng.random(len(state))
            place = first + np.searchsorted(self._ends[first:last], point)
            arc = self._arcs[np.clip(place, self._first[state], self._first[state + 1] - 1)]
            margins[:] += sums(day, self.margin[arc], len(factors))
            return day, arc

        return in_slot
