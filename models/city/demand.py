"""Riders' demand, as a distribution or as a list of known orders, and the rides that it yields."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import betainc, ndtr, pdtr, pdtrc

from ..arrays import Bools, Floats, Ints, sums

# The smallest allowed value of dispersion - 1. At 0, the negative binomial's shape parameter is infinite.
_NEARLY_POISSON = 1e-6


@dataclass(frozen=True, eq=False)
class Demand:
    """Demand with a Poisson number of requests on each arc, and Gaussian rider values.

    A rider's value is the most that they would pay. Every array has shape (arcs,). An arc without riders has
    rate 0 but still has values, which determine its price.

    Attributes:
        rate: The expected number of requests in a day.
        value_mean: The mean of riders' values, in the city's currency.
        value_sd: The standard deviation of riders' values, which may be 0.
    """

    rate: Floats
    value_mean: Floats
    value_sd: Floats

    def take(self, arcs: Ints | Bools | slice) -> "Demand":
        """Return the demand on the `arcs` selected by indices, a mask or a slice."""
        return Demand(self.rate[arcs], self.value_mean[arcs], self.value_sd[arcs])

    def acceptance(self, price: Floats) -> Floats:
        """Return the share of riders who accept `price`. Both have shape (arcs,)."""
        return acceptance(price, self.value_mean, self.value_sd)


@dataclass(frozen=True, eq=False)
class Orders:
    """Riders who are known in advance.

    Attributes:
        arc: The index of the arc that each rider requests, shape (riders,).
        value: The most that each rider would pay, shape (riders,).
    """

    arc: Ints
    value: Floats

    def as_demand(self, arc_count: int) -> Demand:
        """Summarise the orders on `arc_count` arcs by their count and mean value, with no spread."""
        count = np.bincount(self.arc, minlength=arc_count)
        return Demand(1.0 * count, sums(self.arc, self.value, arc_count) / np.maximum(count, 1), 0.0 * count)


@dataclass(frozen=True, eq=False)
class Accepts:
    """The predictive distribution of the number of riders who accept a plan's prices.

    Attributes:
        mean: The expected number who accept on a day whose factor is 1, shape (arcs,).
        dispersion: The ratio of the variance to that mean, as a scalar or per arc. Poisson counts have 1.
        factors: Equally likely values, in ascending order, of a daily factor that scales demand on all arcs
            together.
    """

    mean: Floats
    dispersion: Floats | float = 1.0
    factors: Floats = field(default_factory=lambda: np.ones(1))

    def day_factors(self, days: int) -> Floats:
        """Split the factor's distribution into `days` equally likely ranges, and return each one's mean."""
        total = np.append(0.0, np.cumsum(self.factors)) / len(self.factors)
        return np.diff(np.interp(np.linspace(0, 1, days + 1), np.linspace(0, 1, len(total)), total)) * days


def acceptance(price: Floats, mean: Floats, sd: Floats) -> Floats:
    """Return the probability that a rider accepts a price, P(value >= price).

    Args:
        price: The quoted prices.
        mean: The mean of the Gaussian value, broadcast against `price`.
        sd: Its standard deviation, broadcast likewise. Where it is 0, the result is 0 or 1.
    """
    spread = sd > 0
    return np.where(spread, ndtr((mean - price) / np.where(spread, sd, 1.0)), price <= mean)


def expected_served(drivers: Ints, accepts: Floats) -> Floats:
    """Compute the expected rides E[min(drivers, N)] for Poisson N. This is Theta in the paper's Theorem 5.

    Args:
        drivers: The number of drivers available.
        accepts: The mean of N, the number of riders who accept, broadcast against `drivers`.

    Returns:
        The expected number of rides, in the broadcast shape.
    """
    drivers, accepts = np.broadcast_arrays(drivers, accepts)
    served = np.where(drivers == 1, -np.expm1(-accepts), 0.0)
    several = drivers > 1
    drivers, accepts = drivers[several], accepts[several]
    served[several] = accepts * pdtr(drivers - 2, accepts) + drivers * pdtrc(drivers - 1, accepts)
    return served


def served_moments(drivers: Ints, mean: Floats, dispersion: Floats | float) -> tuple[Floats, Floats]:
    """Compute the moments of the rides min(drivers, N) for negative binomial N.

    Args:
        drivers: The number of drivers available, shape (arcs,).
        mean: The mean of N, the number of riders who accept, shape (arcs,).
        dispersion: The variance of N divided by its mean, as a scalar or per arc.

    Returns:
        The mean and the variance of the number of rides, each of shape (arcs,).
    """
    excess = np.maximum(dispersion - 1, _NEARLY_POISSON)
    shape = np.maximum(mean, 1e-100) / excess

    def chance_below(limit: Ints, shape: Floats) -> Floats:
        return np.where(limit > 0, betainc(shape, np.maximum(limit, 1), 1 / (1 + excess)), 0.0)

    all_busy = 1 - chance_below(drivers, shape)
    first = mean * chance_below(drivers - 1, shape + 1)  # E[N; N < drivers]
    second = mean * (mean + excess) * chance_below(drivers - 2, shape + 2) + first
    served = first + drivers * all_busy
    variance = np.maximum(second + drivers**2 * all_busy - served**2, 0.0)
    return served, variance
