"""What a day is judged by: the forecast, the recent days, and how much evidence a suspicion takes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints, dot, sums
from ...city.network import City
from ...city.responses import Responses
from ..posterior import Posterior
from ..settings import LearningSettings
from ..trust import is_trusted, outside_share, with_comparable_prices
from .likelihood import Likelihood, likelihood

MIN_EXPECTED = 12.0  # the mean of a Poisson count that is 0 on one day in 160,000
ODDS = 6.0  # log odds for a fault; at worst, chance reaches them on one day in 4,000
SURPRISE = ODDS + 2.5  # likewise for a fault that may have struck any of a dozen parts of the day
WEAK_ODDS = 2.0  # enough where the fault has another sign as well
TIE = 1.0  # log odds that tell nothing
RARE = 0.01  # of the quotes; `pooled` itself withstands this many outliers
SILENT = 0.05  # a part of the day with less than this share of its due has gone silent
LARGE_PART = 0.1  # of the quotes; a street closure may silence less
NEW_PRICES = 1.1  # beyond this factor from the prices tried, the forecast rests on a slope that is untested

_VALUE_FACTORS = (4.0, 1.8, 1.6, 1.35)  # by which values may miss a forecast from 0, 1, 2 or more days
_WEEK = 7
_WEIGHED_ROWS = 5_000  # more would cost time, and settle nothing that these leave open


@dataclass(frozen=True)
class Suspicion:
    kind: str  # the same for all days with one fault
    cause: str  # a clause, for the operator


@dataclass(frozen=True, eq=False)
class Part:
    """Some slots, or some zones, of a day."""

    words: str
    share: float  # of what the day was expected to hold
    of_arc: Ints  # each arc's slot, or its zone
    members: Ints

    def holds(self, arcs: Ints) -> Bools:
        return np.isin(self.of_arc[arcs], self.members)


class Past:
    """One forecast, and the days behind it."""

    def __init__(
        self, city: City, forecast: Posterior, recent: Mapping[date, Responses], settings: LearningSettings
    ) -> None:
        self.city, self.forecast, self.recent, self._day_type = city, forecast, recent, settings.day_type
        self._had_random_prices = settings.had_random_prices
        requests: Floats = np.zeros(city.arc_count)
        days = sum(day.exposed for day in recent.values())
        for day in recent.values():
            np.add.at(requests, day.arc, day.requests.astype(float))
        self.known = np.broadcast_to(days > 0, city.arc_count)  # a new hour or zone has no usual
        if not self.known.any():
            self.known, requests, days, self.recent = ~self.known, forecast.demand.rate, 1.0, {}
        self._quoted = np.flatnonzero(requests)  # in a large city, few arcs are
        self._usual: Floats = requests[self._quoted] / np.broadcast_to(days, city.arc_count)[self._quoted]
        self.factor = _VALUE_FACTORS[min(len(self.recent), len(_VALUE_FACTORS) - 1)]
        self.settled = self.factor == _VALUE_FACTORS[-1]

    def alike(self, day: date) -> list[Responses]:
        """The recent days of this one's type, such as weekends."""
        return [other for when, other in self.recent.items() if self._day_type(when) == self._day_type(day)]

    def comparable(self, when: date, day: Responses) -> Responses:
        """The day with each price at its place on the arc's demand curve, as the learner reads it."""
        return with_comparable_prices(self.city, day, self._had_random_prices(when))

    def value_scale(self, arcs: Ints) -> Floats:
        """The size of riders' values on these arcs. Where few accept, their mean is no measure of it."""
        demand = self.forecast.demand
        return np.maximum(np.maximum(demand.value_mean[arcs], demand.value_sd[arcs]), 1e-12)

    def beyond_tried(self, day: Responses) -> float:
        """The level of our prices on this day over the nearest level that riders have lately answered.

        It is 1 if there is no such level, or if most of the day's prices were not ours.
        """
        if not self._tried or not len(day.arc) or outside_share(day) > 0.5:
            return 1.0
        ratios = self._price_level(day) / np.array(self._tried)
        return float(ratios[np.abs(np.log(ratios)).argmin()])

    def untried(self, day: Responses) -> bool:
        """Whether the day had our prices, and no recent day had prices like them."""
        if not self.recent:
            return outside_share(day) <= 0.5
        return not 1 / NEW_PRICES < self.beyond_tried(day) < NEW_PRICES

    def dearer_or_cheaper(self, day: Responses) -> tuple[bool, bool]:
        """Whether the day's prices are well above some recent day's, and whether they are well below some."""
        if not self.recent:
            return True, True
        level = self._price_level(day)
        return level > NEW_PRICES * min(self._tried, default=0), NEW_PRICES * level < max(
            self._tried, default=np.inf
        )

    def with_another_slope(self, day: Responses, factor: float) -> Responses:
        """The day with its prices moved as if demand were `factor` times as steep as forecast.

        The curve turns about the nearest level of prices that riders have answered.
        """
        tried = day.price / self.beyond_tried(day)
        return replace(day, price=tried + factor * (day.price - tried))

    def likeliest_reading(self, when: date, day: Responses) -> Responses:
        """The day with comparable prices, or with outside prices at their usual level if that fits better.

        A surge often follows riders' values, and then a higher price meets the usual answers.
        """
        day = self.comparable(when, day)
        earlier = [self.comparable(*item) for item in list(self.recent.items())[-_WEEK:]]
        earlier = [one.take(~is_trusted(one)) for one in earlier if outside_share(one)]
        if not outside_share(day) or not (earlier or self.city.fare is not None):
            return day
        usual = self.value_scale(day.arc) if self.city.fare is None else self.city.fare[day.arc]
        if earlier:
            level = self._price_level(replace(day, price=usual))
            usual = usual * np.mean([self._price_level(one) for one in earlier]) / level
        followed = replace(day, price=np.where(is_trusted(day), day.price, usual))
        return max(day, followed, key=lambda reading: self.fit(thinned(reading)).either)

    @cached_property
    def _tried(self) -> list[float]:
        """The level of each recent day's prices. Before any, riders are known to answer today's fares."""
        days = [self.comparable(when, day) for when, day in self.recent.items() if len(day.arc)]
        if days or self.city.fare is None:
            return [self._price_level(day) for day in days]
        fares = self.city.fare[self._quoted] / self.value_scale(self._quoted)
        return [max(float(np.average(fares, weights=self._usual)), 1e-12)] if len(fares) else []

    def _price_level(self, day: Responses) -> float:
        return max(dot(day.requests, day.price / self.value_scale(day.arc)) / day.requests.sum(), 1e-12)

    def share(self, day: Responses, factor: float = 1.0) -> Floats:
        """The forecast acceptance of each row, were riders' values this many times higher."""
        return self.forecast.acceptance(day.arc, day.price / factor)

    def fit(self, day: Responses) -> Likelihood:
        """Of the changes in riders' values, one in eight is taken to be larger than `factor`."""
        return likelihood(self.forecast, day, np.log(self.factor) / 1.5)

    def size(self, day: Responses) -> float:
        """The day's requests over the usual ones, on the arcs that have both."""
        return float(day.requests[self.known[day.arc]].sum() / max(self.usual_requests(day), 1e-9))

    def usual_requests(self, day: Responses) -> float:
        """On the arcs that existed on the day."""
        return float(
            (self._usual if day.exposure is None else self._usual * day.exposure[self._quoted]).sum()
        )

    def totals(self, arcs: Ints, count: Floats | Ints) -> Floats:
        """By slot, and then by origin."""
        city = self.city
        return np.append(
            sums(city.slot[arcs], count, city.slots), sums(city.origin[arcs], count, len(city.zones))
        )

    def silent_parts(self, seen: Floats, expected: Floats) -> Iterator[Part]:
        """The largest run of slots, and then the zones, with next to none of their expected `totals`."""
        city, silent, total = self.city, seen <= SILENT * expected, expected[: self.city.slots].sum()
        share, no_run = expected / max(total, 1e-9), city.slots + 1
        run = np.where(silent[: city.slots], np.cumsum(~silent[: city.slots]), no_run)
        by_run = sums(run, share[: city.slots], no_run + 1)[:no_run]
        if len(slots := np.flatnonzero(run == by_run.argmax())):
            words = f"in slots {slots[0]} to {slots[-1]}" if len(slots) > 1 else f"in slot {slots[0]}"
            yield Part(words, by_run.max(), city.slot, slots)
        # Of many thin zones, some are silent by chance on any day.
        enough = min(MIN_EXPECTED * self.forecast.dispersion, LARGE_PART * total)
        if len(zones := np.flatnonzero((silent & (expected >= enough))[city.slots :])):
            more = f" and {len(zones) - 1} more" if len(zones) > 1 else ""
            busiest = city.zones[zones[share[city.slots + zones].argmax()]]
            yield Part(f"from zone {busiest}{more}", share[city.slots + zones].sum(), city.origin, zones)


def thinned(day: Responses) -> Responses:
    """Evenly spaced rows, for `Past.fit`."""
    return day.take(np.arange(len(day.arc)) % (len(day.arc) // _WEIGHED_ROWS + 1) == 0)
