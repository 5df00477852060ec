"""The single price per km that earns most under the paper's dispatch (section 6.2)."""

from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from ...city.demand import Demand
from ...city.network import City
from ...pricing.limits import NO_LIMITS, PriceLimits
from .search import optimal_revenue

# The first scan tries these quantiles of riders' values per km. It is coarse, since each point costs a solve.
_QUANTILES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
_WIDENING = 1.3  # the factor by which the scan widens while its best rate is at one end
_PRECISION = 2e-3  # relative to the rate; revenue is flat at its peak, so its error is about the square


def tune_rate_per_km(city: City, demand: Demand, limits: PriceLimits = NO_LIMITS) -> float:
    """The rate whose dispatch earns most: a scan over what riders would pay per km, then Brent's method."""
    arcs = np.flatnonzero(
        (demand.rate > 0) & (city.km > 0) & (np.maximum(demand.value_mean, demand.value_sd) > 0)
    )
    if len(arcs) == 0:
        return 0.0

    @cache
    def loss(rate: float) -> float:
        return -optimal_revenue(city, demand, limits, prices=rate * city.km)

    mean, sd = np.maximum(demand.value_mean[arcs], 0.0), demand.value_sd[arcs]
    worth = np.maximum(mean, sd) / city.km[arcs] * (1 - 1e-9)  # so that riders with sd 0 accept it
    takings = demand.rate[arcs] * (mean + sd)
    scan = sorted(set(np.quantile(worth, _QUANTILES, weights=takings, method="inverted_cdf").tolist()))
    while (best := min(scan, key=loss)) in (scan[0], scan[-1]):
        beyond = best / _WIDENING if best == scan[0] else best * _WIDENING
        scan = sorted([*scan, beyond])
        if loss(beyond) == loss(best):  # a floor or a cap holds every price, or no ride pays
            return best
    place = scan.index(best)
    bounds = scan[place - 1], scan[place + 1]
    peak = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": _PRECISION * best})
    return min(best, float(peak.x), key=loss)
