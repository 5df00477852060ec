"""The taxi meter: one base fare and one rate per km. It is the baseline that an operator has already."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...arrays import Floats
from ...city.demand import Demand
from ...city.network import City
from ...pricing.limits import NO_LIMITS, PriceLimits
from ...pricing.per_arc import Market
from .flows import ExpectedCarFlows
from .fluid import solve_fluid
from .network import Rides
from .repositioning import fluid_shares

_ROUNDS = 8  # The search alternates between the meter and the repositioning at most this often.
_SETTLED = 1e-3  # It stops when a round gains less than this share of revenue.
_TRIALS = 40  # evaluations of the Nelder-Mead method in one round
_FIRST_STRIDE = 0.15  # the size of its first simplex, as a share of the mean price


class Meter(NamedTuple):
    base: float
    per_km: float

    def prices(self, city: City, limits: PriceLimits = NO_LIMITS) -> Floats:
        """Return the allowed price nearest to the metered fare on each arc, shape (arcs,)."""
        return limits.nearest_allowed(self.base + self.per_km * city.km, city)


def tune_meter(city: City, demand: Demand, limits: PriceLimits = NO_LIMITS, *, base: bool = True) -> Meter:
    """Find the meter that earns most under first-come dispatch with the fluid plan's repositioning.

    Args:
        city: The network and the fleet.
        demand: The demand on every arc.
        limits: The limits to which the meter's prices are clipped.
        base: Whether the meter may have a base fare. If not, only the rate per km is tuned.
    """
    rides = Rides.sample(city, Market.of(city, demand, limits))
    if len(rides.arcs) == 0:
        return Meter(0.0, 0.0)
    value, market, km = solve_fluid(rides).value, rides.market, city.km[rides.arcs]
    price, accepts = market.sales(rides.cost + value[rides.tail] - value[rides.head])
    weight = accepts + 1e-9 * market.demand.rate
    # The search moves the price of a trip of mean length, and the share of it that is the base fare.
    mean_price, mean_km = np.average(price, weights=weight), np.average(km, weights=weight) or 1.0

    def meter(point: Floats) -> Meter:
        fare, fixed = mean_price * abs(point[0]), np.clip(point[1], 0.0, 1.0) if base else 0.0
        return Meter(float(fare * fixed), float(fare * (1 - fixed) / mean_km))

    def loss(point: Floats, flows: ExpectedCarFlows) -> float:
        return -_at_prices(flows, market, meter(point), km).revenue

    slope = np.average((km - mean_km) * price, weights=weight) / (
        np.average((km - mean_km) ** 2, weights=weight) or 1.0
    )
    point = np.array([1.0, 1 - slope * mean_km / (mean_price or 1.0)])
    best, most, flows = (
        meter(point),
        -np.inf,
        ExpectedCarFlows(rides, price, accepts, rides.arcs[:0], price[:0]),
    )
    for _ in range(_ROUNDS):
        price = _at_prices(flows, market, meter(point), km).price
        priced = replace(rides, market=replace(market, low=price, high=price))
        arcs, share = fluid_shares(priced, solve_fluid(priced))
        flows = replace(flows, empty_arcs=arcs, share=share)
        before, earned = most, -loss(point, flows)
        best, most = (meter(point), earned) if earned > most else (best, most)
        if most - before <= _SETTLED * abs(most):
            break
        simplex = point + _FIRST_STRIDE * np.array([[0, 0], [-1, 0], [0, 1 if point[1] < 0.5 else -1]])
        options = {"initial_simplex": simplex, "maxfev": _TRIALS, "xatol": 0.005, "fatol": np.inf}
        point = minimize(loss, point, (flows,), method="Nelder-Mead", options=options).x
        point[1] = np.clip(point[1], 0.0, 1.0)
    return best


def _at_prices(flows: ExpectedCarFlows, market: Market, meter: Meter, km: Floats) -> ExpectedCarFlows:
    price = np.clip(market.limits.nearest_step(meter.base + meter.per_km * km), market.low, market.high)
    return replace(flows, price=price, accepts=market.demand.rate * market.demand.acceptance(price))
