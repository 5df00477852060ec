"""The demand that is assumed before any response."""

import numpy as np

from ..city.demand import Demand
from ..city.network import City
from ..errors import InputError
from .pooled.design import smoothed_drivers

# The floor on the sd over the mean. Its log must be finite, and a sharp prior learns slowly.
_LEAST_SPREAD = 0.02
_LEAST_VALUE = 1e-3  # The floor on an arc's value, as a share of the average arc's.
# A mean value is at most this many sds below 0. Under 1% of riders would then take a free ride.
_LOWEST_MEAN = 2.4
# In the gravity model, requests fall by a factor of e over this share of the mean distance between two
# drivers.
_DECAY_DISTANCE = 0.7
# The weight of the given rates. The rest goes to the gravity model, so that data can raise a rate of 0.
_GIVEN_WEIGHT = 0.98


def even_prior(city: City, given: Demand | None = None) -> Demand:
    """Return the prior of the policies that learn each arc alone.

    Args:
        city: The city. If no demand is given, its `[prior]` is used, with requests spread evenly over the
            arcs.
        given: The demand from `--prior`, if any.

    Returns:
        The demand, with its means and sds raised where needed to be positive.

    Raises:
        InputError: If there is no prior, or none of its mean values is positive.
    """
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
    """Return the prior of `pooled`, whose requests favour short trips between zones where drivers start.

    Args:
        city: The city. If no demand is given, its `[prior]` sets the values and the total of requests.
        given: The demand from `--prior`, if any. Its rates are mixed with a little of the gravity model's.

    Returns:
        The demand, with positive rates and sds. A mean may be negative, as it is where few riders accept.

    Raises:
        InputError: If there is no prior, or it gives no trip a value.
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
    gravity = pull * np.exp(-np.minimum(city.km / (reach or 1.0), 10.0))
    total = float(prior.rate.sum())
    given_weight = _GIVEN_WEIGHT if given is not None and total > 0 else 0.0
    rate = given_weight * prior.rate + (1 - given_weight) * (total or 1.0) * gravity / gravity.sum()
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
