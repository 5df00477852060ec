"""The default price structure, in which every arc has a price of its own."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.special import erfcx, ndtr

from ..arrays import LARGE, Floats, Ints, blockwise
from ..city.demand import Demand, acceptance
from ..city.network import City
from .limits import NO_LIMITS, PriceLimits

_FIXED = 1e-6  # Below this ratio of sd to mean, all of an arc's riders are taken to have one value.
_REFUSAL = 1.05  # To turn such riders away, the price is at least this times their value, despite rounding.
_STEPS_PER_SD = 20  # Prices are rounded only if an sd spans this many steps. That loses under 0.02% of gain.
# The start, stop and size of the table of markups, in asinh of the surplus: from -7 to beyond 1 / _FIXED.
_TABLE = (-2.7, 18.0, 4096)


@dataclass(frozen=True, eq=False)
class Market:
    """Demand on some arcs, with the lowest and highest price allowed on each.

    It is the `PriceStructure` with a free price for each arc. Every other structure allows fewer prices, so
    the fluid problem and the bound on revenue use this one in any case.
    """

    demand: Demand
    low: Floats
    high: Floats
    limits: PriceLimits  # for its step

    @classmethod
    def of(cls, city: City, demand: Demand, limits: PriceLimits, prices: Floats | None = None) -> Self:
        """Return the market on all of a city's arcs.

        If `prices` are given, shape (arcs,), each arc allows only the permitted price nearest to its own.
        """
        if limits.step:  # riders of one value pay the multiple below it
            mean = demand.value_mean
            demand = replace(demand, value_mean=np.where(demand.value_sd > 0, mean, limits.step_down(mean)))
        if prices is None:
            return cls(demand, *limits.price_range(city), limits)
        allowed = limits.nearest_allowed(prices, city)
        return cls(demand, allowed, allowed, NO_LIMITS if limits.is_surge else limits)

    def take(self, arcs: Ints | slice) -> Self:
        return type(self)(self.demand.take(arcs), self.low[arcs], self.high[arcs], self.limits)

    def sales(self, threshold: Floats) -> tuple[Floats, Floats]:
        """Return the prices that maximise `(price - threshold) * accepts`, and those expected accepts.

        All have shape (arcs,). Unlike `quote`, this ignores the price step, and quotes riders who all have
        one value that value even if it is below the threshold.
        """
        rate, mean, sd = self.demand.rate, self.demand.value_mean, self._sd
        markup, fixed = _best_markup((mean - threshold) / sd), self._fixed
        markup[fixed] = np.where(self.demand.value_sd[fixed] > 0, -7.0, 0.0)
        price = np.clip(mean + sd * markup, self.low, self.high)
        accepts = rate * ndtr((mean - price) / sd)
        accepts[fixed] = rate[fixed] * (price[fixed] <= mean[fixed])
        return price, accepts

    def quote(self, threshold: Floats, served: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the best allowed price for each arc's threshold, and the expected riders who accept it.

        Where all riders have one value and a ride would lose money, the price is set above that value if the
        cap allows.
        """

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

    def published(self, threshold: Floats, served: Floats | None = None) -> Floats:
        """Return the prices of `quote`. A large city's are rounded to four digits, unless there is a step.

        Rounded prices compress to a fifth of the size, and lose almost nothing because the gain is flat at
        its peak. A price is not rounded where riders' values hardly differ, or if it would pass a limit.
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
    """Return the best `(price - mean) / sd` for each surplus, which is `(mean - threshold) / sd`.

    Where the surplus is very negative, the price is the threshold itself.
    """
    start, stop, size = _TABLE
    table, rise = _markups()
    place = np.clip((np.arcsinh(surplus) - start) * ((size - 1) / (stop - start)), 0, size - 1.001)
    index = place.astype(np.intp)
    return np.maximum(table[index] + (place - index) * rise[index], -surplus)


@cache
def _markups() -> tuple[Floats, Floats]:
    """Tabulate the best markup, and its differences, by inverting the first-order condition."""
    markup = np.linspace(8.0, -7.0, 60_000)
    surplus = np.sqrt(np.pi / 2) * erfcx(markup / np.sqrt(2)) - markup
    table = np.interp(np.linspace(*_TABLE), np.arcsinh(surplus), markup)
    return table, np.diff(table)
