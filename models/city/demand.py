"""What riders want: as a distribution, or as a list of known orders."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import betainc, ndtr, pdtr, pdtrc

from ..arrays import Bools, Floats, Ints, sums

_NEARLY_POISSON = 1e-6  # the least excess dispersion, since at 0 the negative binomial has no finite shape


@dataclass(frozen=True, eq=False)
class Demand:
    """Gaussian-Poisson demand, with one entry for every arc of a city.

    An arc without riders has rate 0 and still has values, from which it gets its price.

    Attributes:
        rate: The mean of the Poisson number of requests in a day.
        value_mean: The mean of the most that a rider would pay.
        value_sd: Its standard deviation, which may be 0.
    """

    rate: Floats
    value_mean: Floats
    value_sd: Floats

    def take(self, arcs: Ints | Bools | slice) -> "Demand":
        """The demand on these `arcs` alone."""
        return Demand(self.rate[arcs], self.value_mean[arcs], self.value_sd[arcs])

    def acceptance(self, price: Floats) -> Floats:
        """The share of each arc's riders who accept its `price`."""
        return acceptance(price, self.value_mean, self.value_sd)


@dataclass(frozen=True, eq=False)
class Orders:
    """Riders known in advance, one entry each."""

    arc: Ints
    value: Floats

    def as_demand(self, arc_count: int) -> Demand:
        """Their number and mean value on each arc."""
        count = np.bincount(self.arc, minlength=arc_count)
        return Demand(1.0 * count, sums(self.arc, self.value, arc_count) / np.maximum(count, 1), 0.0 * count)


@dataclass(frozen=True, eq=False)
class Accepts:
    """How many riders will accept a plan's prices, as far as it can be predicted."""

    mean: Floats  # per arc, on a day whose factor is 1
    dispersion: Floats | float = 1.0  # per arc: the variance over that mean
    factors: Floats = field(default_factory=lambda: np.ones(1))  # on all arcs: equally likely, and rising

    def day_factors(self, days: int) -> Floats:
        """The mean factor in each of this many equally likely ranges."""
        total = np.append(0.0, np.cumsum(self.factors)) / len(self.factors)
        return np.diff(np.interp(np.linspace(0, 1, days + 1), np.linspace(0, 1, len(total)), total)) * days


def acceptance(price: Floats, mean: Floats, sd: Floats) -> Floats:
    """The chance that a Gaussian value is at least the price."""
    spread = sd > 0
    return np.where(spread, ndtr((mean - price) / np.where(spread, sd, 1.0)), price <= mean)


def expected_served(drivers: Ints, accepts: Floats) -> Floats:
    """Theta of Theorem 5: the mean of min(drivers, N), where N is Poisson with mean `accepts`."""
    drivers, accepts = np.broadcast_arrays(drivers, accepts)
    served = np.where(drivers == 1, -np.expm1(-accepts), 0.0)
    several = drivers > 1
    drivers, accepts = drivers[several], accepts[several]
    served[several] = accepts * pdtr(drivers - 2, accepts) + drivers * pdtrc(drivers - 1, accepts)
    return served


def served_moments(drivers: Ints, mean: Floats, dispersion: Floats | float) -> tuple[Floats, Floats]:
    """The mean and variance of min(drivers, N), where N has `dispersion` times its mean as variance."""
    excess = np.maximum(dispersion - 1, _NEARLY_POISSON)
    shape = np.maximum(mean, 1e-100) / excess

    def below(limit: Ints, shape: Floats) -> Floats:
        return np.where(limit > 0, betainc(shape, np.maximum(limit, 1), 1 / (1 + excess)), 0.0)

    full = 1 - below(drivers, shape)
    first = mean * below(drivers - 1, shape + 1)  # the mean of N, counted only where N < drivers
    second = mean * (mean + excess) * below(drivers - 2, shape + 2) + first
    served = first + drivers * full
    variance = np.maximum(second + drivers**2 * full - served**2, 0.0)
    return served, variance
