"""The paper's FP (section 6.2)."""

from datetime import date
from functools import cache, cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from ...city.demand import Demand
from ...city.network import City
from ...dispatch.routes.search import optimal_revenue
from ...names import ROUTES
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..posterior import Posterior
from .base import Belief
from .oracle import Oracle

# Of values per km: a coarse scan, since each point costs a solve.
_QUANTILES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
_WIDENING = 1.3  # the factor by which the scan widens while its best rate is at one end
_PRECISION = 2e-3  # of the rate; revenue is flat at its peak, so it is right to about the square


class FixedPrice(Oracle):
    """One rate per km for all days, with drivers sent by each day's true demand."""

    @cached_property
    def rate_per_km(self) -> float:
        if self._dispatch == ROUTES:
            return tune_rate_per_km(self.city, self._truth.demand, self.limits)
        from ...pricing.meter import tune_meter  # it loads Pyomo

        return tune_meter(self.city, self._truth.demand, self.limits, base=False).per_km

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        return Belief(
            posterior.demand, self.limits.nearest_allowed(self.rate_per_km * self.city.km, self.city)
        )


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
