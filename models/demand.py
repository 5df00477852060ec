"""What riders want: as a distribution, or as a list of known orders."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, pdtr, pdtrc

from .arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Demand:
    """Gaussian-Poisson demand, with one entry for every arc of a city.

    An arc without riders has rate 0 and still has values, from which it gets its price.
    """

    rate: Floats  # requests per day
    value_mean: Floats
    value_sd: Floats  # may be 0

    def take(self, arcs: Ints | Bools | slice) -> "Demand":
        """The demand on these arcs alone."""
        return Demand(self.rate[arcs], self.value_mean[arcs], self.value_sd[arcs])

    def acceptance(self, price: Floats) -> Floats:
        """The share of each arc's riders who accept its price."""
        return acceptance(price, self.value_mean, self.value_sd)


@dataclass(frozen=True, eq=False)
class Orders:
    """Riders known in advance, one entry each."""

    arc: Ints
    value: Floats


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
