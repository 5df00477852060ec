"""Income curves, which give each arc's best income and price for 1, 2, ... drivers.

A curve is regular if each driver adds no more than the one before. Ironing replaces an irregular curve by its
least concave majorant, so that the flow LP can use it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import pdtrc

from ...arrays import Bools, Floats, Ints, ranks
from ...city.demand import Demand, Orders, acceptance, expected_served
from ...city.network import City
from ...pricing.limits import PriceLimits
from .gaussian import best_price

NEGLIGIBLE = 1e-10  # A curve ends where a driver adds less than this share of the best one-driver income.
_ROUNDING = 1e-12  # A rise in marginal income below this share of the income is a rounding error.


@dataclass(frozen=True, eq=False)
class Curves:
    """The first `depth` points of every arc's curve, concatenated. Point n of a curve is for n drivers."""

    depth: Ints  # per arc
    income: Floats  # per point
    price: Floats  # per point
    ceiling: Floats  # per arc: no driver past its depth adds more than this

    @cached_property
    def first(self) -> Ints:
        """Where each arc's points begin."""
        return np.cumsum(self.depth) - self.depth

    @cached_property
    def arc(self) -> Ints:
        return np.repeat(np.arange(len(self.depth)), self.depth)

    @cached_property
    def drivers(self) -> Ints:
        return ranks(self.depth) + 1

    @cached_property
    def marginal(self) -> Floats:
        """The weights of the unit edges (Algorithm 1), after ironing."""
        return ironed_marginals(self.income, self.drivers)

    def count(self, points: Bools) -> Ints:
        """How many of the chosen points each arc has."""
        return np.bincount(self.arc[points], minlength=len(self.depth))

    def ironed_income(self, drivers: Ints) -> float:
        """The income that the LP claims for these drivers per arc."""
        return float(self.marginal[self.drivers <= drivers[self.arc]].sum())

    def income_at(self, drivers: Ints) -> Floats:
        """Each arc's income with this many drivers."""
        income = np.zeros(len(drivers))
        used = np.flatnonzero(drivers)
        income[used] = self.income[self.first[used] + drivers[used] - 1]
        return income


class CurveSource(Protocol):
    """A source of income curves for the flow LP: either Gaussian demand or known orders."""

    idle_price: Floats  # per arc: the one-driver price, quoted where no driver is sent

    def curves(self, threshold: Floats) -> Curves:
        """Return curves long enough that no further driver adds more than the arc's threshold."""

    def useful(self, drivers: Ints) -> Ints:
        """How many of the drivers sent along each arc are needed for its income."""


def gaussian_income(drivers: Ints, rate: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Return the best expected income on an arc, and the price that earns it (Theorem 5).

    The arguments broadcast, and both results have their common shape.

    Args:
        drivers: The number of drivers sent for riders.
        rate: The expected number of requests a day.
        mean: The mean of riders' values, in money.
        sd: The standard deviation of riders' values.
    """
    drivers, rate, mean, sd = np.broadcast_arrays(drivers, rate, mean, sd)
    price = best_price(drivers.ravel(), rate.ravel(), mean.ravel(), sd.ravel()).reshape(rate.shape)
    return price * expected_served(drivers, rate * acceptance(price, mean, sd)), price


class GaussianMarket:
    """Curves under Gaussian-Poisson demand, computed only as far as they are asked for."""

    def __init__(self, city: City, demand: Demand, limits: PriceLimits, prices: Floats | None) -> None:
        self._demand, self._limits = demand, limits
        self._prices = None if prices is None else limits.nearest_allowed(prices, city)
        self._low, self._high = limits.price_range(city)
        self._fleet = int(city.drivers.sum())
        every = np.arange(city.arc_count)
        income, self.idle_price = self._points(every, np.ones_like(every))
        self._negligible = NEGLIGIBLE * income.max(initial=0.0)
        # Until an arc's curve is lengthened, all of its riders bound those who accept.
        self._most_accepts = demand.rate.astype(float)
        wanted = np.flatnonzero(income > self._negligible)
        depth, ceiling = np.zeros_like(every), np.zeros(city.arc_count)
        depth[wanted] = 1
        ceiling[wanted] = self._ceiling(wanted, depth[wanted], self.idle_price[wanted])
        self._curves = Curves(depth, income[wanted], self.idle_price[wanted], ceiling)

    def curves(self, threshold: Floats) -> Curves:
        short = np.flatnonzero(self._curves.ceiling > np.maximum(threshold, self._negligible))
        if len(short):
            self._lengthen(short, np.maximum(threshold[short], self._negligible))
        return self._curves

    def useful(self, drivers: Ints) -> Ints:
        return drivers

    def _lengthen(self, arcs: Ints, threshold: Floats) -> None:
        old = self._curves
        self._bound_accepts(arcs[old.depth[arcs] == 1])
        depth, ceiling = old.depth.copy(), old.ceiling.copy()
        price = old.price[old.first[arcs] + depth[arcs] - 1]
        found = [(old.arc, old.drivers, old.income, old.price)]
        while len(arcs):
            ceiling[arcs] = self._ceiling(arcs, depth[arcs], price)
            going = ceiling[arcs] > threshold
            arcs, threshold = arcs[going], threshold[going]
            more = np.minimum(1 + depth[arcs] // 4, self._fleet - depth[arcs])
            arc, drivers = np.repeat(arcs, more), np.repeat(depth[arcs], more) + ranks(more) + 1
            income, prices = self._points(arc, drivers)
            found.append((arc, drivers, income, prices))
            depth[arcs] += more
            price = prices[np.cumsum(more) - 1]
        self._curves = Curves(depth, np.empty(depth.sum()), np.empty(depth.sum()), ceiling)
        for arc, drivers, income, prices in found:
            place = self._curves.first[arc] + drivers - 1
            self._curves.income[place], self._curves.price[place] = income, prices

    def _bound_accepts(self, arcs: Ints) -> None:
        """Bound the riders who accept: the price never falls below the best one for a rate near 0."""
        mean, sd = self._demand.value_mean[arcs], self._demand.value_sd[arcs]
        if self._prices is None:
            lowest = self._limits.step_down(best_price(np.ones_like(arcs), np.zeros(len(arcs)), mean, sd))
            lowest = np.clip(lowest, self._low[arcs], self._high[arcs])
        else:
            lowest = self._prices[arcs]
        self._most_accepts[arcs] = self._demand.rate[arcs] * acceptance(lowest, mean, sd)

    def _ceiling(self, arcs: Ints, depth: Ints, price: Floats) -> Floats:
        """Bound what another driver adds: the current price times the chance that over `depth` accept."""
        return np.where(depth < self._fleet, price * pdtrc(depth, self._most_accepts[arcs]), 0.0)

    def _points(self, arcs: Ints, drivers: Ints) -> tuple[Floats, Floats]:
        """Return the best income and price. Income has one peak, so the best allowed price is next to it."""
        rate, mean, sd = self._demand.rate[arcs], self._demand.value_mean[arcs], self._demand.value_sd[arcs]

        def income(price: Floats) -> Floats:
            return price * expected_served(drivers, rate * acceptance(price, mean, sd))

        if self._prices is not None:
            return income(self._prices[arcs]), self._prices[arcs]
        peak = np.clip(best_price(drivers, rate, mean, sd), self._low[arcs], self._high[arcs])
        if not self._limits.step:
            return income(peak), peak
        below, above = self._limits.step_down(peak), self._limits.step_up(peak)
        at_below, at_above = income(below), income(above)
        return np.maximum(at_below, at_above), np.where(at_above > at_below, above, below)


class OrdersMarket:
    """Curves for known orders: `k` times the `k`-th highest value.

    Where fewer riders would bring more, the curve keeps that income and the other drivers go without.
    """

    def __init__(self, city: City, orders: Orders, limits: PriceLimits) -> None:
        arc, value, drivers = _ranked(orders, city.arc_count)
        low, high = limits.price_range(city)
        price = np.minimum(limits.step_down(value), high[arc])
        income = np.where(price >= low[arc], drivers * price, 0.0)
        self.idle_price = np.full(city.arc_count, np.nan)
        self.idle_price[arc[drivers == 1]] = np.maximum(price, low[arc])[drivers == 1]

        # A running maximum within each arc, on whole numbers so that it is exact.
        level = np.unique(income, return_inverse=True)[1] + arc.astype(np.int64) * len(arc)
        record = (np.diff(np.maximum.accumulate(level), prepend=-1) > 0) & (income > 0)
        depth = np.zeros(city.arc_count, dtype=np.int64)
        np.maximum.at(depth, arc[record], drivers[record])
        best = np.maximum.accumulate(np.where(record, np.arange(len(arc)), 0))[drivers <= depth[arc]]
        self._served = drivers[best]
        self._curves = Curves(depth, income[best], price[best], np.zeros(city.arc_count))

    def curves(self, threshold: Floats) -> Curves:
        return self._curves

    def useful(self, drivers: Ints) -> Ints:
        served = np.zeros_like(drivers)
        used = np.flatnonzero(drivers)
        served[used] = self._served[self._curves.first[used] + drivers[used] - 1]
        return served


def irregular_arcs(city: City, orders: Orders) -> Ints:
    """Return the indices of the arcs whose orders fail the paper's regularity condition."""
    arc, value, drivers = _ranked(orders, city.arc_count)
    return np.unique(arc[rises(drivers * value, drivers)])


def _ranked(orders: Orders, arc_count: int) -> tuple[Ints, Floats, Ints]:
    """Orders by arc and falling value, each with its place on its arc, from 1."""
    order = np.lexsort((-orders.value, orders.arc))
    return orders.arc[order], orders.value[order], ranks(np.bincount(orders.arc, minlength=arc_count)) + 1


def marginals(income: Floats, drivers: Ints) -> Floats:
    """Return the income that each driver adds. `drivers` restarts at 1 where a new curve begins."""
    return np.where(drivers == 1, income, np.diff(income, prepend=0.0))


def rises(income: Floats, drivers: Ints) -> Bools:
    """The points where a driver adds more than the one before, which a regular curve has none of."""
    return (drivers > 1) & (np.diff(marginals(income, drivers), prepend=0.0) > _ROUNDING * np.abs(income))


def ironed_marginals(income: Floats, drivers: Ints) -> Floats:
    """The marginals of each curve's least concave majorant through (0, 0) (Appendix B)."""
    result = marginals(income, drivers)
    curve = np.cumsum(drivers == 1) - 1
    irregular = np.zeros(len(income), dtype=bool)
    irregular[curve[rises(income, drivers)]] = True
    points = np.flatnonzero(irregular[curve])
    corners = points
    while len(corners):
        opens = np.diff(curve[corners], prepend=-1) > 0
        width = np.where(opens, drivers[corners], np.diff(drivers[corners], prepend=0))
        slope = np.where(opens, income[corners], np.diff(income[corners], prepend=0.0)) / width
        below_chord = np.append(~opens[1:] & (slope[1:] > slope[:-1]), False)
        if not below_chord.any():
            result[points] = np.repeat(slope, width)
            break
        corners = corners[~below_chord]
    return result
