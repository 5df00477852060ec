"""The best price for a ride, given what the car gives up to drive it."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.special import erfcx, ndtr

from ..arrays import LARGE, Floats, Ints, blockwise
from ..city.demand import Demand, acceptance
from ..city.network import City
from .limits import PriceLimits

_FIXED = 1e-6  # a relative sd below which all of an arc's riders are taken to have one value
_REFUSAL = 1.05  # times that value, at least, prices a ride out: far enough that no rounding undoes it
_STEPS_PER_SD = 20  # at least, for a price to be rounded: it then loses under 0.02% of its ride's gain
_TABLE = (-2.7, 18.0, 4096)  # in asinh of the surplus: from 7 sds short, to past 1 / _FIXED


@dataclass(frozen=True, eq=False)
class Market:
    """Demand on some arcs, with the lowest and highest price allowed on each."""

    demand: Demand
    low: Floats
    high: Floats
    limits: PriceLimits  # for its step

    @classmethod
    def of(cls, city: City, demand: Demand, limits: PriceLimits, prices: Floats | None = None) -> Self:
        """All of a city's arcs. Given `prices`, each allows only its own."""
        if limits.step:  # riders of one value pay the multiple below it
            mean = demand.value_mean
            demand = replace(demand, value_mean=np.where(demand.value_sd > 0, mean, limits.step_down(mean)))
        if prices is None:
            return cls(demand, *limits.price_range(city), limits)
        allowed = limits.nearest_allowed(prices, city)
        return cls(demand, allowed, allowed, limits)

    def take(self, arcs: Ints | slice) -> Self:
        return type(self)(self.demand.take(arcs), self.low[arcs], self.high[arcs], self.limits)

    def sales(self, threshold: Floats) -> tuple[Floats, Floats]:
        """The price within the limits that maximises `(price - threshold) * accepts`, and those accepts.

        The step is left out. Riders of one value are quoted it, even if that is below the threshold.
        """
        rate, mean, sd = self.demand.rate, self.demand.value_mean, self._sd
        markup, fixed = _best_markup((mean - threshold) / sd), self._fixed
        markup[fixed] = np.where(self.demand.value_sd[fixed] > 0, -7.0, 0.0)
        price = np.clip(mean + sd * markup, self.low, self.high)
        accepts = rate * ndtr((mean - price) / sd)
        accepts[fixed] = rate[fixed] * (price[fixed] <= mean[fixed])
        return price, accepts

    def quote(self, threshold: Floats) -> tuple[Floats, Floats]:
        """The best allowed price, and the riders who accept it. A ride that would lose is priced out."""

        def in_part(threshold: Floats, low: Floats, high: Floats, *demand: Floats) -> tuple[Floats, Floats]:
            return Market(Demand(*demand), low, high, self.limits)._quote(threshold)

        price, accepts = blockwise(in_part, threshold, self.low, self.high, *vars(self.demand).values())
        return price, accepts

    def _quote(self, threshold: Floats) -> tuple[Floats, Floats]:
        price, accepts = self.sales(threshold)
        demand, limits = self.demand, self.limits
        losing = self._fixed[threshold[self._fixed] > price[self._fixed]]
        refusal = np.maximum(threshold[losing], _REFUSAL * demand.value_mean[losing])
        price[losing] = np.clip(limits.step_up(refusal), self.low[losing], self.high[losing])
        accepts[losing] *= price[losing] <= demand.value_mean[losing]
        if not limits.step:
            return price, accepts
        # The gain has one peak in the price, so the best multiple of the step is next to it.
        below, above = limits.step_down(price), limits.step_up(price)
        more, fewer = (
            demand.rate * acceptance(one, demand.value_mean, demand.value_sd) for one in (below, above)
        )
        rise = (above - threshold) * fewer > (below - threshold) * more
        return np.where(rise, above, below), np.where(rise, fewer, more)

    def published(self, threshold: Floats) -> Floats:
        """To four digits, which pack into a fifth of the room. At the best price, that loses next to nothing.

        A price stays as it is where riders' values hardly differ, or if rounding would pass a limit.
        """

        price, _ = self.quote(threshold)
        if len(price) < LARGE or self.limits.step:
            return price

        def nearest(price: Floats, sd: Floats, low: Floats, high: Floats) -> tuple[Floats]:
            scale = 10.0 ** (3 - np.floor(np.log10(np.maximum(price, 1e-9))))
            short = np.rint(price * scale) / scale
            return (np.where((sd * scale > _STEPS_PER_SD) & (low <= short) & (short <= high), short, price),)

        return blockwise(nearest, price, self.demand.value_sd, self.low, self.high)[0]

    @cached_property
    def _fixed(self) -> Ints:
        return np.flatnonzero(self.demand.value_sd <= _FIXED * np.abs(self.demand.value_mean))

    @cached_property
    def _sd(self) -> Floats:
        return np.maximum(self.demand.value_sd, _FIXED * np.abs(self.demand.value_mean) + 1e-100)


def _best_markup(surplus: Floats) -> Floats:
    """The best `(price - mean) / sd`, for `(mean - threshold) / sd`. Far below 0 it only covers the cost."""
    start, stop, size = _TABLE
    table, rise = _markups()
    place = np.clip((np.arcsinh(surplus) - start) * ((size - 1) / (stop - start)), 0, size - 1.001)
    index = place.astype(np.intp)
    return np.maximum(table[index] + (place - index) * rise[index], -surplus)


@cache
def _markups() -> tuple[Floats, Floats]:
    """The first-order condition gives the surplus for each markup; the table is its inverse."""
    markup = np.linspace(8.0, -7.0, 60_000)
    surplus = np.sqrt(np.pi / 2) * erfcx(markup / np.sqrt(2)) - markup
    table = np.interp(np.linspace(*_TABLE), np.arcsinh(surplus), markup)
    return table, np.diff(table)
