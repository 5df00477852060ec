"""Demand as it is guessed before any response."""

import numpy as np

from ..city.demand import Demand
from ..city.network import City
from ..errors import InputError
from .pooled.design import smoothed_drivers

_LEAST_SPREAD = 0.02  # sd over mean; its log must be finite, and a sharp prior learns slowly
_LEAST_VALUE = 1e-3  # of the average arc's
_LOWEST_MEAN = 2.4  # sds below 0: under 1% of riders would then take a free ride
_DECAY_DISTANCE = (
    0.7  # the distance over which requests fall by a factor e, over the mean between two drivers
)
_GIVEN_WEIGHT = 0.98  # the rest goes to a gravity guess, so that data can raise a rate of 0


def even_prior(city: City, given: Demand | None = None) -> Demand:
    """The given demand, or else `[prior]` with its requests spread evenly. Means and sds are positive."""
    given = _stated(city) if given is None else given
    if city.arc_count and not (given.value_mean > 0).any():
        raise InputError(
            "The prior's mean values are all 0 or less, and this policy needs positive ones. Use the policy "
            "pooled, or raise base_value or value_per_km."
        )
    typical = np.maximum(given.value_mean, 0.0).sum() / max(city.arc_count, 1)
    mean = np.maximum(given.value_mean, _LEAST_VALUE * typical)
    return Demand(given.rate, mean, np.maximum(given.value_sd, _LEAST_SPREAD * mean))


def informed_prior(city: City, given: Demand | None = None) -> Demand:
    """Like `even_prior`, but requests favour short trips between zones where drivers start.

    A given rate is mixed with a little of that guess, so that data can still raise a rate of 0. A mean may be
    negative, as it is where few riders accept.
    """
    prior = _stated(city) if given is None else given
    size = np.maximum(prior.value_mean, prior.value_sd)
    if city.arc_count and not size.any():
        raise InputError("The prior gives no trip a value above 0; raise base_value or value_per_km.")
    least = _LEAST_VALUE * size.sum() / max(city.arc_count, 1)
    mean = np.where(size < least, least, np.maximum(prior.value_mean, -_LOWEST_MEAN * prior.value_sd))
    sd = np.maximum(prior.value_sd, _LEAST_SPREAD * mean)
    drivers = smoothed_drivers(city)
    pull = drivers[city.origin] * drivers[city.destination]
    reach = _DECAY_DISTANCE * np.average(city.km, weights=pull)
    guess = pull * np.exp(-np.minimum(city.km / (reach or 1.0), 10.0))
    total = float(prior.rate.sum())
    trust = _GIVEN_WEIGHT if given is not None and total > 0 else 0.0
    rate = trust * prior.rate + (1 - trust) * (total or 1.0) * guess / guess.sum()
    return Demand(rate, mean, sd)


def _stated(city: City) -> Demand:
    """The demand that the city's `[prior]` states."""
    if city.prior is None:
        raise InputError(
            "Learning needs a first guess of demand: add a [prior] table with base_value, value_per_km "
            "and requests_per_day to the city's city.toml, or give a file of demand with --prior."
        )
    rate = np.full(city.arc_count, city.prior.requests_per_day / max(city.arc_count, 1))
    return Demand(rate, city.prior.mean_value(city.km), city.prior.value_sd(city.km))
